"""Two cosines 2 pi / 40 rad/sample apart, under rectangular windows of four lengths. Writes out/resolution.png."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import additive

TRUTH = np.array([1 / 4, 1 / 4 + 1 / 40])  # cycles a sample

figure = Figure(figsize=(11, 4.6), layout="constrained")
axes = figure.subplots(2, 4, sharex=True, sharey=True)
for row, (relation, phase) in zip(axes, (("in phase", 0), ("in quadrature", np.pi / 2)), strict=True):
    for ax, length in zip(row, (20, 30, 40, 80), strict=True):
        n = np.arange(length)
        frame = np.cos(2 * np.pi * TRUTH[0] * n) + np.cos(2 * np.pi * TRUTH[1] * n + phase)
        ax.plot(np.fft.rfftfreq(1024), np.abs(np.fft.rfft(frame, 1024)) * 2 / length, label="spectrum")
        ax.vlines(TRUTH, 0, 1.9, colors="grey", linestyles=":", label="truth")
        fitted = additive.estimate_sinusoids(frame, 1, count=2, method="ml")
        ax.plot(fitted.frequencies, fitted.amplitudes, "o", label="maximum likelihood")
        ax.set(title=f"{length} samples, {relation}", xlim=(0.16, 0.365))
axes[0, 3].legend(fontsize="small")
figure.supxlabel("frequency (cycles a sample)")
figure.supylabel("amplitude")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/resolution.png", dpi=90)
