"""Formulas: tree, parser, printer, normal form and monitor."""
