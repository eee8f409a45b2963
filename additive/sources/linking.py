"""Linking notes into sources.

Notes that sound together belong to different sources, so each chord is a bipartite matching of notes to sources.
A note's edges weigh how well its pitch, timbre and position suit each source, as learned from the round before.
"""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from ..model.note import Note, cut
from ..runtime.recording import Recording
from .traits import Traits, traits_in

_ROUNDS = 2
_PITCH_SPREAD = 4.0  # semitones
_TIMBRE_SPREAD = 4.0  # in log power; shared harmonics make it a weak witness
_PLACE_SPREAD = 0.08


def into_sources(recording: Recording, notes: list[Note], count: int | None) -> list[list[Note]]:
    """Link notes into `count` sources, or into as many as mostly sound at once."""
    notes = sorted(notes, key=lambda note: note._first)
    if count is None:
        sizes, frames = np.array([(1, 1), *((len(chord), frames) for chord, frames in _chords(notes))]).T
        count = min(int(np.quantile(sizes, 0.8, weights=frames, method="inverted_cdf")), 8)
    return link(notes, traits_in(recording, notes), count, join=False)


def link(notes: list[Note], traits: Traits, count: int, join: bool = True) -> list[list[Note]]:
    """Each source's notes in order of time, highest source first."""
    if not notes:
        return [[] for _ in range(count)]
    semitones = 12 * np.log2([note.pitch for note in notes])
    features = np.column_stack(
        [semitones / _PITCH_SPREAD, traits.timbre / _TIMBRE_SPREAD, traits.place / _PLACE_SPREAD]
    )
    chords = list(_chords(notes))
    votes = np.zeros((len(notes), count))
    for chord, frames in chords:  # start from the order of pitch in the fullest chords
        ranks = np.rint(np.linspace(0, count - 1, len(chord))).astype(int)
        votes[sorted(chord, key=lambda i: -semitones[i]), ranks] += frames * (1 if len(chord) == count else 0.01)
    for _ in range(_ROUNDS):
        typical = (votes + 1e-9).T @ features / (votes + 1e-9).sum(axis=0)[:, None]
        costs = np.sum((features[:, None] - typical) ** 2, axis=2)
        votes = np.zeros_like(votes)
        for chord, frames in chords:
            for note, source in _match(chord, costs):
                votes[note, source] += frames
    owners = votes.argmax(axis=1)
    heights = [
        np.average(semitones[owners == s], weights=votes[owners == s].sum(axis=1) + 1e-9) if s in owners else 0
        for s in range(count)
    ]
    return [
        (_joined if join else list)([notes[i] for i in np.flatnonzero(owners == source)])
        for source in np.argsort(heights)[::-1]
    ]


def _chords(notes: list[Note]) -> Iterator[tuple[list[int], int]]:
    """Each set of notes that sound together, and for how many frames."""
    events = sorted((frame, i) for i, note in enumerate(notes) for frame in (note._first, note._stop))
    sounding: set[int] = set()
    since = 0
    for frame, index in events:
        if sounding and frame > since:
            yield sorted(sounding), frame - since
        sounding ^= {index}
        since = frame


def _match(chord: list[int], costs: np.ndarray) -> list[tuple[int, int]]:
    favourites = costs[chord].argmin(axis=1)
    if len(set(favourites)) == len(chord):  # already the optimum
        return list(zip(chord, favourites, strict=True))
    graph: nx.Graph = nx.Graph()
    graph.add_weighted_edges_from((i, -1 - source, cost) for i in chord for source, cost in enumerate(costs[i]))
    return [(max(pair), -1 - min(pair)) for pair in nx.min_weight_matching(graph)]


def _joined(notes: list[Note]) -> list[Note]:
    """Mend notes that were cut by a passage's end, or by passing from one line to another."""
    joined: list[Note] = []
    for note in sorted(notes, key=lambda note: note._first):
        if joined and abs(note._first - joined[-1]._stop) <= 4 and abs(np.log2(note.pitch / joined[-1].pitch)) < 0.03:
            earlier = joined.pop()
            start = cut(earlier, earlier._first, note._first)
            note = Note(earlier._first, np.concatenate([start.frequencies, note.frequencies]))
        joined.append(note)
    return joined
