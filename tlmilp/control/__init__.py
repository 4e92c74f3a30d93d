"""Closed-loop control and simulation."""
