"""Giving each partial to at most one note, as a maximum spanning forest.

The graph's nodes are the notes and the partials. An edge from a note to a partial on one of its harmonics weighs
harmonicity, common modulation and common onset, as a share of the partial's weight with all notes. An edge between two
partials says that they start and end together, in tune with each other. Each tree grows from one note, so a partial
that several notes could own goes with a sibling that leaves no such doubt.

For common modulation, see Lagrange and Raspaud, "Gathering spectral components using the common variation cue" (2006).
"""

from typing import NamedTuple

import numpy as np

from ..model.breakpoints import offsets_of
from ..model.keys import CENTS
from ..model.note import Note, first_frame, with_members
from ..pitch.grid import STRIDE
from ..pitch.stiff_string import partial_numbers
from ..runtime.jit import kernel
from .partial_grid import PartialGrid
from .turns import turns_of

# How far a partial may lie from a harmonic: the lesser of so many cents, and a share of the harmonics' spacing.
REACH_CENTS, REACH_OF_SPACING = 60.0, 0.25
_RMS_REACH = 0.45  # of that, over its whole time; a partial that passes by chance has 0.58
_CLEAR_DB = 8.0  # that a partial must stand over the noise
_ROUGH_DB, _BEATING_HARMONICS = 6.5, 8  # a rougher level is noise, unless a harmonic this low beats with another
_LEAST_SHARE = 0.5  # of a partial's power that must lie on the harmonics of notes
_RIVAL_SHARE = 0.2  # of a partial's best weight, for another note to have an edge to it

# These were tuned on the parts of real quartets, rebuilt from their notes.
_MODULATION_POWER = 8  # wandering about a note's curve counts this much more than a steady offset from it
_ONSET_FRAMES, _ONSET_WEIGHT = 6.0, 0.2  # starts this close are common, and the most that others lose
_NUMBER_DECAY = 0.3  # a shared partial mostly holds the sound of the note for which it is the lower harmonic
_SIBLING_WEIGHT, _SIBLING_MISS = 0.7, 0.12  # for two that miss alike; and the difference that spoils it
_SIBLING_FRAMES = 2  # within which they start and end

_NOTES = -1  # all notes are one node, so that no tree can join two of them

# A partial that comes near a harmonic of a note. The last three are summed under its power there.
_MEETING = np.dtype(
    [(name, np.int64) for name in ("note", "partial", "number")]
    + [(name, np.float64) for name in ("power", "miss", "squared_miss", "snr_db")]
)


class _Edges(NamedTuple):
    """From notes to partials."""

    notes: np.ndarray
    partials: np.ndarray
    numbers: np.ndarray
    weights: np.ndarray
    misses: np.ndarray
    powers: np.ndarray  # of the partial, summed over its frames on the harmonic
    contending: np.ndarray  # whether the note has enough of the partial to own it


def with_partials(grid: PartialGrid, notes: list[Note], fingerprint: int) -> list[Note]:
    """The notes with their partials, the lowest first. `fingerprint` is that of the grid's breakpoints."""
    every = _edges_of(grid, notes)
    contending = np.flatnonzero(every.contending)
    owned = contending[_owning_edges(grid, _Edges(*(values[contending] for values in every)))]
    owned = owned[np.lexsort((every.partials[owned], every.numbers[owned], every.notes[owned]))]
    each = np.split(owned, np.searchsorted(every.notes[owned], np.arange(1, len(notes))))
    turns = turns_of(notes, every.notes, every.partials, every.powers, owned)
    return [
        with_members(note, every.partials[own], every.numbers[own], turns[index], fingerprint)
        for index, (note, own) in enumerate(zip(notes, each, strict=True))
    ]


def _owning_edges(grid: PartialGrid, edges: _Edges) -> np.ndarray:
    by_weight = np.argsort(edges.weights, kind="stable")
    chosen = dict(zip(edges.partials[by_weight].tolist(), by_weight.tolist(), strict=True))  # each one's heaviest edge
    import networkx as nx  # slow to import, and finding sources needs no members

    graph: nx.Graph = nx.Graph()  # leaves out the partials with no sibling, whose heaviest edge is all that they have
    graph.add_weighted_edges_from(_siblings(grid, edges))
    graph.add_weighted_edges_from([(_NOTES, partial, float(edges.weights[chosen[partial]])) for partial in graph])
    rows = {pair: row for row, pair in enumerate(zip(edges.notes.tolist(), edges.partials.tolist(), strict=True))}
    for parent, partial in nx.bfs_edges(nx.maximum_spanning_tree(graph), _NOTES) if graph else ():
        if parent != _NOTES:
            chosen[partial] = rows.get((edges.notes[chosen[parent]], partial), chosen[partial])
    return np.fromiter(chosen.values(), np.int64)


def _siblings(grid: PartialGrid, edges: _Edges) -> list[tuple[int, int, float]]:
    """Edges between partials that are next to each other when a note's are sorted by their times, lightest first."""
    starts = grid.starts[edges.partials]
    stops = starts + np.bincount(grid.partials, minlength=len(grid.starts))[edges.partials]
    order = np.lexsort((stops, starts // _SIBLING_FRAMES, edges.notes))
    one, other = order[:-1], order[1:]
    weights = _SIBLING_WEIGHT * np.exp(-(((edges.misses[one] - edges.misses[other]) / _SIBLING_MISS) ** 2))
    together = np.maximum(np.abs(starts[one] - starts[other]), np.abs(stops[one] - stops[other])) <= _SIBLING_FRAMES
    useful = weights > np.minimum(edges.weights[one], edges.weights[other])
    kept = np.flatnonzero((edges.notes[one] == edges.notes[other]) & together & useful)
    kept = kept[np.argsort(weights[kept], kind="stable")]
    return list(zip(*(edges.partials[end[kept]].tolist() for end in (one, other)), weights[kept].tolist(), strict=True))


def _edges_of(grid: PartialGrid, notes: list[Note]) -> _Edges:
    curves = [note.frequencies[-first_frame(note) % STRIDE :: STRIDE] for note in notes]
    firsts, count = np.array([-(-first_frame(note) // STRIDE) for note in notes]), len(grid.starts)
    stiffnesses = np.array([note.inharmonicity for note in notes])
    table = _compare(grid, firsts, offsets_of([len(curve) for curve in curves]), np.concatenate(curves), stiffnesses)
    owners, partials, numbers, powers = (table[name] for name in ("note", "partial", "number", "power"))
    shares = powers / np.bincount(grid.partials, grid.powers, count)[partials]
    misses, squares, snrs_db = (table[name] / powers for name in ("miss", "squared_miss", "snr_db"))
    harmonicity, modulation = np.exp(-(misses**2)), np.exp(misses**2 - squares) ** _MODULATION_POWER
    onset = 1 - _ONSET_WEIGHT * np.clip(np.abs(grid.starts[partials] - firsts[owners]) / _ONSET_FRAMES - 1, 0, 1)
    weights = shares * harmonicity * modulation * onset / numbers**_NUMBER_DECAY
    weights *= (
        (squares < _RMS_REACH**2)
        & (snrs_db > _CLEAR_DB)
        & ((grid.roughness[partials] < _ROUGH_DB) | (numbers <= _BEATING_HARMONICS))
    )
    best, explained = np.zeros(count), np.bincount(partials, shares * (weights > 0), count)
    np.maximum.at(best, partials, weights)
    contending = weights > _RIVAL_SHARE * best[partials]
    kept = (weights > 0) & (explained[partials] > _LEAST_SHARE)
    weights /= np.bincount(partials, weights * contending, count)[partials] + 1e-300
    return _Edges(*(values[kept] for values in (owners, partials, numbers, weights, misses, powers, contending)))


@kernel
def _compare(
    grid: PartialGrid, firsts: np.ndarray, offsets: np.ndarray, pitches: np.ndarray, stiffnesses: np.ndarray
) -> np.ndarray:
    """A _MEETING for each partial that comes near a harmonic of a note. A miss is a share of the reach."""
    table, size = np.zeros(len(grid.starts) + 1, _MEETING), 0
    latest = np.full(len(grid.starts), -1)  # each partial's last row
    for note in range(len(firsts)):
        own = size
        for step in range(min(offsets[note + 1] - offsets[note], len(grid.offsets) - 1 - firsts[note])):
            for point in range(grid.offsets[firsts[note] + step], grid.offsets[firsts[note] + step + 1]):
                ratio, partial = grid.frequencies[point] / pitches[offsets[note] + step], grid.partials[point]
                exact = partial_numbers(ratio, stiffnesses[note])
                number = max(np.rint(exact), 1.0)
                miss = (exact - number) / min(number * REACH_CENTS / CENTS, REACH_OF_SPACING)
                if abs(miss) >= 1:
                    continue
                if latest[partial] < own or table[latest[partial]]["number"] != number:
                    if size == len(table):
                        table = np.concatenate((table, np.zeros(size, _MEETING)))
                    new, latest[partial], size = table[size], size, size + 1
                    new["note"], new["partial"], new["number"] = note, partial, int(number)
                meeting, power = table[latest[partial]], np.float64(grid.powers[point])
                meeting["power"] += power
                meeting["miss"] += power * miss
                meeting["squared_miss"] += power * miss * miss
                meeting["snr_db"] += power * grid.snrs_db[point]
    return table[:size]
