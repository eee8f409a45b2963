"""The detection and tuning of struck and plucked sources, such as a piano or a guitar.

A source counts as struck if its notes decay, whereas winds and bowed strings hold or swell.

Such an instrument's key has the same pitch f and inharmonicity B every time, with its partials at

    f_n = n f sqrt(1 + B n^2) / sqrt(1 + B),

and neighbouring keys are alike in both. So f and B are found by harmonic summation over a grid, and the sums are pooled
over the notes of the same and of nearby keys. A note that another instrument covers is then still tuned exactly, and
does not follow that instrument's pitch.
"""

from itertools import pairwise

import numpy as np

from ...model.note import FRAME_SECONDS
from ...pitch.combs import COMPRESSION_EXPONENT, comb_scores, power_spectrogram
from ...pitch.grid import WORK_RATE
from ...pitch.stiff_string import partial_ratios
from ...runtime.jit import F32
from ...synthesis.harmonic_bank import NUMBERS, Harmonics
from .pitch_refinement import ISOLATION_EXPONENT, comb_weights, harmonic_isolation

# A note's decay is the ratio of its power in an early window to that in a late one. Times count from its start.
_EARLY_START_SECONDS = 0.02
_EARLY_STOP_SECONDS = 0.11
_LATE_LENGTH_SECONDS = 0.1
_MAX_LATE_STOP_SECONDS = 0.7
_RELEASE_SECONDS = 0.04  # The late window stops at least this long before the note does.
_DECAY_HARMONICS = 8  # Higher harmonics decay on any instrument.
_DECAY_WEIGHT_EXPONENT = 0.35  # A harmonic's weight in its note's mean decay is its power raised to this exponent.
_OVERLAPPED_WEIGHT = 0.01  # With this weight, overlapped harmonics decide only if a note has no others.

_MIN_NOTE_SECONDS = 0.25  # A shorter note does not show its decay.
_MIN_NOTE_COUNT = 3  # With fewer notes that show a decay, a source counts as struck if it plays chords.
_CHORD_POLYPHONY = 1.5  # A source plays chords if, on average, more notes than this sound at once.
_MIN_MEDIAN_DECAY_DB = 2.5  # A struck source that plays single notes must pass both this and the next threshold.
_MIN_LOWER_QUARTILE_DECAY_DB = 1.0
_MIN_CHORD_MEDIAN_DECAY_DB = 1.0  # Chords already suggest a struck source, so a small decay is enough.
# A singer's notes may decay too. But a note that moves further than this between these quantiles cannot have one pitch.
_MAX_STEADY_SEMITONES = 0.4
_STEADY_QUANTILES = 0.15, 0.85

# A key's pitch is constant, so tuning can use a long window, with bins about 1 Hz apart.
_WINDOW_SAMPLES = 2048
_FFT_SIZE = 8192
_HOP_FRAMES = 8
_TUNING_CENTS = np.arange(-30, 31, 2)  # A piano's stretched tuning stays this close to the given pitch.
_TUNING_RATIOS = (2 ** (_TUNING_CENTS / 1200)).astype(np.float32)
# These values of B are tried. The largest is that of a piano's high strings.
_INHARMONICITIES = np.array([0, 3e-5, 6e-5, *np.geomspace(1e-4, 3.5e-3, 10)])
_TUNING_HARMONICS = 16  # Higher harmonics move too far from one of those inharmonicities to the next.
_SAME_KEY_SEMITONES = 0.3  # Notes that are closer than this belong to one key.
_NEARBY_KEY_SEMITONES = 5.0  # Another key's weight falls by a factor e over this distance.


def find_struck_notes(
    mix: np.ndarray, harmonics: Harmonics, given_hz: np.ndarray, source_indices: np.ndarray, presence: np.ndarray
) -> np.ndarray:
    """Return, for each note, whether its source is struck or plucked, and its pitch is steady.

    `mix` is (channels, samples) at `WORK_RATE`. `source_indices` has a value for each note, and `presence` and
    `given_hz`, the fundamental before any refinement, for each row.
    """
    is_inside = presence == 1  # This leaves out the rows in a note's margins.
    durations = harmonics.per_note(is_inside.astype(int)) * FRAME_SECONDS
    decays_db = _decays_db(mix, harmonics, is_inside, durations)
    is_struck = np.zeros(len(source_indices), bool)
    for source in np.unique(source_indices):
        in_source = source_indices == source
        frames = harmonics.frames[in_source[harmonics.notes] & is_inside]
        plays_chords = len(frames) > _CHORD_POLYPHONY * len(np.unique(frames))
        is_struck[in_source] = _is_struck_source(decays_db[in_source & (durations > _MIN_NOTE_SECONDS)], plays_chords)
    for note in np.flatnonzero(is_struck):
        low, high = np.quantile(given_hz[slice(*harmonics.offsets[note : note + 2])], _STEADY_QUANTILES)
        is_struck[note] = 12 * np.log2(high / low) < _MAX_STEADY_SEMITONES
    return is_struck


def _is_struck_source(decays_db: np.ndarray, plays_chords: bool) -> bool:
    """Decide whether a source is struck, from the decays of its long notes."""
    if len(decays_db) < _MIN_NOTE_COUNT:
        return plays_chords
    lower_quartile, median = np.quantile(decays_db, (0.25, 0.5))
    if plays_chords:
        return median > _MIN_CHORD_MEDIAN_DECAY_DB
    return median > _MIN_MEDIAN_DECAY_DB and lower_quartile > _MIN_LOWER_QUARTILE_DECAY_DB


def _decays_db(mix: np.ndarray, harmonics: Harmonics, is_inside: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """Return each note's decay in dB, as a mean over its harmonics that favours loud and isolated ones."""
    # A row's age is the time since its note began: a running count of the inside rows, which restarts at each note.
    running_count = np.cumsum(is_inside)
    count_before_note = (running_count - is_inside)[harmonics.offsets[:-1]]
    ages = (running_count - count_before_note[harmonics.notes]) * FRAME_SECONDS
    late_stops = np.minimum(durations - _RELEASE_SECONDS, _MAX_LATE_STOP_SECONDS)[harmonics.notes]
    is_early = (ages > _EARLY_START_SECONDS) & (ages < _EARLY_STOP_SECONDS)
    is_late = (ages > late_stops - _LATE_LENGTH_SECONDS) & (ages < late_stops)

    def window_mean(values: np.ndarray, in_window: np.ndarray) -> np.ndarray:
        count = harmonics.per_note(in_window.astype(int))[:, None] + 1e-9
        return harmonics.per_note(values[:, :_DECAY_HARMONICS] * in_window[:, None]) / count + 1e-9

    powers = np.sum(np.abs(harmonics.smoothed_amplitudes(mix)) ** 2, axis=1)
    early_power, late_power = window_mean(powers, is_early), window_mean(powers, is_late)
    isolation = harmonic_isolation(harmonics) ** ISOLATION_EXPONENT
    least_isolation = np.minimum(window_mean(isolation, is_early), window_mean(isolation, is_late))
    weights = (least_isolation + _OVERLAPPED_WEIGHT) * (early_power + late_power) ** _DECAY_WEIGHT_EXPONENT
    return np.average(10 * np.log10(early_power / late_power), axis=1, weights=weights)


def tune_struck_notes(
    mix: np.ndarray, harmonics: Harmonics, given_hz: np.ndarray, is_struck: np.ndarray, source_indices: np.ndarray
) -> None:
    """Give each struck note in `harmonics` a constant pitch near its given one, and an inharmonicity.

    `given_hz` is each row's fundamental before any refinement. `is_struck` and `source_indices` are for each note.
    """
    notes = np.flatnonzero(is_struck)
    is_struck_row = is_struck[harmonics.notes]
    pitches = np.array([np.median(given_hz[start:stop]) for start, stop in pairwise(harmonics.offsets)])
    harmonics.inharmonicities[notes] = 0
    harmonics.tune(np.where(is_struck_row, pitches[harmonics.notes], harmonics.fundamentals))

    sums = _harmonic_sums(mix, harmonics, notes, is_struck_row)
    pooled = _pool_over_keys(sums.reshape(len(notes), -1), pitches[notes], source_indices[notes])
    best_inharmonicity, best_tuning = np.unravel_index(pooled.argmax(axis=1), sums.shape[1:])

    harmonics.inharmonicities[notes] = _INHARMONICITIES[best_inharmonicity]
    # The search tuned the first partial f, but `Harmonics` holds the fundamental f / sqrt(1 + B) of an ideal string.
    first_partial_ratios = partial_ratios(1, harmonics.inharmonicities[notes])
    fundamentals = pitches.copy()
    fundamentals[notes] *= _TUNING_RATIOS[best_tuning] / first_partial_ratios
    harmonics.tune(np.where(is_struck_row, fundamentals[harmonics.notes], harmonics.fundamentals))


def _harmonic_sums(mix: np.ndarray, harmonics: Harmonics, notes: np.ndarray, is_struck_row: np.ndarray) -> np.ndarray:
    """Return these notes' harmonic sums at each point of the grid, as (notes, inharmonicities, tunings)."""
    spectra = power_spectrogram(mix, size=_WINDOW_SAMPLES, stride=_HOP_FRAMES, fft_size=_FFT_SIZE)
    spectra = spectra ** F32(COMPRESSION_EXPONENT)
    rows = np.flatnonzero(is_struck_row & (harmonics.frames % _HOP_FRAMES == 0))
    spectrum_indices = np.minimum(harmonics.frames[rows] // _HOP_FRAMES, len(spectra) - 1)
    # Only notes that are not struck count as interference, so that the tuning does not follow their free pitch.
    # Overlaps among struck notes, as in a chord, are left to the pooling over keys.
    isolation = harmonic_isolation(harmonics, interfering_rows=~is_struck_row[:, None])
    weights = comb_weights(harmonics, isolation)[rows] * (NUMBERS <= _TUNING_HARMONICS)
    row_in_note = notes[:, None] == harmonics.notes[rows]

    sums = np.empty((len(notes), len(_INHARMONICITIES), len(_TUNING_RATIOS)))
    for index, inharmonicity in enumerate(_INHARMONICITIES):
        # The stretch is each partial's frequency over that of a true harmonic. The first partial stays in place.
        stretch = partial_ratios(NUMBERS, inharmonicity) / NUMBERS / partial_ratios(1, inharmonicity)
        bins_per_hz = (stretch * _FFT_SIZE / WORK_RATE).astype(np.float32)
        row_sums = comb_scores(spectra, spectrum_indices, harmonics.hz[rows] * bins_per_hz, weights, _TUNING_RATIOS)
        sums[:, index] = row_in_note @ row_sums
    return sums


def _pool_over_keys(sums: np.ndarray, pitches: np.ndarray, source_indices: np.ndarray) -> np.ndarray:
    """Combine each note's `sums` (notes, grid points) with those of its source's notes on the same and nearby keys."""
    sums = sums - sums.mean(axis=1, keepdims=True)
    semitones = 12 * np.log2(pitches)
    same_source = source_indices[:, None] == source_indices
    distances = np.where(same_source, np.abs(semitones[:, None] - semitones), np.inf)
    same_key = (distances < _SAME_KEY_SEMITONES) @ sums
    nearby_keys = np.exp(-distances / _NEARBY_KEY_SEMITONES) @ sums
    # The nearby keys always peak at 1. A key's own sums are scaled by the typical key's peak instead, so a key that is
    # clearly heard outweighs its neighbours, and a faint one follows them.
    typical_peak = np.median(same_key.max(axis=1))
    return same_key / (typical_peak + 1e-20) + nearby_keys / (nearby_keys.max(axis=1, keepdims=True) + 1e-20)
