"""Analysing a recording for its pitches, passage by passage, so that memory stays flat."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from ...analysis.pipeline import Analysis
from ...analysis.settings import Settings
from ...dsp.resampling import Resampled
from ...model.breakpoints import Breakpoints
from ...pitch import partial_spectrum
from ...pitch.grid import STEP
from ...pitch.salience import salience_of
from ...runtime.blocks import ordered_map, report, spans
from ...runtime.recording import Passage, Recording

Result = TypeVar("Result")

_PASSAGE, _CONTEXT = 1100, 50  # steps; the context covers the longest window and the salience's own
_PASSAGE_BYTES = 40 << 20  # for each channel, as measured; the salience is allowed twice that
_SETTINGS = Settings(refine=False)


def step_count(recording: Recording) -> int:
    return int(recording.length / recording.rate / STEP) + 2


def over_partials(
    recording: Recording, steps: range, read: Callable[[Breakpoints, int, range], Result]
) -> Iterator[Result]:
    """Call `read(partials, the step at which their time begins, the passage's own steps)` on each passage."""
    narrow = Resampled(recording, min(partial_spectrum.RATE, recording.rate))

    def run(own: range) -> Result:
        origin = max(own.start - _CONTEXT, 0)
        passage = Passage(narrow, *(round(step * STEP * narrow.rate) for step in (origin, own.stop + _CONTEXT)))
        return read(Analysis(passage, _SETTINGS).partials(), origin, own)

    size = -(-len(steps) // -(-len(steps) // _PASSAGE))
    passages = [steps[start:stop] for start, stop in spans(len(steps), size)]
    results = ordered_map(run, passages, footprint=_PASSAGE_BYTES * (recording.channels + 2))
    for own, result in zip(passages, results, strict=True):
        report("finding notes", own.stop - steps.start, len(steps))
        yield result


def over_saliences(recording: Recording, steps: range, read: Callable[[np.ndarray], Result]) -> Iterator[Result]:
    """Call `read` on the salience of each passage."""

    def of_partials(points: Breakpoints, origin: int, own: range) -> Result:
        return read(salience_of(partial_spectrum.samples_of(points), range(own.start - origin, own.stop - origin)))

    return over_partials(recording, steps, of_partials)
