"""Traces, series and plans as CSV files: a header of names, and a row a step."""
