"""Fit the costs by which notes are given to sources, and write additive/sources/finding/streaming.json.

A recording is a folder of stems that each play one note at a time. Each set of two or more stems makes a mix, and every
second mix is put in a simulated room. The search maximises the F-measure of the time that notes spend in the source of
their true player.
"""

from functools import partial
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ensembles import loudest_parts, place_in_room, read_parts
from recordings import argument_parser
from scipy.optimize import linear_sum_assignment
from search import Values, coordinate_search, save_values

from additive.model import Note
from additive.runtime.recording import ArrayRecording
from additive.sources.finding.multipitch import estimate_notes
from additive.sources.finding.note_features import NoteFeatures, note_features
from additive.sources.finding.note_streaming import stream_notes
from additive.sources.finding.note_streaming_costs import WEIGHTS, Costs, as_costs

ENSEMBLE_SECONDS = 20  # Only this much of each recording is used.
RELATIVE_PITCH_TOLERANCE = 0.04  # A note in a mix matches one in a stem if their pitches differ by less.
MIN_F_MEASURE_GAIN = 0.0005  # A step of the search must gain this much.
INITIAL_COSTS = {
    "timbre": 1.0,
    "level": 1.0,
    "crossing": 1.0,
    "overlap": 10.0,
    "omission": 10.0,
    "overtone": 10.0,
    "place": 100.0,  # This is the file's key for `Costs.panning`.
    "leap": 0.1,
}


class Mix(NamedTuple):
    """The notes that were found in one mix, and the truth about them."""

    notes: list[Note]
    features: NoteFeatures
    true_seconds: dict[Note, np.ndarray]  # For each note, this holds the seconds for which each part really plays it.


def make_mixes(folder: Path) -> list[Mix]:
    """Return a mix for each set of two or more of the folder's stems, with the largest set first."""
    parts, rate = read_parts(folder, ENSEMBLE_SECONDS)
    stem_notes = [estimate_notes(ArrayRecording(part, rate)) for part in parts]
    rng = np.random.default_rng(parts.shape[1])
    groups = [list(group) for size in range(2, len(parts) + 1) for group in combinations(range(len(parts)), size)]
    mixes = []
    for number, group in enumerate(reversed(groups)):
        stems = place_in_room(parts[group], rate, rng) if number % 2 else parts[group]
        recording = ArrayRecording(stems.sum(axis=0), rate)
        notes = estimate_notes(recording)
        true_seconds = {note: np.zeros(len(group)) for note in notes}
        for note, player in zip(notes, loudest_parts(notes, parts[group], rate), strict=True):
            true_seconds[note][player] = matching_seconds(note, stem_notes[group[player]])
        mixes.append(Mix(notes, note_features(recording, notes), true_seconds))
    return mixes


def matching_seconds(note: Note, true_notes: list[Note]) -> float:
    """Return the time for which a note overlaps true notes of its pitch. It is 0 for a mere harmonic of a true note."""
    same_pitch = [other for other in true_notes if abs(other.pitch / note.pitch - 1) < RELATIVE_PITCH_TOLERANCE]
    return sum(max(min(note.end, other.end) - max(note.start, other.start), 0) for other in same_pitch)


def f_measure(mix: Mix, costs: Costs) -> float:
    """Stream a mix's notes with these costs, and return 2 * correct time / (true time + assigned time)."""
    true_totals = sum(mix.true_seconds.values())
    part_count = len(true_totals)
    sources = stream_notes(mix.notes, mix.features, part_count, costs).parts
    # At [source, part], this holds the seconds of that part's true notes which went to that source.
    confusion = np.array([sum((mix.true_seconds[note] for note in notes), np.zeros(part_count)) for notes in sources])
    correct = confusion[linear_sum_assignment(confusion, maximize=True)].sum()
    assigned = sum(note.end - note.start for notes in sources for note in notes)
    return 2 * correct / (true_totals.sum() + assigned)


def mean_f_measure(mixes: list[Mix], values: Values) -> float:
    return float(np.mean([f_measure(mix, as_costs(values)) for mix in mixes]))


if __name__ == "__main__":
    arguments = argument_parser(__doc__, WEIGHTS).parse_args()
    scorers = [partial(mean_f_measure, make_mixes(folder)) for folder in arguments.recordings]
    save_values(coordinate_search(INITIAL_COSTS, scorers, arguments.folds, MIN_F_MEASURE_GAIN), arguments.output)
