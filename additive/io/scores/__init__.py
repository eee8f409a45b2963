"""This package reads scores and pitch curves, and writes notes as MIDI."""
