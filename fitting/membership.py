"""Fit the weights by which partials are given to notes, and write additive/grouping/membership.json.

A recording is a folder of stems. Each part is rebuilt from the partials of its notes in their mix. The score is the
parts' mean signal to error in dB.
"""

from pathlib import Path

import numpy as np
from ensembles import players_of, read_parts
from recordings import arguments_of, ratio_db
from search import Scorer, Values, save_values, searched

import additive
from additive.grouping import membership
from additive.grouping.notes import notes_of
from additive.grouping.partial_grid import partial_grid
from additive.pitch.partial_spectrum import samples_of

SECONDS = 20
# The last two start low: stems cannot show that a false octave, in the same part, takes the even harmonics of a note.
START = {"harmonicity": 10.0, "modulation": 10.0, "onset": 0.2, "number": 0.2}


def scorer_of(folder: Path) -> Scorer:
    parts, rate = read_parts(folder, SECONDS)
    model = additive.analyze(parts.sum(axis=0), rate)
    points = model.breakpoints
    grid, found = partial_grid(points, samples_of(points)), notes_of(points, members=False)
    players = players_of(found, parts, rate)

    def score(values: Values) -> float:
        notes = membership.with_partials(grid, found, points.fingerprint(), membership.Cues(**values))
        own = ([notes[index] for index in np.flatnonzero(players == player)] for player in range(len(parts)))
        return float(np.mean(list(map(ratio_db, parts, (model.select(notes=each).synthesize() for each in own)))))

    return score


if __name__ == "__main__":
    arguments = arguments_of(__doc__, membership.WEIGHTS).parse_args()
    scorers = list(map(scorer_of, arguments.recordings))
    save_values(searched(START, scorers, arguments.folds, least=0.005), arguments.output)
