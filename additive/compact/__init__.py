"""The compact analysis, which describes a sound as sines, transients and noise. Start at pipeline.py."""
