"""Steps, ranges and aiding to the state of the team."""
