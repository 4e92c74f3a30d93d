"""Polytopes, systems, problems and results."""
