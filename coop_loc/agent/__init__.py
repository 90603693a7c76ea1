"""Steps to the agent's own pose."""
