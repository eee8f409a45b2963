"""This package finds pitches: a salience from the partials, contours through it, and their segmentation into notes.

Start at grid.py, which defines the terms, and then read salience.py.
"""
