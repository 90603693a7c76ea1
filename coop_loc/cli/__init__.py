"""The commands. No other folder prints or exits."""
