"""Judging recorded traces."""
