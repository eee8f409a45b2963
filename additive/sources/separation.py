"""The separation of a mix into stems, one for each source, and a residual:

    mix = sum of the stems + residual

One of three separators makes the stems: that for a band, that for the parts of an ensemble, or that for guides. Each
has `blocks()`, which yields the stems piece by piece, and `parts`, with their notes.

Users know the residual as the source named "rest", so messages and public docstrings call it that.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.pipeline import Analysis
from ..analysis.settings import Settings
from ..errors import advice, warn
from ..io.paths import FilePath
from ..model import Model
from ..model.breakpoints import Labels
from ..model.lists import Notes
from ..model.note import FRAME_SECONDS, Note, crop_note, first_frame, stop_frame
from ..runtime.recording import ArrayRecording, Recording
from .band import NO_NOTES_WARNING, BandSeparator
from .extraction.from_guides import GuideSeparator
from .extraction.priors import ENSEMBLE
from .extraction.stems import Block, Extraction
from .finding.note_streaming import bridge_gaps
from .finding.rhythm_section import parts_that_play
from .finding.specification import DRUMS_NAME, LEAD, RESIDUAL_NAME, Guides, PitchCurve, Sources, SourceSpecification
from .masking.network import DRUMS
from .summary import FrameSpan, LeadKind, SourceSummary, audible_spans, highest_pitches, summarize

# A stem's partials are for display and editing. Long windows resolve each note's own partials, and faint ones are left
# out. A lead plays one note at a time, so a shorter window and fewer partials are enough.
_SOURCE_SETTINGS = Settings(window_duration=0.085, hop_duration=0.01, max_partials=120, floor_db=-45, min_duration=0.06)
_LEAD_SETTINGS = replace(_SOURCE_SETTINGS, window_duration=0.04, max_partials=40)

# This many excerpts are enough to tell a band from an ensemble, when the user asks for a number of parts.
_BAND_CHECK_EXCERPTS = 3
_BAND_ADVICE = "to name its parts, use --sources lead,bass,drums (sources=['lead', 'bass', 'drums'])"


class _EnsembleSeparator:
    """A separator for the parts of a score, or for a given number of parts."""

    def __init__(self, recording: Recording, specification: SourceSpecification) -> None:
        self._found_parts = specification.find_parts(recording)
        if not any(self._found_parts):
            warn(NO_NOTES_WARNING)
        elif specification.count and parts_that_play(recording, [DRUMS], _BAND_CHECK_EXCERPTS):
            warn(advice("this sounds like a band, whose parts are not single lines", "sources", _BAND_ADVICE))
        # The silences in a score are true, but a gap between two estimated notes may hide a missed one.
        parts = [bridge_gaps(part) for part in self._found_parts] if specification.count else self._found_parts
        self._extraction = Extraction(recording, parts, ENSEMBLE)
        self.blocks = self._extraction.blocks

    @property
    def parts(self) -> list[list[Note]]:
        """Each part's notes, with their measured pitch and power, and with the start and end that were found."""
        parts = []
        for found_notes, measured_notes in zip(self._found_parts, self._extraction.parts, strict=True):
            pairs = zip(found_notes, measured_notes, strict=True)
            parts.append([crop_note(measured, first_frame(found), stop_frame(found)) for found, measured in pairs])
        return parts


class Separation:
    """The separation of one recording, by the separator that suits the specification of its sources.

    The notes are found when the object is made, and `blocks` yields the stems. `parts` and `summary` are final once
    `blocks` has run.

    Attributes:
        names: The sources' names, and last the residual's.
        kinds: For each source, and last for the residual, its kind of lead or None.
    """

    def __init__(self, recording: Recording, specification: SourceSpecification) -> None:
        self._recording = recording
        self.names = [*specification.names, RESIDUAL_NAME]
        self._energies = np.zeros(len(self.names))
        self.kinds: list[LeadKind | None] = [None] * len(self.names)
        has_drums = specification.is_band and DRUMS_NAME in self.names
        self._drums_index = self.names.index(DRUMS_NAME) if has_drums else None
        self._drum_spans: list[FrameSpan] = []
        self._separator: GuideSeparator | BandSeparator | _EnsembleSeparator
        if specification.guides:
            self._separator = GuideSeparator(recording, specification.open_guides(recording))
        elif specification.is_band:
            self._separator = BandSeparator(recording, specification)
            if LEAD in self.names:
                self.kinds[self.names.index(LEAD)] = self._separator.lead.kind
        else:
            self._separator = _EnsembleSeparator(recording, specification)

    def blocks(self) -> Generator[Block, None, None]:
        """Yield the mix and its stems, in consecutive blocks that cover the recording."""
        self._energies[:] = 0
        self._drum_spans = []
        for block in self._separator.blocks():
            self._energies += [np.einsum("ij,ij", sound, sound, dtype=float) for sound in stems_and_residual(block)]
            if self._drums_index is not None:
                drums = block.stems[self._drums_index]
                self._drum_spans += audible_spans(drums, block.mix, block.start, self._recording.rate)
            yield block

    @property
    def parts(self) -> list[list[Note]]:
        """Each source's notes."""
        return self._separator.parts

    def summary(self) -> list[SourceSummary]:
        """Return a summary of each source, and last of the residual."""
        mean_squares = self._energies / (self._recording.length * self._recording.channels)
        sounding = [self._drum_spans if index == self._drums_index else None for index in range(len(self.names))]
        return list(map(summarize, self.names, self.kinds, [*self.parts, []], mean_squares, sounding))


def stems_and_residual(block: Block) -> list[np.ndarray]:
    """Return the block's stems followed by its residual, each as (samples, channels). They add up to the mix."""
    return [*block.stems, block.mix - block.stems.sum(axis=0, dtype=float)]


def source_model(stem: Recording, name: str) -> Model:
    """Return a model of a stem's clear partials, all labelled with the source's `name`."""
    partials = Analysis(stem, _LEAD_SETTINGS if name == LEAD else _SOURCE_SETTINGS).partials()
    partial_count = len(partials.offsets) - 1
    labels = Labels((name,), np.zeros(partial_count, int))
    return Model(partials, stem.rate, stem.length, stem.layout, labels)


@dataclass(frozen=True, eq=False, repr=False)
class Source:
    """One source of a mix, from `find_sources`.

    Attributes:
        name: Such as "lead".
        notes: Its `Notes`. They have pitch curves, but are not linked to the partials of `model`.
        audio: Its samples, in the shape of the mix.
        rate: Their sample rate, in Hz.
        pitch_curve: Two arrays: seconds, and the highest fundamental in Hz that sounds at each, or NaN.
        model: Its partials, as a `Model`.
        kind: Whether the lead that was found is a "voice" or an "instrument". Other sources have None.
    """

    name: str
    notes: Notes
    audio: np.ndarray
    rate: int
    kind: LeadKind | None = None

    @property
    def pitch_curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the highest fundamental that sounds at each; NaN where none does."""
        hz = highest_pitches(self.notes)
        return np.arange(len(hz)) * FRAME_SECONDS, hz

    @cached_property
    def model(self) -> Model:
        """The source's partials."""
        return source_model(ArrayRecording(self.audio, self.rate), self.name)

    def __repr__(self) -> str:
        return f"<Source {self.name!r}: {len(self.notes)} notes>"


def find_sources(
    audio: ArrayLike,
    rate: int,
    *,
    lead: LeadKind | None = None,
    sources: Sources | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: PitchCurve | None = None,
    guides: Guides | None = None,
) -> dict[str, Source]:
    """Like `separate`, but each source comes with its notes, pitch curve and partials.

    Args:
        audio: Samples, as (samples,) or (samples, channels), with full scale at 1.
        rate: Their sample rate, in Hz.
        lead: "voice" or "instrument". By default the lead is the voice if there is one, or else the melody instrument.
        sources: A list of "lead", "bass" and "drums"; or a number of pitched parts, up to 8, with "part 1" highest.
        score: A MIDI or MusicXML file, which names the parts.
        align: Whether to fit the score's times to the recording, or else trust them.
        pitch: The lead's pitch curve: a text file, or (seconds, Hz) as two arrays.
        guides: Rough stems by name, as arrays, (array, rate) pairs or files; or the folder that a separator wrote.

    Returns:
        A dict from each name to a `Source`, with "rest" last.

    Example:
        >>> tone = 0.5 * np.cos(2 * np.pi * 440 * np.arange(8000) / 8000)
        >>> [round(note.pitch) for note in additive.find_sources(tone, 8000)["lead"].notes]
        [440]
    """
    specification = SourceSpecification(
        sources=sources, score=score, align=align, pitch=pitch, guides=guides, lead=lead
    )
    recording = ArrayRecording(audio, rate)
    separation = Separation(recording, specification)
    stems = _whole_stems(separation, recording)
    parts = [*separation.parts, []]  # The residual has no notes.
    return {
        name: Source(name, Notes(notes), stem, recording.rate, kind)
        for (name, stem), notes, kind in zip(stems.items(), parts, separation.kinds, strict=True)
    }


def separate(
    audio: ArrayLike,
    rate: int,
    *,
    lead: LeadKind | None = None,
    sources: Sources | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: PitchCurve | None = None,
    guides: Guides | None = None,
) -> dict[str, np.ndarray]:
    """Split a mix into its sources and a residual, which is named "rest".

    By default the one source is "lead", the singer or solo line. To name others, give one of `sources`, `score`,
    `pitch` and `guides`.

    Args:
        audio: Samples, as (samples,) or (samples, channels), with full scale at 1.
        rate: Their sample rate, in Hz.
        lead: "voice" or "instrument". By default the lead is the voice if there is one, or else the melody instrument.
        sources: A list of "lead", "bass" and "drums"; or a number of pitched parts, up to 8, with "part 1" highest.
        score: A MIDI or MusicXML file, which names the parts.
        align: Whether to fit the score's times to the recording, or else trust them.
        pitch: The lead's pitch curve: a text file, or (seconds, Hz) as two arrays.
        guides: Rough stems by name, as arrays, (array, rate) pairs or files; or the folder that a separator wrote.

    Returns:
        A dict from each source's name to its samples, with "rest" last. They have the shape of `audio`, and add up to
        it.

    Example:
        >>> tone = 0.5 * np.cos(2 * np.pi * 440 * np.arange(8000) / 8000)
        >>> list(additive.separate(tone, 8000))
        ['lead', 'rest']
    """
    specification = SourceSpecification(
        sources=sources, score=score, align=align, pitch=pitch, guides=guides, lead=lead
    )
    recording = ArrayRecording(audio, rate)
    return _whole_stems(Separation(recording, specification), recording)


def _whole_stems(separation: Separation, recording: Recording) -> dict[str, np.ndarray]:
    """Run a separation, and return each stem and the residual by name, laid out like the input."""
    stems = np.empty((len(separation.names), recording.length, recording.channels))
    for block in separation.blocks():
        stems[:, block.start : block.start + len(block.mix)] = stems_and_residual(block)
    return dict(zip(separation.names, map(recording.layout.restore, stems), strict=True))
