"""Measure a bell's modes, and ring it again from them, an octave lower. Usage: python examples/bell.py [AUDIO]"""

import sys

import numpy as np

import additive

if len(sys.argv) > 1:
    audio, rate = additive.read_audio(sys.argv[1])
else:
    # A church bell's hum, prime, tierce, quint and nominal. No bell is quite round, so the prime is a pair that beats.
    hz, t60s, rate = np.array([165, 330, 331.2, 392.5, 495, 660]), np.array([12, 7, 6.5, 5, 3, 4]), 44100
    times = np.arange(4 * rate)[:, None] / rate
    audio = np.sum(0.1 * 1e-3 ** (times / t60s) * np.sin(2 * np.pi * hz * times), axis=1)
    audio += np.random.default_rng(0).normal(0, 3e-4, len(audio))

modes = additive.estimate_modes(audio, rate)
print(modes)
additive.write_audio("out/bell_low.wav", modes.to_model(duration=10).transpose(-12).synthesize(), rate)
