"""The analysis of a recording into partials and salience, one chunk at a time, so that memory use stays constant.

A chunk is a range of the salience's steps. Each is analysed with some context on both sides, on a thread of its own,
and a function that the caller gives then reduces it to what must be kept.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from ...analysis.pipeline import Analysis
from ...analysis.settings import Settings
from ...dsp.resampling import Resampled
from ...model.breakpoints import Breakpoints
from ...pitch import partial_spectrum
from ...pitch.grid import STEP_SECONDS
from ...pitch.salience import salience_of
from ...runtime.blocks import ordered_map, report, spans
from ...runtime.recording import Passage, Recording

Result = TypeVar("Result")

_MAX_CHUNK_STEPS = 1100  # This is about 18 s. A longer chunk needs more memory, a shorter one more context.
_CONTEXT_STEPS = 50  # This covers the longest analysis window, and the context that the salience network reads.
_BYTES_PER_CHANNEL = 40 << 20  # The analysis of a chunk was measured to need this much memory.
_SALIENCE_BYTES = 2 * _BYTES_PER_CHANNEL
_SETTINGS = Settings(refine=False)


class Chunk(NamedTuple):
    """The partials of one chunk and its context."""

    partials: Breakpoints
    origin_step: int  # The partials' times count from this step, at which the context begins.
    steps: range  # These are the chunk's steps, without the context.


def step_count(recording: Recording) -> int:
    """Return the number of the salience's steps that cover the recording."""
    last_step_inside = int(recording.length / recording.rate / STEP_SECONDS)
    return last_step_inside + 2  # Step 0 counts too, and so does the first step after the recording's end.


def map_partials(recording: Recording, steps: range, function: Callable[[Chunk], Result]) -> Iterator[Result]:
    """Split `steps` into chunks of nearly equal length, and yield `function(chunk)` for each, in order."""
    if not steps:
        return
    low_band = Resampled(recording, min(partial_spectrum.SALIENCE_SAMPLE_RATE, recording.rate))

    def process(chunk_steps: range) -> Result:
        origin_step = max(chunk_steps.start - _CONTEXT_STEPS, 0)
        start = round(origin_step * STEP_SECONDS * low_band.rate)
        stop = round((chunk_steps.stop + _CONTEXT_STEPS) * STEP_SECONDS * low_band.rate)
        partials = Analysis(Passage(low_band, start, stop), _SETTINGS).partials()
        return function(Chunk(partials, origin_step, chunk_steps))

    chunk_count = math.ceil(len(steps) / _MAX_CHUNK_STEPS)
    chunk_length = math.ceil(len(steps) / chunk_count)
    chunk_ranges = [steps[start:stop] for start, stop in spans(len(steps), chunk_length)]
    results = ordered_map(process, chunk_ranges, footprint=_BYTES_PER_CHANNEL * recording.channels + _SALIENCE_BYTES)
    for chunk_steps, result in zip(chunk_ranges, results, strict=True):
        report("finding notes", chunk_steps.stop - steps.start, len(steps))
        yield result


def map_saliences(recording: Recording, steps: range, function: Callable[[np.ndarray], Result]) -> Iterator[Result]:
    """Yield `function(salience)` for each chunk of `steps`, in order. A salience is (steps, pitches, outputs)."""

    def process(chunk: Chunk) -> Result:
        steps_from_origin = range(chunk.steps.start - chunk.origin_step, chunk.steps.stop - chunk.origin_step)
        return function(salience_of(partial_spectrum.sample_at_steps(chunk.partials), steps_from_origin))

    return map_partials(recording, steps, process)
