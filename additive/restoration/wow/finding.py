"""This module finds the timing curve of a whole recording, and decides whether there is evidence of wow.

The recording is measured in overlapping passages of about 20 s (`passages.py`). A fault of the machine lasts, whereas a
musical effect does not. So a passage's curve is accepted only if its neighbours show wow too. The accepted curves are
crossfaded into one.
"""

from itertools import pairwise
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from ...dsp.fades import fades
from ...dsp.stft import Stft
from ...runtime.blocks import ordered_map, report
from ...runtime.recording import Recording
from .curve import FRAME_RATE, speed_errors, speed_std
from .passages import MIN_DEPTH, PassageMeasurement, measure_passage
from .reference import References, find_references

MIN_SECONDS = 4  # A shorter recording gives too little evidence.
PASSAGE_FRAMES = 20 * FRAME_RATE
_OVERLAP_FRAMES = 2 * FRAME_RATE  # Each passage is extended by this much at both ends.
_NEIGHBOUR_PASSAGES = 2  # So many on each side take part in the decision about a passage.
# A tone that the user gives is known to be steady, so wow that it shows is accepted down to this smaller depth.
_MIN_DEPTH_BY_GIVEN_TONE = 0.0001
_RMS_PER_MEDIAN = 1.48  # This holds for the magnitudes of Gaussian noise.
_MIN_POLYPHONIC_SHARE = 0.5  # With no tone, a recording is called steady only if this share of it could show wow.
# This share of a neighbourhood must show wow, so that one polyphonic passage among solos does not decide alone.
_MIN_WOW_PASSAGE_SHARE = 0.25
_WORKING_BYTES_PER_SAMPLE = 60  # Measuring a passage needs this much memory for each of its samples.

# These words appear in the report of `repair`, so they describe its output:
#     "steadied"             Wow was found, and the curve corrects it.
#     "steady"               The speed was measured, and there is no wow.
#     "too little evidence"  The speed could not be measured.
Verdict = Literal["steadied", "steady", "too little evidence"]
Item = TypeVar("Item")


class Wow(NamedTuple):
    """The result of measuring a recording's speed."""

    verdict: Verdict
    curve: np.ndarray  # This is the timing curve (`curve.py`). It is 0 wherever nothing is to be corrected.
    reference_hz: float | None  # This is the frequency of the steady tone that was used, if any.

    @property
    def is_found(self) -> bool:
        """Return whether the recording has wow."""
        return self.verdict == "steadied"

    def speeds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return times in seconds, and the speed at each, where 1 is the true speed."""
        return np.arange(len(self.curve)) / FRAME_RATE, 1 + speed_errors(self.curve)

    def depth(self) -> float:
        """Return the depth that is reported: the rms relative error of speed, over only the corrected frames."""
        if not self.curve.any():
            return 0.0
        return float(np.sqrt(np.mean(speed_errors(self.curve)[self.curve != 0] ** 2)))

    def rate_hz(self) -> float | None:
        """Return the frequency at which the speed wavers most, or None if it does not waver."""
        return _strongest_modulation_hz(self.curve)


def find_wow(recording: Recording, reference_hz: float | None = None) -> Wow:
    """Measure a recording's speed. `reference_hz` is a steady tone in it; by default such a tone is looked for."""
    frame_count = recording.length * FRAME_RATE // recording.rate + 1
    if recording.length < MIN_SECONDS * recording.rate:
        return Wow("too little evidence", np.zeros(max(frame_count, 2)), None)  # A slope needs two points.
    spans = _passage_spans(frame_count)
    passages = _measure_passages(recording, spans, reference_hz)
    curves = accept_curves(passages, _MIN_DEPTH_BY_GIVEN_TONE if reference_hz else MIN_DEPTH)

    whole_curve = np.zeros(frame_count)
    for index, (start, stop) in enumerate(spans):
        curve, nearby = curves[index], _neighbourhood(curves, index)
        if not curve.any() and sum(other.any() for other in nearby) > len(nearby) / 2:
            curve = _measure_again(recording, start, stop, nearby)
        fade_in = 2 * _OVERLAP_FRAMES if start > 0 else 0
        fade_out = 2 * _OVERLAP_FRAMES if stop < frame_count else 0
        whole_curve[start:stop] += curve * fades(stop - start, fade_in, fade_out)

    tones_hz = [passage.reference_hz for passage in passages if passage.reference_hz]
    verdict: Verdict
    if whole_curve.any():
        verdict = "steadied"
    elif tones_hz or np.mean([passage.is_polyphonic for passage in passages]) >= _MIN_POLYPHONIC_SHARE:
        verdict = "steady"
    else:
        verdict = "too little evidence"
    return Wow(verdict, whole_curve, float(np.median(tones_hz)) if tones_hz else None)


def _passage_spans(frame_count: int) -> list[tuple[int, int]]:
    """Return the (start, stop) frames of overlapping passages of equal length."""
    passage_count = max(round(frame_count / PASSAGE_FRAMES), 1)
    borders = np.linspace(0, frame_count, passage_count + 1).astype(int).tolist()
    return [
        (max(start - _OVERLAP_FRAMES, 0), min(stop + _OVERLAP_FRAMES, frame_count)) for start, stop in pairwise(borders)
    ]


def _measure_passages(
    recording: Recording, spans: list[tuple[int, int]], given_hz: float | None
) -> list[PassageMeasurement]:
    """Measure each span of frames on its own thread, with the user's tone or with any that the recording holds."""
    references = References([given_hz], is_trusted=True) if given_hz else find_references(recording)

    def measure(span: tuple[int, int]) -> PassageMeasurement:
        return measure_passage(recording, *span, references=references)

    max_passage_samples = 2 * PASSAGE_FRAMES * recording.rate // FRAME_RATE
    passages = []
    for passage in ordered_map(measure, spans, footprint=max_passage_samples * _WORKING_BYTES_PER_SAMPLE):
        passages.append(passage)
        report("measuring the speed", len(passages), len(spans))
    return passages


def accept_curves(passages: list[PassageMeasurement], min_tone_depth: float) -> list[np.ndarray]:
    """Return each passage's timing curve, as far as its neighbourhood supports it, and otherwise zeros."""
    curves = []
    for index, passage in enumerate(passages):
        nearby = _neighbourhood(passages, index)
        if passage.is_plausible and _partials_show_wow(nearby):
            curves.append(passage.tone_curve + passage.partials_curve)
        elif np.median([_typical_error(other.tone_curve) for other in nearby]) > min_tone_depth:
            curves.append(passage.tone_curve)
        else:
            curves.append(np.zeros_like(passage.tone_curve))
    return curves


def _typical_error(curve: np.ndarray) -> float:
    """Return a curve's rms error of speed, estimated robustly, because each sudden note jolts a tone for a moment."""
    return float(np.median(np.abs(speed_errors(curve)))) * _RMS_PER_MEDIAN


def _partials_show_wow(passages: list[PassageMeasurement]) -> bool:
    """Return whether most of the polyphonic passages show wow, and they are a large enough share of all passages."""
    polyphonic = [passage for passage in passages if passage.is_polyphonic]
    with_wow = [passage for passage in polyphonic if passage.shows_wow]
    return len(with_wow) > len(polyphonic) / 2 and len(with_wow) > _MIN_WOW_PASSAGE_SHARE * len(passages)


def _measure_again(recording: Recording, start: int, stop: int, nearby_curves: list[np.ndarray]) -> np.ndarray:
    """Return the curve of a passage that showed no wow although most of its neighbours did, or zeros.

    A loud singer may have hidden the wow. It can be found in more noise once its frequency is known from a neighbour.
    """
    expected_hz = _strongest_modulation_hz(max(nearby_curves, key=speed_std))
    passage = measure_passage(recording, start, stop, expected_hz=expected_hz)
    return passage.partials_curve if passage.is_plausible else np.zeros(stop - start)


def _neighbourhood(items: list[Item], index: int) -> list[Item]:
    """Return the item of one passage together with those of its neighbours."""
    return items[max(index - _NEIGHBOUR_PASSAGES, 0) : index + _NEIGHBOUR_PASSAGES + 1]


def _strongest_modulation_hz(curve: np.ndarray) -> float | None:
    """Return the frequency of the highest peak in the spectrum of a curve's speed, or None if there is no peak."""
    stft = Stft(PASSAGE_FRAMES, overlap=2)
    power = np.sum(np.abs(stft.forward(speed_errors(curve)[None])[0]) ** 2, axis=0)
    peak = int(power.argmax())
    if peak == 0:
        return None
    around_peak = slice(peak - 1, peak + 2)
    return float(np.average(stft.frequencies(FRAME_RATE)[around_peak], weights=power[around_peak]))
