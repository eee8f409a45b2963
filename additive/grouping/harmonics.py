"""A sound is summarised at each time by its strongest note: a pitch, and the amplitudes of that note's harmonics."""

import numpy as np

from ..model.breakpoints import Breakpoints, offsets_of
from ..model.note import Note, peak_power, powers_of
from ..model.pitch_units import CENTS_PER_LOG_RATIO
from ..model.sampling import Sampled, sample_partials
from ..pitch.fundamental import frame_pitches
from ..pitch.stiff_string import partial_numbers
from .membership import TOLERANCE_CENTS, TOLERANCE_SHARE_OF_SPACING
from .notes import notes_of

# A moment between notes has a pitch only if it goes on from one, as speech does: it lies this near in time and pitch.
_MAX_SECONDS_FROM_NOTE = 0.75
_MAX_OCTAVES_FROM_NOTE = 0.5
_MIN_POWER_RATIO = 1e-3  # With less of that note's power, it is only the note's echo.
_MIN_FUNDAMENTAL_SHARE = 0.1  # If its partials are not clearly harmonic, one with this share of the power is the pitch.


def harmonics_of(
    breakpoints: Breakpoints, times: np.ndarray, count: int, notes: list[Note] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the strongest note's pitch in Hz (times,), and the amplitudes (times, count) of its first harmonics.

    `times` are rising seconds. Between notes, as in speech, the pitch is that of the moment's own partials. Both
    results are 0 where there is none. All partials near one harmonic add in power. Give the `notes` if they are known.
    """
    notes = notes_of(breakpoints, members=False) if notes is None else notes
    pitches, inharmonicities = _strongest_notes(notes, times)
    sampled = sample_partials(breakpoints, times)
    pitches = np.where(pitches > 0, pitches, _pitches_between_notes(notes, times, sampled))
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


def _pitches_between_notes(notes: list[Note], times: np.ndarray, sampled: Sampled) -> np.ndarray:
    """Return the pitch of each time's own partials, or 0 where that does not go on from a note nearby."""
    if not notes:
        return np.zeros(len(times))
    edges = sorted((time, note.pitch, index) for index, note in enumerate(notes) for time in (note.start, note.end))
    edge_times, edge_hz, edge_notes = np.transpose(edges)
    nearest = np.searchsorted((edge_times[1:] + edge_times[:-1]) / 2, times)

    def goes_on(hz: np.ndarray, time_indices: np.ndarray) -> np.ndarray:
        own_edges = nearest[time_indices]
        is_in_range = np.abs(np.log2(np.maximum(hz, 1) / edge_hz[own_edges])) < _MAX_OCTAVES_FROM_NOTE
        return np.asarray(is_in_range & (np.abs(times[time_indices] - edge_times[own_edges]) < _MAX_SECONDS_FROM_NOTE))

    levels = np.linalg.norm(sampled.amplitudes, axis=1).astype(float)
    loudest_first = np.lexsort((-levels, sampled.frames))
    time_indices, hz, levels = sampled.frames[loudest_first], sampled.frequencies[loudest_first], levels[loudest_first]
    harmonic_pitches = frame_pitches(hz.astype(float), levels, offsets_of(np.bincount(time_indices, None, len(times))))
    powers = np.bincount(time_indices, levels**2, len(times))
    is_strong = levels**2 > _MIN_FUNDAMENTAL_SHARE * powers[time_indices]
    fundamentals = np.flatnonzero(is_strong & goes_on(hz, time_indices))[::-1]  # The loudest is written last.
    pitches = np.zeros(len(times))
    pitches[time_indices[fundamentals]] = hz[fundamentals]
    pitches = np.where(goes_on(harmonic_pitches, np.arange(len(times))), harmonic_pitches, pitches)
    note_powers = np.array([peak_power(note) for note in notes])[edge_notes.astype(int)]
    return pitches * (powers > _MIN_POWER_RATIO * note_powers[nearest])


def _strongest_notes(notes: list[Note], times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pitch and the inharmonicity of the strongest note at each time. Both are 0 where no note sounds."""
    pitches, inharmonicities = np.zeros(len(times)), np.zeros(len(times))
    highest_powers = np.full(len(times), -1.0)
    for note in notes:
        during = np.arange(*np.searchsorted(times, (note.start, note.end)))
        powers = np.interp(times[during], note.times, powers_of(note))
        is_stronger = powers > highest_powers[during]
        replaced = during[is_stronger]
        highest_powers[replaced] = powers[is_stronger]
        inharmonicities[replaced] = note.inharmonicity
        pitches[replaced] = np.interp(times[replaced], note.times, note.frequencies)
    return pitches, inharmonicities
