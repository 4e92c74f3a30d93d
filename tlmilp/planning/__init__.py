"""Solving, verifying, explaining and simulating."""
