"""What an audio file says about itself, besides its samples."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ...runtime.recording import Recording
from .markers import Chunk, called, moved_chunks, transposed_chunks
from .tagging.entries import CHAPTERS, KEY, TIMING, Tag, names_matching


class Cover(NamedTuple):
    picture: bytes
    codec: str  # FFmpeg's name
    width: int
    height: int


class Chapter(NamedTuple):
    start: float
    end: float
    title: str


class Origin(NamedTuple):
    """Where the sound lies in a file that FFmpeg opened, so that it can be put back."""

    path: Path
    stream: int
    zero: float  # the time on the file's clock of the first sample
    codec: str
    tracks: tuple[str, ...]  # a line on each sound track
    has_picture: bool


@dataclass
class Description:
    rate: int
    channels: int
    subtype: str | None  # libsndfile's name for the sample format, if it is a plain one
    tags: dict[str, str] = field(default_factory=dict)  # under FFmpeg's names, in lower case
    damaged: bool = False
    speakers: tuple[str, ...] | None = None  # FFmpeg's names, in the order of WAV; None if the file names none
    bit_rate: int | None = None  # of a lossy file
    cover: Cover | None = None
    chapters: tuple[Chapter, ...] = ()
    chunks: tuple[Chunk, ...] = ()  # timecode, cues and loops, as WAV or AIFF holds them
    origin: Origin | None = None
    gaps: tuple[tuple[int, int], ...] = ()  # samples of sound before each, and its own; a chain's later links are one
    stretched: bool = False
    native: tuple[Tag, ...] = ()  # the tags as the file stores them
    ambisonic: bool = False  # its channels are B-format, not speakers
    untrue: tuple[str, ...] = ()  # names of what was taken out, since it no longer holds
    unread: tuple[str, ...] = ()  # names of what the file has, but no output gets

    def without(self, untrue: re.Pattern[str]) -> "Description":
        names = tuple(names_matching(untrue, [*self.tags, *(tag.name for tag in self.native)]))
        return replace(
            self,
            tags={name: text for name, text in self.tags.items() if name not in names},
            native=tuple(tag for tag in self.native if tag.name not in names),
            untrue=self.untrue + names,
        )

    def transposed(self, semitones: float) -> "Description":
        """For the same sound at another pitch. Octaves leave it in its key."""
        like = self.without(KEY) if semitones % 12 else self
        return replace(like, chunks=transposed_chunks(self.chunks, semitones))

    def moved(self, move: Callable[[float], float]) -> "Description":
        """For the same sound, with each time in seconds moved to `move(time)`."""
        like = self.without(TIMING)
        chunks = moved_chunks(self.chunks, lambda sample: round(move(sample / self.rate) * self.rate))
        gone = {name for name, _ in self.chunks} - {name for name, _ in chunks}
        return replace(
            like,
            native=tuple(tag for tag in like.native if tag.name != CHAPTERS),
            untrue=like.untrue + tuple(map(called, sorted(gone))),
            chapters=tuple(Chapter(move(start), move(end), title) for start, end, title in self.chapters),
            chunks=chunks,
            stretched=True,
        )


class Sound(Recording):
    """A recording that can be written out again like its source."""

    description: Description
