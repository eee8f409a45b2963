"""Limits that the command must know before it imports any signal code."""

MAX_SEMITONES = 48  # of a whole sound's transposition; the work grows with the ratio
MAX_GAIN_DB = 60  # of a source or a note
