"""Turning partials into sound, and fitting them to a waveform."""
