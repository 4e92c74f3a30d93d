"""Figures of plans, traces and simulations."""
