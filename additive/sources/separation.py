"""Separating a mix into its named sources."""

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
from ..model.note import FRAME, Note, cut, first_frame, stop_frame
from ..runtime.recording import ArrayRecording, Recording
from .extraction.from_guides import OfGuides
from .extraction.postfilter import breath_of
from .extraction.priors import HELD, SUNG
from .extraction.stems import Block, Extraction
from .extraction.whole_song import WholeSong
from .finding.naming import LEAD, REST, Guides, Naming, PitchCurve
from .finding.streaming import bridged
from .summary import LeadKind, SourceSummary, highest_pitches, summary_of

# For showing and editing: long windows that resolve each note's own partials, and no faint ones.
_SOURCE_SETTINGS = Settings(window_duration=0.085, hop_duration=0.01, max_partials=120, floor_db=-45, min_duration=0.06)
_MASK_STRENGTHS = {"voice": 1.0, None: 0.5, "instrument": 0.0}  # it was fitted on voices, and a curve may be either
_NOTHING = "nothing pitched was found, so the sources are silent and the rest is the whole recording"
_LEAD_SETTINGS = replace(_SOURCE_SETTINGS, window_duration=0.04, max_partials=40)


class _OfParts:
    """The stems of a count of parts, or of a score."""

    def __init__(self, recording: Recording, naming: Naming) -> None:
        self._found = naming.find_parts(recording)
        if not any(self._found):
            warn(_NOTHING)
        self._extraction = Extraction(recording, list(map(bridged, self._found)) if naming.count else self._found, HELD)
        self.blocks = self._extraction.blocks

    @property
    def parts(self) -> list[list[Note]]:
        return [
            [cut(measured, first_frame(note), stop_frame(note)) for note, measured in zip(*pair, strict=True)]
            for pair in zip(self._found, self._extraction.parts, strict=True)
        ]


class _OfLead:
    def __init__(self, recording: Recording, naming: Naming) -> None:
        self.lead = naming.find_lead(recording)
        if not self.lead.phrases:
            warn(f"no {naming.lead} was found, so the lead is silent" if naming.lead else _NOTHING)

        strength = _MASK_STRENGTHS[self.lead.kind] * bool(self.lead.phrases)
        song = WholeSong(recording, self.lead.chances) if strength else None

        def finish(fit: np.ndarray, mix: np.ndarray, start: int) -> np.ndarray:
            return fit + strength * breath_of(fit, mix, recording.rate, song, start) if song and fit.any() else fit

        self._extraction = Extraction(recording, [self.lead.phrases], SUNG, finish=finish)
        self.blocks = self._extraction.blocks

    @property
    def parts(self) -> list[list[Note]]:
        """Its notes, with the pitch and power that were measured in the phrases."""
        phrases, notes = self._extraction.parts[0], []
        stops = np.array(list(map(stop_frame, phrases)))
        for note in self.lead.notes if phrases else ():
            first, stop = first_frame(note), stop_frame(note)
            phrase = phrases[min(int(np.searchsorted(stops, (first + stop) // 2, "right")), len(phrases) - 1)]
            if (first := max(first, first_frame(phrase))) < (stop := min(stop, stop_frame(phrase))) - 1:
                notes.append(cut(phrase, first, stop))
        return [notes]


class Separation:
    """A recording on its way to stems. `parts` and `summary` are final once `blocks` has run."""

    def __init__(self, recording: Recording, naming: Naming) -> None:
        self._recording, self._naming = recording, naming
        self._stems: OfGuides | _OfLead | _OfParts = (
            OfGuides(recording, naming.open_guides(recording))
            if naming.guides
            else (_OfLead if naming.melodic else _OfParts)(recording, naming)
        )
        self.kinds: list[LeadKind | None] = [None] * (len(naming.names) + 1)
        if isinstance(self._stems, _OfLead):
            self.kinds[0] = self._stems.lead.kind
        self._energies = np.zeros(len(naming.names) + 1)

    def blocks(self) -> Generator[Block, None, None]:
        for block in self._stems.blocks():
            sounds = with_rest(block)
            self._energies += [np.einsum("ij,ij", sound, sound, dtype=float) for sound in sounds]
            yield block

    @property
    def parts(self) -> list[list[Note]]:
        """Each source's notes."""
        return self._stems.parts

    def summary(self) -> list[SourceSummary]:
        """With the rest last."""
        mean_squares = self._energies / (self._recording.length * self._recording.channels)
        return list(map(summary_of, [*self._naming.names, REST], self.kinds, [*self.parts, []], mean_squares))


def with_rest(block: Block) -> list[np.ndarray]:
    return [*block.stems, block.mix - block.stems.sum(axis=0, dtype=float)]


def source_model(stem: Recording, name: str) -> Model:
    """A stem's clear partials, labelled with its name."""
    partials = Analysis(stem, _LEAD_SETTINGS if name == LEAD else _SOURCE_SETTINGS).partials()
    labels = Labels((name,), np.zeros(len(partials.offsets) - 1, int))
    return Model(partials, stem.rate, stem.length, stem.layout, labels)


@dataclass(frozen=True, eq=False, repr=False)
class Source:
    """One source of a mix, from `find_sources`.

    Attributes:
        name: Such as "lead".
        notes: Its `Notes`, which name no partials.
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
        """Times, and the highest fundamental that sounds at each; NaN in rests."""
        hz = highest_pitches(self.notes)
        return np.arange(len(hz)) * FRAME, hz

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
    naming, recording = (
        Naming(sources=sources, score=score, align=align, pitch=pitch, guides=guides, lead=lead),
        ArrayRecording(audio, rate),
    )
    separation = Separation(recording, naming)
    stems = np.empty((len(naming.names) + 1, recording.length, recording.channels))
    for block in separation.blocks():
        stems[:, block.start : block.start + len(block.mix)] = with_rest(block)
    found = zip([*naming.names, REST], [*separation.parts, []], stems, separation.kinds, strict=True)
    return {
        name: Source(name, Notes(notes), recording.layout.restore(stem), recording.rate, kind)
        for name, notes, stem, kind in found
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
    """Split a mix into its sources and a rest.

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
