"""The beam search that gives each note to a source, or to none, at the least total cost.

The notes are taken in order of start. A *hypothesis* is one assignment of the notes so far. What later notes will cost
depends only on its *state*, which is each source's last note. Giving the next note to a source costs

    the note's own cost + overlap * seconds of overlap + leap * semitones + crossing * seconds on the wrong side,

with the weights in `Costs`. After each note, only the cheapest hypotheses with different states are kept. Sources are
numbered from the highest in pitch.
"""

from typing import NamedTuple

import numpy as np

from .note_streaming_costs import Costs, NoteArrays

_BEAM_WIDTH = 60  # This many hypotheses are kept.
_CANDIDATE_COUNT = 2 * _BEAM_WIDTH  # More are looked at, since some turn out to have the same state.
_LEGATO_SECONDS = 0.08  # Two notes may overlap for this long at no cost.
_MAX_LEAP_SEMITONES = 12.0  # A larger leap costs no more than this one.
_PITCH_DECAY_SECONDS = 1.5  # During a rest, the weight of a source's last pitch falls by a factor e in this time.
_UNKNOWN_LEAP_SEMITONES = _MAX_LEAP_SEMITONES / 2  # This leap is assumed once the last pitch is forgotten.
# This is subtracted from every leap, so that a small interval makes a note cheaper to keep than to leave out.
_NEUTRAL_LEAP_SEMITONES = _MAX_LEAP_SEMITONES / 4
_NO_NOTE = -1  # This is the last note of a source that has not played yet.
_HASH_RANGE = 1 << 40


class Assignment(NamedTuple):
    """The source of each note. A note that is left out has the number after the last source's."""

    sources: np.ndarray
    cost: float


def assign_notes(notes: NoteArrays, note_costs: np.ndarray, costs: Costs) -> Assignment:
    """Return the cheapest assignment that the search finds.

    `note_costs` (notes, sources + 1) holds each note's own cost in each source, and last that of leaving it out.
    """
    choice_count = note_costs.shape[1]
    source_count = choice_count - 1
    # The index _NO_NOTE reads these added values, which stand for a note that ended infinitely long ago.
    ends, pitches = np.append(notes.ends, -np.inf), np.append(notes.pitches, 0)
    # A state's dot product with these random numbers is a hash, by which equal states are found quickly.
    hash_factors = np.random.default_rng(0).integers(_HASH_RANGE, size=source_count)
    is_above = np.arange(source_count)[:, None] < np.arange(source_count)  # At [a, b], source a belongs above b.

    states = np.full((1, source_count), _NO_NOTE)  # (hypotheses, sources)
    totals = np.zeros(1)
    backpointers = []
    for note, (start, end, pitch) in enumerate(zip(notes.starts, notes.ends, notes.pitches, strict=True)):
        extended_totals = totals[:, None] + note_costs[note]  # (hypotheses, choices)
        extended_totals[:, :source_count] += _transition_costs(
            start, end, ends[states], pitch - pitches[states], is_above, costs
        )
        # A candidate is a hypothesis with one choice for this note, as an index into the flattened totals.
        candidates = np.argsort(extended_totals, axis=None, kind="stable")[:_CANDIDATE_COUNT]
        parents, choices = np.divmod(candidates, choice_count)

        # The note becomes its source's last note, unless that source still holds one that ends later.
        is_chosen = choices[:, None] == np.arange(source_count)
        states = np.where(is_chosen & (ends[states[parents]] <= end), note, states[parents])

        _, cheapest_of_each_state = np.unique(states @ hash_factors, return_index=True)
        kept = np.sort(cheapest_of_each_state)[:_BEAM_WIDTH]
        states, totals = states[kept], extended_totals.flat[candidates[kept]]
        backpointers.append(candidates[kept].astype(np.int16))

    sources = np.empty(len(backpointers), int)
    hypothesis = 0  # The cheapest comes first.
    for note in reversed(range(len(backpointers))):
        hypothesis, sources[note] = divmod(int(backpointers[note][hypothesis]), choice_count)
    return Assignment(sources, float(totals[0]))


def _transition_costs(
    start: float, end: float, last_ends: np.ndarray, intervals: np.ndarray, is_above: np.ndarray, costs: Costs
) -> np.ndarray:
    """Return the overlap, leap and crossing costs of a new note, in each hypothesis and each source.

    `last_ends` holds the end of each source's last note, and `intervals` the semitones from that note up to the new
    one. Both are (hypotheses, sources), like the result.
    """
    overlaps = np.maximum(np.minimum(last_ends, end) - start - _LEGATO_SECONDS, 0)

    last_pitch_weights = np.exp(np.minimum(last_ends - start, 0) / _PITCH_DECAY_SECONDS)
    known_leaps = np.minimum(np.abs(intervals), _MAX_LEAP_SEMITONES)
    leaps = last_pitch_weights * known_leaps + (1 - last_pitch_weights) * _UNKNOWN_LEAP_SEMITONES

    # For each source that might take the note, these add up its overlaps with the sources that it would cross.
    seconds_over_higher_sources = np.where(intervals > 0, overlaps, 0) @ is_above
    seconds_under_lower_sources = np.where(intervals < 0, overlaps, 0) @ is_above.T
    crossings = seconds_over_higher_sources + seconds_under_lower_sources
    return costs.overlap * overlaps + costs.leap * (leaps - _NEUTRAL_LEAP_SEMITONES) + costs.crossing * crossings
