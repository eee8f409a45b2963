"""The compact analysis describes a sound as sines, transients and noise. Start at pipeline.py.

These terms are used throughout the package:

- A tick is 1.45 ms, or 64 samples at 44.1 kHz. It is the unit in which a compact model stores time.
- A hop is four ticks, or 5.8 ms. Only quick sweeps are analysed with a hop of one tick.
- A track is a first estimate of a sinusoid, with a breakpoint at every hop.
- An attack restarts a track if the track begins there, or becomes much louder.
- A span is the part of a track between two attacks that restart it. Each span becomes one partial.
- A cell is one hop of a span, over which its amplitude and phase are measured in the waveform.
- A knot is a border between cells at which a fitted curve may bend. Each knot becomes one breakpoint.
"""
