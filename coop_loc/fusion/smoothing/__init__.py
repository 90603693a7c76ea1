"""Re-estimate every step of a finished run from all its data."""
