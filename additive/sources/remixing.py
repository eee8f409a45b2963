"""The public function `remix`, which separates a mix block by block and passes its stems through the mixer."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_range
from ..io.paths import FilePath
from ..runtime.recording import ArrayRecording
from .finding.specification import (
    BAND_NAMES,
    BASS_NAME,
    DRUMS_NAME,
    LEAD,
    RESIDUAL_NAME,
    Guides,
    PitchCurve,
    Sources,
    SourceSpecification,
    unknown_source,
)
from .mixer import SourceGain, apply_gains, linear_gain
from .separation import Separation, stems_and_residual
from .summary import LeadKind

GainDb = float | str  # decibels, or "mute"
TimedGainDb = tuple[GainDb, float, float]  # with its start and stop in seconds
Gains = Mapping[str | int, GainDb | TimedGainDb | Sequence[TimedGainDb]]

_LEAD_NUMBER = "1"  # A source may be named by its number, and the lead comes first.


def sources_named_in(gains: Gains) -> list[str]:
    """Return the band's sources that these gains need. The lead is among them unless only bass and drums are named."""
    names = {str(name).strip().casefold(): name for name in gains} if isinstance(gains, Mapping) else {}
    for name, as_given in names.items():
        if name not in (*BAND_NAMES, RESIDUAL_NAME, _LEAD_NUMBER):
            raise unknown_source(as_given, BAND_NAMES)
    rhythm_section = [name for name in (BASS_NAME, DRUMS_NAME) if name in names]
    return rhythm_section if 0 < len(rhythm_section) == len(names) else [LEAD, *rhythm_section]


def parse_gains(gains: Gains, specification: SourceSpecification, duration: float) -> list[SourceGain]:
    """Check the `gains` argument of `remix` for a recording of `duration` seconds, and return the mixer's gains."""
    if not isinstance(gains, Mapping):
        raise InputError(f"gains is {gains!r}; give a dict such as {{'lead': +6}}")
    source_gains = []
    for name, value in gains.items():
        for entry in _as_entries(value):
            if isinstance(entry, tuple):
                gain_db, *times = entry
            else:
                gain_db, times = entry, [None, None]  # With no start and no stop, it holds for the whole recording.
            start, stop = check_range("time", times)
            if not max(start, 0) < min(stop, duration):
                raise InputError(
                    f"the gain of {name!r} has the time range {start:g}:{stop:g}; give a start and a later stop, "
                    f"the start within the recording's {duration:.4g} s"
                )
            if stop >= duration:
                stop = math.inf  # A range that ends with the recording has no fade-out.
            source_gains.append(SourceGain(specification.index(name), linear_gain(gain_db), start, stop))
    return source_gains


def _as_entries(value: Any) -> Sequence[Any]:
    """Return a source's value as a sequence of gains. A tuple is one timed gain, unless it holds only tuples."""
    is_tuple_of_tuples = isinstance(value, tuple) and len(value) > 0 and all(isinstance(each, tuple) for each in value)
    return value if isinstance(value, list) or is_tuple_of_tuples else [value]


def remix_blocks(separation: Separation, gains: list[SourceGain], rate: int) -> Iterator[np.ndarray]:
    """Yield the whole remixed recording as consecutive blocks of (samples, channels)."""
    for block in separation.blocks():
        yield apply_gains(block.mix, stems_and_residual(block), gains, block.start, rate)


def remix(
    audio: ArrayLike,
    rate: int,
    gains: Gains,
    *,
    lead: LeadKind | None = None,
    sources: Sources | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: PitchCurve | None = None,
    guides: Guides | None = None,
) -> np.ndarray:
    """Turn sources in a mix up or down. A gain of 0 dB returns it exactly.

    The gains may name "lead" (the singer or solo line), "bass", "drums", and "rest", which is all but the lead and the
    named parts. For other sources, give one of `sources`, `score`, `pitch` and `guides`.

    Args:
        audio: Samples, as (samples,) or (samples, channels), with full scale at 1.
        rate: Their sample rate, in Hz.
        gains: From a source's name or number to dB or "mute", to (dB, start, stop) with times in seconds, or to a list
            of those.
        lead: "voice" or "instrument". By default the lead is the voice if there is one, or else the melody instrument.
        sources: A list of "lead", "bass" and "drums"; or a number of pitched parts, up to 8, with "part 1" highest.
        score: A MIDI or MusicXML file, which names the parts.
        align: Whether to fit the score's times to the recording, or else trust them.
        pitch: The lead's pitch curve: a text file, or (seconds, Hz) as two arrays.
        guides: Rough stems by name, as arrays, (array, rate) pairs or files; or the folder that a separator wrote.

    Returns:
        The remixed samples, in the shape of `audio`.

    Example:
        >>> tone = 0.5 * np.cos(2 * np.pi * 440 * np.arange(8000) / 8000)
        >>> bool(additive.remix(tone, 8000, {"lead": "mute"}).std() < 0.03)
        True
    """
    if all(argument is None for argument in (sources, score, pitch, guides)):
        sources = sources_named_in(gains)
    specification = SourceSpecification(
        sources=sources, score=score, align=align, pitch=pitch, guides=guides, lead=lead
    )
    recording = ArrayRecording(audio, rate)
    source_gains = parse_gains(gains, specification, recording.length / recording.rate)
    return recording.collect(remix_blocks(Separation(recording, specification), source_gains, recording.rate))
