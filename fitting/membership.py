"""Fit the weights by which partials are given to notes, and write additive/grouping/membership.json.

A recording is a folder of stems. Each part is rebuilt from the partials of its notes in their mix. The score is the
parts' mean signal to error in dB.
"""

from pathlib import Path

import numpy as np
from ensembles import loudest_parts, read_parts
from recordings import argument_parser, signal_to_error_db
from search import Scorer, Values, coordinate_search, save_values

import additive
from additive.grouping import membership
from additive.grouping.notes import notes_of
from additive.grouping.partial_grid import partial_grid
from additive.pitch.partial_spectrum import sample_at_steps

SECONDS = 20  # This much of each recording is used.
# The search starts from these weights. The last two start low, because stems cannot show one kind of error: a false
# octave, in the same part, that takes the even harmonics of a note.
INITIAL_WEIGHTS = {"harmonicity": 10.0, "modulation": 10.0, "onset": 0.2, "number": 0.2}
MIN_GAIN_DB = 0.005  # A change of the weights must raise the score by this much.


def scorer_of(folder: Path) -> Scorer:
    """Find the notes in the mix of a folder's stems, and return a function that scores cue weights on them."""
    parts, rate = read_parts(folder, SECONDS)
    model = additive.analyze(parts.sum(axis=0), rate)
    points = model.breakpoints
    grid = partial_grid(points, sample_at_steps(points))
    notes_without_partials = notes_of(points, members=False)
    part_of_note = loudest_parts(notes_without_partials, parts, rate)

    def score(values: Values) -> float:
        notes = membership.assign_partials(
            grid, notes_without_partials, points.fingerprint(), membership.CueWeights(**values)
        )
        scores_db = []
        for index, part in enumerate(parts):
            own_notes = [notes[note] for note in np.flatnonzero(part_of_note == index)]
            scores_db.append(signal_to_error_db(part, model.select(notes=own_notes).synthesize()))
        return float(np.mean(scores_db))

    return score


if __name__ == "__main__":
    arguments = argument_parser(__doc__, membership.WEIGHTS).parse_args()
    scorers = list(map(scorer_of, arguments.recordings))
    save_values(coordinate_search(INITIAL_WEIGHTS, scorers, arguments.folds, MIN_GAIN_DB), arguments.output)
