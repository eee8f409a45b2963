"""Note streaming gives each note of a whole piece to a source, as a listener groups notes into auditory streams.

A source plays one note at a time, with its own range, timbre and panning. It moves mostly by small intervals, and
mostly stays on its own side of the other sources. It may rest, enter and cross.

The method alternates two phases, as k-means does. A beam search finds the cheapest assignment of the notes to the
sources (`beam_search.py`). Each source's range, timbre and panning are then estimated from its notes, which gives new
costs (`note_streaming_costs.py`). This starts once from a split by pitch and, in stereo, once from a split by panning.
The cheaper result is kept.

Compare Duan, Han and Pardo, "Song-level multi-pitch tracking by heavily constrained clustering" (2010).
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...model.note import Note, crop_note, first_frame, stop_frame
from ...runtime.recording import Recording
from .beam_search import assign_notes
from .note_features import NoteFeatures, note_features
from .note_streaming_costs import COSTS, Costs, NoteArrays, feature_mismatch, omission_costs, range_mismatch, robust

MAX_SOURCES = 8
_MAX_ROUNDS = 3  # The sources have mostly settled after this many searches.
_PITCH_PRIOR_SECONDS = 1e-3  # A source's initial pitch has this weight in its mean, in case it gets no notes.
_POLYPHONY_QUANTILE = 0.8  # If no count is given, it is this quantile, over time, of the number of notes that sound.

_MAX_BRIDGE_FRAMES = 40  # A note is extended into a rest by at most this, which is about 0.3 s.
_BRIDGE_LOOKBACK_NOTES = 3  # A part's notes may overlap, so this many earlier ones are checked for the latest end.

# The thresholds of the warnings
_MIN_PLAYING_RATIO = 0.05  # A source counts as found if it plays for this fraction of the busiest source's time.
_MAX_CROWDED_FRACTION = 0.5  # For at most this fraction of the time, more notes may sound than there are sources.
_MAX_AMBIGUOUS_FRACTION = 0.3  # At most this fraction of two sources' notes, by time, may suit the other one better.


class Streams(NamedTuple):
    """The result of note streaming."""

    parts: list[list[Note]]  # These are each source's notes, with the highest source first.
    warnings: list[str]  # These are messages for the user, which number the sources from 1.


class _Clustering(NamedTuple):
    """The result of the alternation, from one start."""

    cost: float
    sources: np.ndarray  # This is each note's source, as in `Assignment`.
    mismatch: np.ndarray  # (notes, sources)


def stream_into_sources(recording: Recording, notes: list[Note], count: int | None) -> Streams:
    """Measure the notes in the recording, and stream them into `count` sources, or as many as usually sound at once."""
    if not notes:
        return Streams([[] for _ in range(count or 1)], [])
    notes = sorted(notes, key=first_frame)
    return stream_notes(notes, note_features(recording, notes), count)


def stream_notes(notes: list[Note], features: NoteFeatures, count: int | None, costs: Costs = COSTS) -> Streams:
    """Stream notes, which are in order of start, into `count` sources, or as many as usually sound at once."""
    arrays = NoteArrays(
        starts=np.array([note.start for note in notes]),
        ends=np.array([note.end for note in notes]),
        pitches=np.array([12 * np.log2(note.pitch) for note in notes]),
    )
    count = count or _usual_polyphony(arrays)
    initial_mismatches = [range_mismatch(arrays, _initial_centres(arrays.pitches, arrays, count))]
    if features.panning.shape[1] > 1:
        initial_mismatches.append(_initial_panning_mismatch(arrays, features.panning, count, costs))
    clusterings = [_cluster(arrays, features, mismatch, costs) for mismatch in initial_mismatches]
    best = min(clusterings, key=lambda clustering: clustering.cost)
    parts = [[notes[index] for index in np.flatnonzero(best.sources == source)] for source in range(count)]
    return Streams(parts, _warnings(arrays, best))


def bridge_gaps(part: list[Note]) -> list[Note]:
    """Return a part with its notes extended into each gap between them, from both sides.

    A short gap is often a piece of a note that was missed. If it is true silence, fitting a note there does no harm.
    """
    firsts = [first_frame(note) for note in part]
    stops = [stop_frame(note) for note in part]
    for index in range(1, len(part)):
        latest_stop = max(stops[max(index - _BRIDGE_LOOKBACK_NOTES, 0) : index])
        gap = firsts[index] - latest_stop
        if gap > 0:
            extension = min(gap // 2, _MAX_BRIDGE_FRAMES)
            firsts[index] -= extension
            stops[index - 1] += extension
    return [crop_note(note, first, stop) for note, first, stop in zip(part, firsts, stops, strict=True)]


def _initial_centres(values: np.ndarray, notes: NoteArrays, count: int) -> np.ndarray:
    """Return a first guess at each source's typical value, highest first, given one of the `values` for each note.

    The guesses are evenly spaced quantiles, weighted by duration, as if every source played for the same total time.
    """
    quantiles = 1 - (np.arange(count) + 0.5) / count
    return np.quantile(values, quantiles, weights=notes.durations, method="inverted_cdf")


def _initial_panning_mismatch(notes: NoteArrays, panning: np.ndarray, count: int, costs: Costs) -> np.ndarray:
    """Return the mismatch (notes, sources) with sources that are spread along the panning's first principal axis."""
    _, eigenvectors = np.linalg.eigh(np.cov(panning.T, bias=True))
    positions = panning @ eigenvectors[:, -1]
    return robust(costs.panning * (positions[:, None] - _initial_centres(positions, notes, count)) ** 2)


def _cluster(notes: NoteArrays, features: NoteFeatures, mismatch: np.ndarray, costs: Costs) -> _Clustering:
    """Alternate between assigning the notes and estimating the sources, from an initial `mismatch` (notes, sources)."""
    count = mismatch.shape[1]
    omissions = omission_costs(notes, costs)
    prior_pitches = _initial_centres(notes.pitches, notes, count)
    sources = np.empty(0, int)
    for _ in range(_MAX_ROUNDS):
        assignment = assign_notes(notes, np.column_stack([mismatch, omissions]) * notes.durations[:, None], costs)
        if np.array_equal(assignment.sources, sources):
            break
        seconds = np.where(assignment.sources[:, None] == np.arange(count), notes.durations[:, None], 0)
        pitch_sums = notes.pitches @ seconds + _PITCH_PRIOR_SECONDS * prior_pitches
        mean_pitches = pitch_sums / (seconds.sum(axis=0) + _PITCH_PRIOR_SECONDS)

        # The sources are numbered again from the highest, with the empty ones last. Omitted notes keep their number.
        is_empty = ~seconds.any(axis=0)
        order = np.lexsort((-mean_pitches, is_empty))
        new_numbers = np.append(np.argsort(order), count)
        sources = new_numbers[assignment.sources]
        mismatch = range_mismatch(notes, mean_pitches[order])
        mismatch += feature_mismatch(notes, features, seconds[:, order], costs)
    return _Clustering(assignment.cost, sources, mismatch)


def _polyphony(notes: NoteArrays) -> tuple[np.ndarray, np.ndarray]:
    """Return how many notes sound in each interval between two starts or ends, and each interval's seconds."""
    times = np.concatenate([notes.starts, notes.ends])
    order = np.argsort(times)
    changes = np.where(order < len(notes.starts), 1, -1)
    return np.cumsum(changes)[:-1], np.diff(times[order])


def _usual_polyphony(notes: NoteArrays) -> int:
    """Return the number of simultaneous notes that is seldom exceeded while anything sounds."""
    counts, seconds = _polyphony(notes)
    usual = np.quantile(counts, _POLYPHONY_QUANTILE, weights=np.where(counts > 0, seconds, 0), method="inverted_cdf")
    return min(int(usual), MAX_SOURCES)


def _warnings(notes: NoteArrays, clustering: _Clustering) -> list[str]:
    """Return a message for each sign that the count is wrong, or that two sources may be mixed up."""
    sources, mismatch = clustering.sources, clustering.mismatch
    count = mismatch.shape[1]
    warnings = []

    source_seconds = np.bincount(sources, notes.durations, count + 1)[:count]
    playing = np.flatnonzero(source_seconds > _MIN_PLAYING_RATIO * source_seconds.max())
    if len(playing) < count:
        warnings.append(f"only {len(playing)} of the {count} parts could be found; parts in unison sound as one")

    note_counts, seconds = _polyphony(notes)
    if seconds[note_counts > count].sum() > _MAX_CROWDED_FRACTION * seconds[note_counts > 0].sum():
        warnings.append(f"more than {count} notes often sound at once, so there may be more parts, or chords")

    for first, second in combinations(playing, 2):
        in_pair = (sources == first) | (sources == second)
        suits_first = mismatch[in_pair, first] < mismatch[in_pair, second]
        suits_the_other = suits_first != (sources[in_pair] == first)
        if np.average(suits_the_other, weights=notes.durations[in_pair]) > _MAX_AMBIGUOUS_FRACTION:
            warnings.append(
                f"parts {first + 1} and {second + 1} can hardly be told apart, and may be mixed up; give a score"
            )
    return warnings
