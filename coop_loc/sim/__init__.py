"""Simulated teams with their truth."""
