"""The strongest note at each time, as a pitch and the amplitudes of its harmonics."""

import numpy as np

from ..model.breakpoints import Breakpoints
from ..model.keys import CENTS
from ..model.note import powers_of
from ..model.sampling import sample_partials
from ..pitch.stiff_string import partial_numbers
from .membership import REACH_CENTS, REACH_OF_SPACING
from .notes import notes_of


def harmonics_of(points: Breakpoints, times: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    pitches, stiffnesses = _strongest_notes(points, times)
    sampled = sample_partials(points, times)
    exact = partial_numbers(sampled.frequencies / np.maximum(pitches[sampled.frames], 1), stiffnesses[sampled.frames])
    numbers = np.rint(exact)
    near = np.abs(exact - numbers) < np.minimum(numbers * REACH_CENTS / CENTS, REACH_OF_SPACING)
    kept, powers = near & (numbers <= count) & (pitches[sampled.frames] > 0), np.zeros((len(times), count))
    np.add.at(powers, (sampled.frames[kept], numbers[kept].astype(int) - 1), np.mean(sampled.amplitudes[kept] ** 2, 1))
    return pitches, np.sqrt(powers)


def _strongest_notes(points: Breakpoints, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its pitch and its stiffness at each time, or 0."""
    pitches, stiffnesses, strongest = np.zeros(len(times)), np.zeros(len(times)), np.full(len(times), -1.0)
    for note in notes_of(points, members=False):
        during = np.arange(*np.searchsorted(times, (note.start, note.end)))
        powers = np.interp(times[during], note.times, powers_of(note))
        won = powers > strongest[during]
        strongest[during[won]], stiffnesses[during[won]] = powers[won], note.inharmonicity
        pitches[during[won]] = np.interp(times[during[won]], note.times, note.frequencies)
    return pitches, stiffnesses
