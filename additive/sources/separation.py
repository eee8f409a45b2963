"""The separation of a mix into stems, one for each source, and a residual:

    mix = sum of the stems + residual

One of three separators makes the stems: that for a lead, that for the parts of an ensemble, or that for guides. Each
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
from ..errors import warn
from ..io.paths import FilePath
from ..model import Model
from ..model.breakpoints import Labels
from ..model.lists import Notes
from ..model.note import FRAME_SECONDS, Note, crop_note, first_frame, stop_frame
from ..runtime.recording import ArrayRecording, Recording
from .extraction.from_guides import GuideSeparator
from .extraction.postfilter import lead_correction
from .extraction.priors import ENSEMBLE, SUNG
from .extraction.song_statistics import SongStatistics
from .extraction.stems import Block, Extraction, Postfilter
from .finding.lead import Lead
from .finding.note_streaming import bridge_gaps
from .finding.specification import LEAD, RESIDUAL_NAME, Guides, PitchCurve, SourceSpecification
from .summary import LeadKind, SourceSummary, highest_pitches, summarize

# A stem's partials are for display and editing. Long windows resolve each note's own partials, and faint ones are left
# out. A lead plays one note at a time, so a shorter window and fewer partials are enough.
_SOURCE_SETTINGS = Settings(window_duration=0.085, hop_duration=0.01, max_partials=120, floor_db=-45, min_duration=0.06)
_LEAD_SETTINGS = replace(_SOURCE_SETTINGS, window_duration=0.04, max_partials=40)

# Each kind of lead gets this fraction of the post-filter's correction, since that was trained on voices. The kind is
# None for a pitch curve that the user gave, which may be a voice's or an instrument's.
_POSTFILTER_STRENGTHS = {"voice": 1.0, None: 0.5, "instrument": 0.0}
_MIN_NOTE_FRAMES = 2
_NO_NOTES_WARNING = "nothing pitched was found, so the sources are silent and the rest is the whole recording"


class _EnsembleSeparator:
    """A separator for the parts of a score, or for a given number of parts."""

    def __init__(self, recording: Recording, specification: SourceSpecification) -> None:
        self._found_parts = specification.find_parts(recording)
        if not any(self._found_parts):
            warn(_NO_NOTES_WARNING)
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


class _LeadSeparator:
    """A separator for the lead alone. It extracts whole phrases, and post-filters a voice."""

    def __init__(self, recording: Recording, specification: SourceSpecification) -> None:
        self.found_lead = specification.find_lead(recording)
        if not self.found_lead.phrases:
            wanted_kind = specification.lead
            warn(f"no {wanted_kind} was found, so the lead is silent" if wanted_kind else _NO_NOTES_WARNING)
        postfilter = lead_postfilter(recording, self.found_lead)
        self._extraction = Extraction(recording, [self.found_lead.phrases], SUNG, postfilter=postfilter)
        self.blocks = self._extraction.blocks

    @property
    def parts(self) -> list[list[Note]]:
        """The lead's notes, each cut out of the measured phrase that holds its middle."""
        (phrases,) = self._extraction.parts
        if not phrases:
            return [[]]
        phrase_stops = np.array([stop_frame(phrase) for phrase in phrases])
        notes = []
        for note in self.found_lead.notes:
            middle = (first_frame(note) + stop_frame(note)) // 2
            phrase_index = int(np.searchsorted(phrase_stops, middle, "right"))
            phrase = phrases[min(phrase_index, len(phrases) - 1)]
            first = max(first_frame(note), first_frame(phrase))
            stop = min(stop_frame(note), stop_frame(phrase))
            if stop - first >= _MIN_NOTE_FRAMES:
                notes.append(crop_note(phrase, first, stop))
        return [notes]


def lead_postfilter(recording: Recording, lead: Lead) -> Postfilter | None:
    """Return the post-filter that adds consonants, breath and reverb to a lead's stem, or None if it needs none."""
    strength = _POSTFILTER_STRENGTHS[lead.kind]
    if not lead.phrases or strength == 0:
        return None
    song = SongStatistics(recording, lead.probabilities)

    def postfilter(fit: np.ndarray, mix: np.ndarray, start: int) -> np.ndarray:
        if not fit.any():
            return fit
        return fit + strength * lead_correction(fit, mix, recording.rate, song, start)

    return postfilter


class Separation:
    """The separation of one recording, by the separator that suits the specification of its sources.

    The notes are found when the object is made, and `blocks` yields the stems. `parts` and `summary` are final once
    `blocks` has run.

    Attributes:
        kinds: For each source, and last for the residual, its kind of lead or None.
    """

    def __init__(self, recording: Recording, specification: SourceSpecification) -> None:
        self._recording = recording
        self._names = [*specification.names, RESIDUAL_NAME]
        self._energies = np.zeros(len(self._names))
        self.kinds: list[LeadKind | None] = [None] * len(self._names)
        self._separator: GuideSeparator | _LeadSeparator | _EnsembleSeparator
        if specification.guides:
            self._separator = GuideSeparator(recording, specification.open_guides(recording))
        elif specification.is_lead_only:
            self._separator = _LeadSeparator(recording, specification)
            self.kinds[0] = self._separator.found_lead.kind
        else:
            self._separator = _EnsembleSeparator(recording, specification)

    def blocks(self) -> Generator[Block, None, None]:
        """Yield the mix and its stems, in consecutive blocks that cover the recording."""
        self._energies[:] = 0
        for block in self._separator.blocks():
            self._energies += [np.einsum("ij,ij", sound, sound, dtype=float) for sound in stems_and_residual(block)]
            yield block

    @property
    def parts(self) -> list[list[Note]]:
        """Each source's notes."""
        return self._separator.parts

    def summary(self) -> list[SourceSummary]:
        """Return a summary of each source, and last of the residual."""
        mean_squares = self._energies / (self._recording.length * self._recording.channels)
        return list(map(summarize, self._names, self.kinds, [*self.parts, []], mean_squares))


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
    sources: int | None = None,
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
        sources: Find this many pitched parts, up to 8, of which "part 1" is the highest.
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
    names = [*specification.names, RESIDUAL_NAME]
    stems = np.empty((len(names), recording.length, recording.channels))
    for block in separation.blocks():
        stems[:, block.start : block.start + len(block.mix)] = stems_and_residual(block)
    parts = [*separation.parts, []]  # The residual has no notes.
    return {
        name: Source(name, Notes(notes), recording.layout.restore(stem), recording.rate, kind)
        for name, notes, stem, kind in zip(names, parts, stems, separation.kinds, strict=True)
    }


def separate(
    audio: ArrayLike,
    rate: int,
    *,
    lead: LeadKind | None = None,
    sources: int | None = None,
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
        sources: Find this many pitched parts, up to 8, of which "part 1" is the highest.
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
    found = find_sources(audio, rate, sources=sources, score=score, align=align, pitch=pitch, guides=guides, lead=lead)
    return {name: source.audio for name, source in found.items()}
