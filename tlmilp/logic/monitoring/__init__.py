"""Judging a formula on samples, by its definition."""
