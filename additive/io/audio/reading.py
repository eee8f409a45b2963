"""Opening audio files: libsndfile for what it reads exactly, FFmpeg for the rest."""

import os
import re
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from ...errors import InputError, warn
from ...runtime.recording import MAX_CHANNELS, Layout, Recording, check_rate, check_samples
from ..paths import FilePath, blaming, readable

TAGS = ("title", "artist", "album", "date", "genre", "tracknumber", "comment", "copyright")
_BLOCK = 1 << 16
_PLAIN_SAMPLES = ("PCM_", "FLOAT", "DOUBLE")


@dataclass
class Description:
    """What a file says about itself."""

    rate: int
    channels: int
    subtype: str | None  # libsndfile's name for the sample format, if it is a plain one
    tags: dict[str, str] = field(default_factory=dict)
    damaged: bool = False


class AudioFile(Recording):
    """An open file that has been checked from end to end."""

    def __init__(self, description: Description, length: int, source: soundfile.SoundFile | IO[bytes]) -> None:
        self.description, self.length = description, length
        self.rate, self.channels = description.rate, description.channels
        self.layout = Layout(flat=self.channels == 1)
        self._source, self.lock = source, threading.Lock()

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        with self.lock:
            if isinstance(self._source, soundfile.SoundFile):
                self._source.seek(start)
                samples = self._source.read(stop - start, always_2d=True)
            else:
                kind = _spool_type(self.description)
                self._source.seek(start * self.channels * kind.itemsize)
                data = self._source.read((stop - start) * self.channels * kind.itemsize)
                samples = np.frombuffer(data, kind).reshape(-1, self.channels).astype(np.float64)
        if len(samples) != stop - start:
            raise InputError("the file was cut short while it was being read")
        return samples


def read_audio(path: FilePath) -> tuple[np.ndarray, int]:
    """Read any audio file, or the sound of a video, as float samples and a rate in Hz.

    The shape is (samples,) for mono and (samples, channels) otherwise. A file that is cut off is read as far
    as it goes, with an AdditiveWarning.
    """
    with open_audio(path) as file:
        return file.layout.restore(file.read(0, file.length)), file.rate


@contextmanager
def open_audio(path: FilePath) -> Iterator[AudioFile]:
    """Open a file for reading in any order. Compressed audio is first decoded to a temporary file."""
    path = readable(path)
    with ExitStack() as stack:
        with blaming(path):
            file = _open_with_libsndfile(path, stack) or _open_with_ffmpeg(path, stack)
        if not file.length:
            raise InputError(f"{path}: holds no audio samples")
        if file.description.damaged:
            warn(f"{path}: seems to be cut off or damaged; using the {file.length / file.rate:.2f} s that can be read")
        try:
            yield file
        finally:
            with file.lock:  # after an error, a worker thread may still be reading
                stack.close()


def _open_with_libsndfile(path: Path, stack: ExitStack) -> AudioFile | None:
    with open(path, "rb") as raw:
        head = raw.read(3)
    if head == b"ID3" or head[0] == 0xFF:  # libsndfile guesses at the length of some MP3 files
        return None
    try:
        # By descriptor, so that the content decides the format and the name does not.
        file = stack.enter_context(soundfile.SoundFile(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))))
        if not 0 < file.frames < 1 << 48 or file.subtype.startswith("MPEG"):
            return None
        plain = file.subtype.startswith(_PLAIN_SAMPLES)
        tags = {name: value for name in TAGS if (value := getattr(file, name))}
        description = Description(file.samplerate, file.channels, file.subtype if plain else None, tags, _cut_off(file))
        _check(description)
        blocks = _blocks(file)
        if not plain:
            return _spool(description, blocks, stack)
        length = file.frames
        if file.format == "FLAC" or not file.subtype.startswith("PCM_"):
            length = sum(len(block) for block in _checked(blocks, file.samplerate))
        return AudioFile(description, length, file) if length == file.frames else None
    except soundfile.SoundFileError:
        return None


def _blocks(file: soundfile.SoundFile) -> Iterator[np.ndarray]:
    while len(block := file.read(_BLOCK, always_2d=True)):
        yield block


def _cut_off(file: soundfile.SoundFile) -> bool:
    """libsndfile mends a wrong length quietly, and notes it in its log."""
    sizes = re.findall(r"(?:data|SSND|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)", file.extra_info)
    unknown = range(0x7FFF0000, 0x80000001), range(0xFFFF0000, 1 << 32), range(1 << 62, 1 << 64)  # written to a pipe
    short = any(int(said) > int(real) + 8 and not any(int(said) in r for r in unknown) for said, real in sizes)
    return short or bool(re.search("end-of-stream|Junk after", file.extra_info, re.IGNORECASE))


def _open_with_ffmpeg(path: Path, stack: ExitStack) -> AudioFile:
    from .ffmpeg import Decoder

    with closing(Decoder(path)) as decoder:
        tags = {name: decoder.tags[name] for name in TAGS if name in decoder.tags}
        description = Description(decoder.rate, decoder.channels, decoder.subtype, tags)
        _check(description)
        file = _spool(description, decoder.blocks(), stack)
        description.damaged = decoder.damaged
        return file


def _check(description: Description) -> None:
    check_rate(description.rate)
    if not 0 < description.channels <= MAX_CHANNELS:
        raise InputError(f"has {description.channels} channels; from 1 to {MAX_CHANNELS} are supported")


def _checked(blocks: Iterable[np.ndarray], rate: int) -> Iterator[np.ndarray]:
    position = 0
    for block in blocks:
        check_samples(block, rate, position)
        position += len(block)
        yield block


def _spool_type(description: Description) -> np.dtype:
    return np.dtype(np.float64 if description.subtype in ("PCM_32", "DOUBLE") else np.float32)


def _spool(description: Description, blocks: Iterable[np.ndarray], stack: ExitStack) -> AudioFile:
    spool, length = stack.enter_context(tempfile.TemporaryFile()), 0  # noqa: SIM115
    for block in _checked(blocks, description.rate):
        spool.write(block.astype(_spool_type(description)).tobytes())
        length += len(block)
    return AudioFile(description, length, spool)
