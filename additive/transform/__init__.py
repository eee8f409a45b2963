"""Edits of a model: stretching, transposing, selecting and combining."""
