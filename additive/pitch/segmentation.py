"""Segmentation cuts a pitch contour into notes: at its onsets, at its rests, and where it moves to another pitch.

A step is always a unit of time here, as in grid.py. A span is a pair of a first step and the step after the last.
Compare McNab, Smith and Witten, "Signal processing for melody transcription" (1995).
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..dsp.runs import runs
from ..dsp.viterbi import best_path
from ..model.note import MIN_NOTE_FRAMES, Note, crop_note, first_frame
from ..model.pitch_units import hz_of
from .grid import FRAMES_PER_STEP
from .melody import Contour, voicing

# These constants cut a contour at its onsets and rests.
MIN_ONSET_PROBABILITY = 0.25
# A strike may hardly change the level of a bar that still rings. So a weaker onset counts if it keeps the pace of the
# two before it, or lies midway in a quick run, while the pitch stands still.
_MIN_REPEAT_PROBABILITY = 0.06
_MIN_MIDWAY_PROBABILITY, _MIN_RUN_PROBABILITY = 0.12, 0.7  # The second is for the onset that follows it.
_MAX_PACE_STEPS = 20
_MAX_STEADY_SEMITONES = 0.2
_PACE_TOLERANCE_STEPS = 1
_MIN_VOICED_PROBABILITY = 0.25
_MIN_ONSET_SPACING_STEPS = 6  # Of two onsets that are closer, only the more probable one counts.
_ONSET_SPAN_STEPS = 6  # An onset starts a note of this length if no voiced step follows it.
_MAX_REST_STEPS = 6  # A note continues across a rest of this length, unless an onset follows the rest.
_MIN_NOTE_STEPS = 4
# A note with no onset must pass both of these, with the sum and the mean of its steps' probabilities.
_MIN_PROBABILITY_SUM = 8.0
_MIN_PROBABILITY_MEAN = 0.42

# These constants cut a note where it moves to another pitch.
_VIBRATO_PERIOD_FRAMES = 23  # A median over one cycle at 5.5 Hz removes vibrato.
_CANDIDATE_SPACING_SEMITONES = 0.25  # The constant pitches that are tried lie this far apart.
# A frame costs its distance from the constant pitch, clipped to this range so that drift and outliers do not count.
_MIN_ERROR_SEMITONES = 0.3
_MAX_ERROR_SEMITONES = 1.5
_PITCH_CHANGE_COST = 20.0  # A change of the constant pitch must save this much error, in semitones times frames.

_MIN_JUMP_OCTAVES = 0.1  # A move this large in one frame is faster than any glide.


def note_spans(contour: Contour, voiced: np.ndarray | None = None) -> list[tuple[int, int]]:
    """Cut a contour at its onsets and rests, and return the span of each note.

    `voiced` flags the steps at which the contour sounds. By default that is decided from its probabilities.
    """
    if voiced is None:
        voiced = voicing(contour.probabilities, _MIN_VOICED_PROBABILITY)
    spans = []
    # The onsets divide the contour into sections. Each section but the first begins with an onset.
    for section, (first, stop) in enumerate(pairwise([0, *_onset_steps(contour), len(voiced)])):
        has_onset = section > 0
        candidates = [(first, min(first + _ONSET_SPAN_STEPS, stop))] if has_onset else []
        candidates += (first + runs(voiced[first:stop])).tolist()
        for note_start, note_stop in _merge_across_short_rests(candidates):
            starts_at_onset = has_onset and note_start == first
            if starts_at_onset or _is_probable_without_onset(contour.probabilities[note_start:note_stop]):
                spans.append((note_start, note_stop))
    return [(start, stop) for start, stop in spans if stop - start >= _MIN_NOTE_STEPS]


def _onset_steps(contour: Contour) -> list[int]:
    """Return the steps at which the probability of an onset has a high enough local maximum."""
    probabilities = contour.onsets
    local_maxima = ndimage.maximum_filter1d(probabilities, 2 * _MIN_ONSET_SPACING_STEPS - 1)
    peaks = np.flatnonzero((probabilities > _MIN_REPEAT_PROBABILITY) & (probabilities == local_maxima)).tolist()
    steps: list[int] = []
    for step, following in zip(peaks, [*peaks[1:], 0], strict=False):
        paces = [steps[-1] - steps[-2]] if len(steps) > 1 else []
        is_in_a_run = (
            following and probabilities[following] > _MIN_RUN_PROBABILITY and following - step <= _MAX_PACE_STEPS
        )
        if is_in_a_run and probabilities[step] > _MIN_MIDWAY_PROBABILITY:
            paces.append(following - step)
        keeps_the_pace = bool(steps) and any(abs(step - steps[-1] - pace) <= _PACE_TOLERANCE_STEPS for pace in paces)
        if probabilities[step] > MIN_ONSET_PROBABILITY or (
            keeps_the_pace and np.ptp(contour.keys[steps[-1] : step]) < _MAX_STEADY_SEMITONES
        ):
            steps.append(step)
    return steps


def _merge_across_short_rests(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Join each span to the one before it, unless a long rest lies between.

    The joined span always stops where the later span does. So a voiced run that ends inside an onset's span shortens
    that span: the onset's fixed length is only a guess, for when no voiced step shows where the note ends.
    """
    merged: list[tuple[int, int]] = []
    for start, stop in spans:
        if merged:
            previous_start, previous_stop = merged[-1]
            if start - previous_stop <= _MAX_REST_STEPS:
                merged[-1] = previous_start, stop
                continue
        merged.append((start, stop))
    return merged


def _is_probable_without_onset(probabilities: np.ndarray) -> bool:
    """Return whether steps with these probabilities are long and clear enough to be a note with no onset."""
    return probabilities.sum() > max(_MIN_PROBABILITY_SUM, _MIN_PROBABILITY_MEAN * len(probabilities))


def note_from_steps(first_step: int, hz: np.ndarray, inharmonicity: float = 0.0) -> Note:
    """Return a note with a pitch at each frame, interpolated from the pitch `hz` at each step from `first_step`.

    A step covers its own frame and the frame before it. Step 0 has no frame before it.
    """
    frames = np.arange(max(first_step * FRAMES_PER_STEP - 1, 0), (first_step + len(hz)) * FRAMES_PER_STEP - 1)
    return Note(int(frames[0]), np.interp(frames / FRAMES_PER_STEP - first_step, np.arange(len(hz)), hz), inharmonicity)


def notes_of_contour(first_step: int, contour: Contour, voiced: np.ndarray | None = None) -> list[Note]:
    """Cut a contour that begins at `first_step` into notes, at its onsets, its rests and its changes of pitch."""
    spans = note_spans(contour, voiced)
    return split_at_pitch_changes(
        [note_from_steps(first_step + start, hz_of(contour.keys[start:stop])) for start, stop in spans]
    )


def split_at_pitch_changes(phrases: list[Note]) -> list[Note]:
    """Cut each phrase, which is a pitch curve with no rests, wherever it moves to another pitch."""
    return [note for phrase in phrases for note in _split_phrase(phrase)]


def _split_phrase(phrase: Note) -> list[Note]:
    """Fit a piecewise constant pitch to a phrase by the Viterbi algorithm, and return a note for each piece."""
    semitones = ndimage.median_filter(12 * np.log2(phrase.frequencies), _VIBRATO_PERIOD_FRAMES, mode="reflect")
    if np.ptp(semitones) < 2 * _MIN_ERROR_SEMITONES:
        return [phrase]
    spacing = _CANDIDATE_SPACING_SEMITONES
    candidates = np.arange(semitones.min(), semitones.max() + spacing, spacing)
    errors = np.clip(np.abs(semitones[:, None] - candidates), _MIN_ERROR_SEMITONES, _MAX_ERROR_SEMITONES)
    path = best_path(-errors, jump_cost=_PITCH_CHANGE_COST)
    changes = 1 + np.flatnonzero(np.diff(path))
    borders = first_frame(phrase) + np.array([0, *changes, len(path)])
    return [crop_note(phrase, int(first), int(stop)) for first, stop in pairwise(borders)]


def phrases_of_curve(hz: np.ndarray) -> list[Note]:
    """Cut a pitch curve into phrases at its rests and jumps. `hz` has one value a frame, which is 0 in a rest."""
    phrases = []
    for run_start, run_stop in runs(hz > 0):
        octaves_moved = np.abs(np.diff(np.log2(hz[run_start:run_stop])))
        jumps = run_start + 1 + np.flatnonzero(octaves_moved > _MIN_JUMP_OCTAVES)
        for start, stop in pairwise([run_start, *jumps, run_stop]):
            if stop - start >= MIN_NOTE_FRAMES:
                phrases.append(Note(int(start), hz[start:stop].astype(float)))
    return phrases
