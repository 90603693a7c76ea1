"""Find an agent's pose from its own steps and its measurements, at first or when it is lost."""
