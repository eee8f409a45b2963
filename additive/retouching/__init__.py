"""Changing the pitch, time, level or vibrato of single notes in a recording. Start at `pipeline.py`."""
