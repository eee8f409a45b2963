"""Measure a piano string's stiffness. Usage: python examples/piano_string.py [AUDIO]. Writes out/piano_string.png."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import additive

audio, rate = additive.read_audio(sys.argv[1] if len(sys.argv) > 1 else "data/piano.flac")
start = int(np.argmax(np.abs(audio).reshape(len(audio), -1).sum(axis=1))) + rate // 10  # past the hammer's noise
peaks = additive.estimate_sinusoids(audio[start : start + rate // 3], rate, floor_db=-55)
fundamental, stiffness, harmonics = additive.estimate_pitch(peaks.frequencies, peaks.amplitudes)
summary = f"f0 = {fundamental:.2f} Hz, B = {stiffness:.2e}"
print(summary)

n = harmonics[harmonics > 0]
figure = Figure(figsize=(7, 4.2), layout="constrained")
ax = figure.subplots()
ax.plot(n, 600 * np.log2(1 + stiffness * n**2), label=summary)
ax.plot(n, 1200 * np.log2(peaks.frequencies[harmonics > 0] / (n * fundamental)), ".", label="measured")
ax.set(xlabel="harmonic", ylabel="cents sharp")
ax.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/piano_string.png", dpi=90)
