"""The refinement of each note's pitch curve, from a rough pitch such as a score's.

Each frame of a note is tried at several ratios r to its given fundamental f, by harmonic summation on the mix's power
spectrum P:

    sum(r) = sum over harmonics n of weight_n * P(n r f) ^ 0.35

The exponent (`COMPRESSION_EXPONENT`) lets faint harmonics count, and the weights favour the harmonics that no other
note overlaps. A Viterbi search then finds a smooth path through the sums.
"""

import numpy as np

from ...dsp.masks import softmask
from ...pitch.combs import BIN_HZ, COMPRESSION_EXPONENT, comb_scores, power_spectrogram
from ...pitch.grid import FRAMES_PER_STEP
from ...pitch.melody import follow_pitch
from ...runtime.jit import F32
from ...synthesis.harmonic_bank import NUMBERS, Harmonics

_GRID_CENTS = 6  # The pitches that are tried lie this far apart. The fit in `unmixing.py` refines them further.
_SMOOTHING_SECONDS = 0.015  # The path is smoothed over this time, to hide the jumps between those pitches.
_WINDOW_SAMPLES = 768  # This is about half a cycle of vibrato.
_HOP_FRAMES = FRAMES_PER_STEP  # The spectra lie this many frames apart, which is 16 ms.
_OVERLAP_HZ = 15.0  # Another note's harmonic interferes within about this distance.
_INTERFERENCE_WEIGHT = 3.0  # Its power counts this many times against the note's own.
_OVERLAPPED_WEIGHT = 0.05  # With this weight, overlapped harmonics decide only if a note has no others.
_WEIGHT_EXPONENT = 0.3  # Harmonic n has the weight n ^ -0.3.

# A measurement of a harmonic's power is weighted by its isolation to this exponent, which falls quickly with overlap.
ISOLATION_EXPONENT = 2

# A quadratic penalty keeps a note that cannot be heard near its given pitch. This is its value at the largest
# deviation, as a fraction of the note's mean best harmonic sum.
DEVIATION_PENALTY = 0.1


def harmonic_isolation(harmonics: Harmonics, interfering_rows: np.ndarray | bool = True) -> np.ndarray:
    """Return how free each harmonic is of other notes' harmonics, from 0 to 1, as (rows, harmonics).

    No sound is measured: every note is assumed to have the power 1 / n^2 at harmonic n. `interfering_rows` (rows, 1)
    marks the rows that count as interference. By default all do.
    """
    powers = (harmonics.in_band / NUMBERS**2).astype(np.float32)
    interference = harmonics.interference(powers * interfering_rows, _OVERLAP_HZ)
    return softmask(powers, _INTERFERENCE_WEIGHT * interference, 1e-9)


def comb_weights(harmonics: Harmonics, isolation: np.ndarray) -> np.ndarray:
    """Return each harmonic's weight (rows, harmonics) in a harmonic sum, which favours low and isolated ones."""
    return ((isolation + _OVERLAPPED_WEIGHT * harmonics.in_band) / NUMBERS**_WEIGHT_EXPONENT).astype(np.float32)


def refine_pitches(mix: np.ndarray, harmonics: Harmonics, *, max_cents: float) -> None:
    """Retune `harmonics`, by at most `max_cents`, to the pitches in `mix` (channels, samples at `WORK_RATE`)."""
    ratios = (2 ** (np.arange(-max_cents, max_cents + 1, _GRID_CENTS) / 1200)).astype(np.float32)
    sums = _harmonic_sums(mix, harmonics, ratios)
    mean_best_sums = harmonics.per_note(sums.max(axis=1)) / np.diff(harmonics.offsets)
    sums /= mean_best_sums[harmonics.notes, None] + 1e-20
    sums -= DEVIATION_PENALTY * np.linspace(-1, 1, len(ratios)) ** 2
    sums_by_note = np.split(sums, harmonics.offsets[1:-1])
    path = np.concatenate([follow_pitch(note_sums, _GRID_CENTS) for note_sums in sums_by_note])
    harmonics.tune(harmonics.fundamentals * harmonics.smooth(ratios[path], _SMOOTHING_SECONDS))


def _harmonic_sums(mix: np.ndarray, harmonics: Harmonics, ratios: np.ndarray) -> np.ndarray:
    """Return each row's harmonic sum at each of these ratios to its pitch, as (rows, ratios)."""
    spectra = power_spectrogram(mix, size=_WINDOW_SAMPLES, stride=_HOP_FRAMES) ** F32(COMPRESSION_EXPONENT)
    weights = comb_weights(harmonics, harmonic_isolation(harmonics))
    spectrum_indices = np.minimum(harmonics.frames // _HOP_FRAMES, len(spectra) - 1)
    bin_spacing_hz = BIN_HZ[1]

    # Consecutive rows of a note that share a spectrum form a group. Only a group's first row is summed.
    starts_group = (np.diff(spectrum_indices, prepend=-1) != 0) | (np.diff(harmonics.notes, prepend=-1) != 0)
    bins = harmonics.hz[starts_group] / bin_spacing_hz
    group_sums = comb_scores(spectra, spectrum_indices[starts_group], bins, weights[starts_group], ratios)
    group_of_row = np.cumsum(starts_group) - 1
    return group_sums[group_of_row]
