"""Grouping partials into notes."""
