"""A sound is summarised at each time by its strongest note: a pitch, and the amplitudes of that note's harmonics."""

import numpy as np

from ..model.breakpoints import Breakpoints
from ..model.note import powers_of
from ..model.pitch_units import CENTS_PER_LOG_RATIO
from ..model.sampling import sample_partials
from ..pitch.stiff_string import partial_numbers
from .membership import TOLERANCE_CENTS, TOLERANCE_SHARE_OF_SPACING
from .notes import notes_of


def harmonics_of(breakpoints: Breakpoints, times: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the strongest note's pitch in Hz (times,), and the amplitudes (times, count) of its first harmonics.

    `times` are rising seconds. Both results are 0 where no note sounds. All partials near one harmonic add in power.
    """
    pitches, inharmonicities = _strongest_notes(breakpoints, times)
    sampled = sample_partials(breakpoints, times)
    time_indices = sampled.frames
    ratios = sampled.frequencies / np.maximum(pitches[time_indices], 1)
    exact_numbers = partial_numbers(ratios, inharmonicities[time_indices])
    numbers = np.rint(exact_numbers)
    tolerances = np.minimum(numbers * TOLERANCE_CENTS / CENTS_PER_LOG_RATIO, TOLERANCE_SHARE_OF_SPACING)
    kept = (np.abs(exact_numbers - numbers) < tolerances) & (numbers <= count) & (pitches[time_indices] > 0)
    powers = np.zeros((len(times), count))
    columns = numbers[kept].astype(int) - 1
    np.add.at(powers, (time_indices[kept], columns), np.mean(sampled.amplitudes[kept] ** 2, axis=1))
    return pitches, np.sqrt(powers)


def _strongest_notes(breakpoints: Breakpoints, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pitch and the inharmonicity of the strongest note at each time. Both are 0 where no note sounds."""
    pitches, inharmonicities = np.zeros(len(times)), np.zeros(len(times))
    highest_powers = np.full(len(times), -1.0)
    for note in notes_of(breakpoints, members=False):
        during = np.arange(*np.searchsorted(times, (note.start, note.end)))
        powers = np.interp(times[during], note.times, powers_of(note))
        is_stronger = powers > highest_powers[during]
        replaced = during[is_stronger]
        highest_powers[replaced] = powers[is_stronger]
        inharmonicities[replaced] = note.inharmonicity
        pitches[replaced] = np.interp(times[replaced], note.times, note.frequencies)
    return pitches, inharmonicities
