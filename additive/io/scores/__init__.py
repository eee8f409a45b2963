"""Scores and pitch curves, one module a format."""
