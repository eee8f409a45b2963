"""Frequency error in white noise, beside the Cramer-Rao bound. Writes out/cramer_rao.png."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import additive

LENGTH, RATE, TRIALS = 512, 44100, 100
RATIOS_DB = np.arange(-20, 61, 10)
rng = np.random.default_rng(0)
noise_levels = np.sqrt(0.5) * 10 ** (-RATIOS_DB / 20)


def rms_error(noise_rms: float, method: str) -> float:
    errors = []
    for hz in rng.uniform(4000, 6000, TRIALS):
        frame = np.cos(2 * np.pi * hz * np.arange(LENGTH) / RATE) + rng.normal(0, noise_rms, LENGTH)
        errors.append(additive.estimate_sinusoids(frame, RATE, 1, method, prewhiten=False).frequencies[0] - hz)
    return float(np.sqrt(np.mean(np.square(errors))))


figure = Figure(figsize=(7, 4.2), layout="constrained")
ax = figure.subplots()
bounds = [additive.cramer_rao_bound([5000], [1], length=LENGTH, rate=RATE, noise_rms=rms) for rms in noise_levels]
ax.semilogy(RATIOS_DB, [bound.frequency_errors[0] for bound in bounds], "k", label="Cramér-Rao bound")
for method, marker in (("qifft", "s"), ("ml", "o")):
    ax.semilogy(RATIOS_DB, [rms_error(rms, method) for rms in noise_levels], marker, label=method)
ax.set(xlabel="signal to noise (dB)", ylabel="rms frequency error (Hz)", title=f"One tone in {LENGTH} samples")
ax.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/cramer_rao.png", dpi=90)
