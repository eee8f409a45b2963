"""This package reads and writes audio files in blocks, and carries their metadata from input to output."""
