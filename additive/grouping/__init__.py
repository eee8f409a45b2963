"""This package groups partials into notes, and notes into beats. Start at notes.py.

The terms frame, step and key are defined in pitch/grid.py.
"""
