"""Conflicts, remedies and caveats."""
