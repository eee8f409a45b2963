"""Rebuild a recording from fewer and fewer partials. Usage: python examples/resynthesis.py [AUDIO]"""

import sys

import numpy as np

import additive

audio, rate = additive.read_audio(sys.argv[1] if len(sys.argv) > 1 else "data/flute.flac")
for count in (40, 8, 2):
    model = additive.analyze(audio, rate, max_partials=count)
    ratio_db = 10 * np.log10(np.sum(audio**2) / np.sum(model.residual(audio) ** 2))
    print(f"{count} partials at a time: signal to residual {ratio_db:.1f} dB")
    additive.write_audio(f"out/resynthesis_{count}.wav", model.synthesize(), rate)
