"""The worst QIFFT frequency error on a clean tone, against zero padding. Writes out/bias.png."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import additive

LENGTH = 480  # also the rate, so that a bin is 1 Hz
PADDINGS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6)


def worst_bias_percent(**options: object) -> float:
    tones = {hz: np.exp(2j * np.pi * hz * np.arange(LENGTH) / LENGTH) for hz in np.linspace(100, 101, 41)}
    found = {hz: additive.estimate_sinusoids(tone, LENGTH, 1, **options) for hz, tone in tones.items()}
    return 100 * max(abs(peaks.frequencies[0] - hz) for hz, peaks in found.items())


figure = Figure(figsize=(7, 4.2), layout="constrained")
ax = figure.subplots()
for index, window in enumerate(("rectangular", "hann", "blackman")):
    for scaled, style, label in ((False, "-", window), (True, "--", f"{window}, power-scaled")):
        biases = [worst_bias_percent(window=window, padding=p, power_scaled=scaled) for p in PADDINGS]
        ax.semilogy(PADDINGS, biases, style, color=f"C{index}", label=label)
ax.axhline(0.1, color="grey", linestyle=":")
ax.set(xlabel="zero padding (FFT size / window length)", ylabel="worst bias (% of a bin)")
ax.legend(fontsize="small", ncols=3)
Path("out").mkdir(exist_ok=True)
figure.savefig("out/bias.png", dpi=90)
