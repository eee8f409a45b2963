"""Edits of single partials, notes and sources: what the editor saves, and how it sounds."""
