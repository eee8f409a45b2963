"""A `Part` is what every reader of scores returns for one instrument: its notes, and the bends of their pitch."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model.breakpoints import concatenate_ranges

MAX_VELOCITY = 127
DEFAULT_VELOCITY = 90  # This is MusicXML's forte. A note gets it where the score gives no dynamics.
MAX_BEND_SPLITS = 50_000  # Bends may add this many notes to a part.
# A bend must move this far to split a note. A coarse step is enough, since pitches are tuned to the audio later.
_MIN_BEND_SEMITONES = 0.3


class Bends(NamedTuple):
    """The times at which a part's pitch bend changes, from minus infinity on, and its semitones from each."""

    times: np.ndarray
    semitones: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return the bend in semitones at some times."""
        return self.semitones[np.searchsorted(self.times, times, "right") - 1]


NO_BENDS = Bends(np.array([-np.inf]), np.zeros(1))


class Part(NamedTuple):
    """One instrument of a score."""

    name: str
    notes: np.ndarray  # sorted rows of start and end in seconds, sounding pitch as a MIDI number, and velocity
    bends: Bends = NO_BENDS

    def steady_notes(self) -> np.ndarray:
        """Return sorted rows of start, end and pitch, with each note split wherever a bend moves it far."""
        times, starts, ends, keys = _large_bend_times(self.bends), self.notes[:, 0], self.notes[:, 1], self.notes[:, 2]
        firsts = np.searchsorted(times, starts, "right")
        counts = np.maximum(np.searchsorted(times, ends) - firsts, 0) + 1
        if counts.sum() - len(keys) > MAX_BEND_SPLITS:
            raise InputError(
                f"has pitch bends that change a part's notes over {MAX_BEND_SPLITS:,} times, which is the limit"
            )
        # Each piece of a note runs from one bend to the next, within the note's own time.
        notes, next_bends = np.repeat(np.arange(len(keys)), counts), concatenate_ranges(firsts, counts)
        piece_starts = np.maximum(times[next_bends - 1], starts[notes])
        piece_ends = np.minimum(np.append(times, np.inf)[next_bends], ends[notes])
        pieces = np.column_stack([piece_starts, piece_ends, keys[notes] + self.bends.at(piece_starts)])
        return pieces[np.lexsort(pieces.T[::-1])]


def _large_bend_times(bends: Bends) -> np.ndarray:
    """Return the first time, and each one at which the bend has moved far since the last such time."""
    times, last = [-np.inf], 0.0
    for time, semitones in zip(bends.times.tolist(), bends.semitones.tolist(), strict=True):
        if abs(semitones - last) > _MIN_BEND_SEMITONES:
            times.append(time)
            last = semitones
    return np.array(times)
