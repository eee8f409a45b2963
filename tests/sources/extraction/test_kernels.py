"""These tests compare each compiled kernel with a slow, plain reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from signals import noise, snr

from additive.dsp.stft import Stft
from additive.model.note import FRAME_SECONDS, Note
from additive.pitch.grid import SAMPLES_PER_FRAME, WORK_RATE
from additive.sources.extraction import spectra, treble
from additive.synthesis import harmonic_bank

LENGTH = 30 * SAMPLES_PER_FRAME


@pytest.fixture(params=[20, 32, 45], ids="{} harmonics".format)
def table(request, monkeypatch):
    monkeypatch.setattr(harmonic_bank, "HARMONICS", request.param)
    monkeypatch.setattr(harmonic_bank, "NUMBERS", np.arange(1, request.param + 1))
    return harmonic_bank.Harmonics([Note(2, np.linspace(70, 72, 20), 1e-4), Note(9, np.full(15, 203.0))], 0)


def waves(table):
    """Return each harmonic's complex wave under its row's triangular window, as (rows, harmonics, samples)."""
    out, n = np.zeros((*table.hz.shape, LENGTH), complex), np.arange(SAMPLES_PER_FRAME)
    for r in np.flatnonzero(np.diff(table.notes) == 0):
        cycles = table.phases[r, :, None] + (table.hz[r] + table.hz[r + 1])[:, None] / 2 / WORK_RATE * n
        hop = table.frames[r] * SAMPLES_PER_FRAME + n
        out[r][:, hop] += np.exp(2j * np.pi * cycles) * (1 - n / SAMPLES_PER_FRAME)
        out[r + 1][:, hop] += np.exp(2j * np.pi * cycles) * n / SAMPLES_PER_FRAME
    return out * table.in_band[..., None]


def test_play(table):
    amplitudes = (noise((35, 2, table.hz.shape[1], 2)) @ [1, 1j]) * table.in_band[:, None]
    assert snr(np.einsum("rch,rhn->cn", amplitudes, waves(table)).real, table.play(amplitudes, LENGTH)) > 55


def test_correlate(table):
    sound = np.float32(noise((2, LENGTH)))
    expected = np.einsum("cn,rhn->rch", sound, waves(table).conj())
    assert np.linalg.norm(table.correlate(sound) - expected) < 2e-3 * np.linalg.norm(expected)


def test_exponential_sum(table):
    values, same_note = noise(table.hz.shape), table.notes[:, None] == table.notes
    weights = np.exp(-np.abs(table.frames[:, None] - table.frames) * FRAME_SECONDS / 0.03) * same_note
    assert_allclose(table.exponential_sum(values, 0.03), weights @ values, atol=1e-5)


def test_interference(table):
    powers, expected = noise(table.hz.shape) ** 2, np.zeros(table.hz.shape)
    for r, other in np.argwhere((table.frames[:, None] == table.frames) & (table.notes[:, None] != table.notes)):
        distances = np.abs(table.hz[r, :, None] - table.hz[other])
        expected[r] += powers[other, distances.argmin(axis=1)] / (1 + (distances.min(axis=1) / 15) ** 2) ** 2
    assert_allclose(table.interference(powers, 15), expected * table.in_band, rtol=1e-4)


def test_line_spectrogram(table):
    stft, powers = Stft(512, overlap=2), (noise(table.hz.shape) ** 2 * table.in_band)[:, None]
    expected, spacing, step = np.zeros((1, 10, 257)), WORK_RATE / 512, SAMPLES_PER_FRAME / stft.hop
    for r in range(0, len(powers), 2):
        centres = table.hz[r, :, None] / spacing
        widths = np.sqrt(1 + (6 / spacing) ** 2)
        lines = 2 / np.pi / widths / (1 + ((np.arange(257) - centres) / widths) ** 2) ** 2
        shares = np.maximum(1 - np.abs(np.arange(10) - table.frames[r] * step), 0)
        expected[0] += np.outer(shares, powers[r, 0] @ lines) * 2 * step * 512 / 4
    assert snr(expected, spectra.line_spectrogram(table, powers, stft, 10, 6)) > 40


def test_reverberation_tail():
    power, kept = np.float32(noise((1, 40, 5)) ** 2), np.exp(-0.03 / spectra.REVERB_DECAY_SECONDS)
    expected = np.maximum(lfilter([0, 1 - kept], [1, -kept], power, axis=1) - power, 0)
    assert_allclose(spectra.reverberation_tail(power, 0.03), expected, atol=1e-6)


def test_treble_combs():
    power, spacing, pitch, glide, inharmonicity = np.float32(noise((2, 600)) ** 4), 20.0, 14.3, 0.004, 1e-4
    numbers = np.arange(0, 60, 0.001)
    order = np.interp(np.arange(600) / pitch, numbers * np.sqrt(1 + inharmonicity * numbers**2), numbers)
    # A tooth's half width is 1.2 bins, plus 0.2% of its frequency, plus half of its glide.
    widths = 1.2 + (0.002 + glide / 2) * np.arange(600)
    teeth, expected = 1 / (1 + ((order - np.rint(order)) * pitch / widths) ** 4), np.zeros((2, 600))
    for low in range(int(harmonic_bank.TOP_HZ / spacing), 600, 75):
        own, line = teeth[low : low + 75], power[1, low : low + 75]
        on, off = np.average(line, weights=own), np.average(line, weights=1 - own)
        expected[1, low : low + 75] = 0.7 * own * max(on - off, 0)
    combs = treble.Combs(*(np.array([value]) for value in (1, pitch, glide, inharmonicity, 0.7)))
    assert snr(expected, treble.comb_spectrogram(power, combs, spacing)) > 60
