"""Each partial is assigned to at most one note: the best by harmonicity, common modulation and common onset.

A match is a partial that comes near a harmonic of a note. Its score is the share of the partial's power that lies on
that harmonic, times exp(-cost), where the cost is a weighted sum of four cues. A partial goes to its best match.

For common modulation, see Lagrange and Raspaud, "Gathering spectral components using the common variation cue" (2006).
"""

import json
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import offsets_of
from ..model.note import Note, first_frame, with_members
from ..model.pitch_units import CENTS_PER_LOG_RATIO
from ..pitch.grid import FRAMES_PER_STEP
from ..pitch.stiff_string import partial_numbers
from ..runtime.jit import allocating_kernel
from .partial_grid import PartialGrid
from .shared_partials import divide_shared_partials

# A partial is near a harmonic within these cents, or this share of the harmonics' spacing, whichever is less.
TOLERANCE_CENTS = 60.0
TOLERANCE_SHARE_OF_SPACING = 0.25
# A match's rms deviation must be under this share of the tolerance. An unrelated partial deviates uniformly
# over the tolerance, which gives an rms of 1 / sqrt(3), or 0.58.
_MAX_RMS_DEVIATION = 0.45
# A partial whose level fluctuates more is noise. Low harmonics are exempt, since they may beat with another note's.
MAX_SHIMMER_DB = 6.5
_MAX_EXEMPT_HARMONIC = 8
_MIN_HARMONIC_SHARE = 0.5  # This share of a partial's power must lie on the harmonics of notes, or it joins none.
_COMMON_ONSET_STEPS = 6.0  # Starts this close cost nothing. The cost then rises, and is full at twice the distance.

# This record describes one match. A deviation is from the harmonic, as a share of the tolerance.
_MATCH_RECORD = np.dtype(
    [
        ("note", np.int64),
        ("partial", np.int64),
        ("number", np.int64),  # of the harmonic
        ("power", np.float64),  # the partial's power, summed over the steps at which it is near the harmonic
        ("deviation", np.float64),  # the sum of power * deviation over those steps
        ("squared_deviation", np.float64),  # the sum of power * deviation^2
    ]
)


class CueWeights(NamedTuple):
    """The coefficient of each cue in the cost of a match. `fitting/membership.py` fits them.

    Attributes:
        harmonicity: It multiplies the square of the partial's mean deviation from the harmonic.
        modulation: It multiplies the variance of that deviation, which is 0 if the partial follows the note's curve.
        onset: It multiplies the distance between the two starts, on a scale from 0 to 1.
        number: It multiplies the logarithm of the harmonic number. A partial that two notes share mostly holds the
            sound of the note for which it is the lower harmonic.
    """

    harmonicity: float
    modulation: float
    onset: float
    number: float


WEIGHTS = Path(__file__).with_suffix(".json")
CUE_WEIGHTS = CueWeights(**json.loads(WEIGHTS.read_text()))


class _Matches(NamedTuple):
    """The plausible matches of partials to notes. Each array has one entry a match."""

    notes: np.ndarray
    partials: np.ndarray
    numbers: np.ndarray  # the harmonic number
    scores: np.ndarray
    powers: np.ndarray  # the partial's power, summed over the steps at which it is near the harmonic


def assign_partials(
    grid: PartialGrid, notes: list[Note], fingerprint: int, cue_weights: CueWeights = CUE_WEIGHTS
) -> list[Note]:
    """Return the notes, each with its partials in order of harmonic number.

    `fingerprint` is that of the breakpoints from which the grid was made. The notes keep it to recognise their model.
    """
    matches = _score_matches(grid, notes, cue_weights)
    best_first = np.argsort(matches.scores, kind="stable")[::-1]
    _, best_of_each_partial = np.unique(matches.partials[best_first], return_index=True)
    winners = best_first[best_of_each_partial]
    # The winning matches are sorted by note, and within each note by harmonic number.
    winners = winners[np.lexsort((matches.partials[winners], matches.numbers[winners], matches.notes[winners]))]
    winners_by_note = np.split(winners, np.searchsorted(matches.notes[winners], np.arange(1, len(notes))))
    spans_by_note = divide_shared_partials(notes, matches.notes, matches.partials, matches.powers, winners)
    return [
        with_members(note, matches.partials[won], matches.numbers[won], spans, fingerprint)
        for note, won, spans in zip(notes, winners_by_note, spans_by_note, strict=True)
    ]


def _score_matches(grid: PartialGrid, notes: list[Note], cue_weights: CueWeights) -> _Matches:
    """Find and score all matches, and leave out those that are not plausible."""
    first_steps = np.array([math.ceil(first_frame(note) / FRAMES_PER_STEP) for note in notes])
    pitch_curves = [_pitch_at_steps(note, first_step) for note, first_step in zip(notes, first_steps, strict=True)]
    offsets = offsets_of([len(curve) for curve in pitch_curves])
    inharmonicities = np.array([note.inharmonicity for note in notes])
    records = match_partials_to_notes(grid, first_steps, offsets, np.concatenate(pitch_curves), inharmonicities)
    note_indices, partials, numbers, powers = (records[name] for name in ("note", "partial", "number", "power"))

    mean_deviations = records["deviation"] / powers
    mean_squared_deviations = records["squared_deviation"] / powers
    variances = mean_squared_deviations - mean_deviations**2
    steps_apart = np.abs(grid.first_steps[partials] - first_steps[note_indices])
    onset_distances = np.clip(steps_apart / _COMMON_ONSET_STEPS - 1, 0, 1)
    costs = np.dot(cue_weights, [mean_deviations**2, variances, onset_distances, np.log(numbers)])

    partial_count = len(grid.first_steps)
    power_shares = powers / np.bincount(grid.partials, grid.powers, partial_count)[partials]
    scores = power_shares * np.exp(-costs)
    is_smooth = (grid.shimmer_db[partials] < MAX_SHIMMER_DB) | (numbers <= _MAX_EXEMPT_HARMONIC)
    plausible = is_smooth & (mean_squared_deviations < _MAX_RMS_DEVIATION**2) & (scores > 0)
    harmonic_shares = np.bincount(partials, power_shares * plausible, partial_count)
    kept = plausible & (harmonic_shares[partials] > _MIN_HARMONIC_SHARE)
    return _Matches(note_indices[kept], partials[kept], numbers[kept], scores[kept], powers[kept])


def _pitch_at_steps(note: Note, first_step: int) -> np.ndarray:
    """Return a note's pitch at each step from `first_step`, by taking those of its frames that lie on a step."""
    skipped_frames = first_step * FRAMES_PER_STEP - first_frame(note)
    return note.frequencies[skipped_frames::FRAMES_PER_STEP]


@allocating_kernel
def match_partials_to_notes(
    grid: PartialGrid, first_steps: np.ndarray, offsets: np.ndarray, pitches: np.ndarray, inharmonicities: np.ndarray
) -> np.ndarray:
    """Return a `_MATCH_RECORD` for each partial that comes near a harmonic of a note.

    Note `i` starts at `first_steps[i]`, and its pitch in Hz at each step is `pitches[offsets[i] : offsets[i + 1]]`.
    A partial that moves on to another harmonic of the same note starts a new record.
    """
    partial_count, step_count = len(grid.first_steps), len(grid.offsets) - 1
    records, record_count = np.zeros(partial_count + 1, _MATCH_RECORD), 0
    latest_record = np.full(partial_count, -1)
    for note in range(len(first_steps)):
        first_record_of_note = record_count
        for elapsed in range(min(offsets[note + 1] - offsets[note], step_count - first_steps[note])):
            step = first_steps[note] + elapsed
            for point in range(grid.offsets[step], grid.offsets[step + 1]):
                ratio = grid.frequencies[point] / pitches[offsets[note] + elapsed]
                exact_number = partial_numbers(ratio, inharmonicities[note])
                number = max(np.rint(exact_number), 1.0)
                deviation = (exact_number - number) / min(
                    number * TOLERANCE_CENTS / CENTS_PER_LOG_RATIO, TOLERANCE_SHARE_OF_SPACING
                )
                if abs(deviation) >= 1:
                    continue
                partial = grid.partials[point]
                if latest_record[partial] < first_record_of_note or records[latest_record[partial]]["number"] != number:
                    if record_count == len(records):
                        records = np.concatenate((records, np.zeros(record_count, _MATCH_RECORD)))
                    new = records[record_count]
                    new["note"], new["partial"], new["number"] = note, partial, int(number)
                    latest_record[partial] = record_count
                    record_count += 1
                record, power = records[latest_record[partial]], np.float64(grid.powers[point])
                record["power"] += power
                record["deviation"] += power * deviation
                record["squared_deviation"] += power * deviation * deviation
    return records[:record_count]
