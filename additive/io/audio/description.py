"""What an audio file says about itself, besides its samples."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ...runtime.recording import Recording
from .markers import Chunk, moved_chunks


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

    def moved(self, move: Callable[[float], float]) -> "Description":
        """For the same sound, with each time in seconds moved to `move(time)`."""
        return replace(
            self,
            chapters=tuple(Chapter(move(start), move(end), title) for start, end, title in self.chapters),
            chunks=moved_chunks(self.chunks, lambda sample: round(move(sample / self.rate) * self.rate)),
            stretched=True,
        )


class Sound(Recording):
    """A recording that can be written out again like its source."""

    description: Description
