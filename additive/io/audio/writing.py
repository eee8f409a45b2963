"""Writing audio files, block by block."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from ...errors import InputError, check_choice, check_number, warn
from ...runtime.blocks import spans
from ...runtime.recording import ArrayRecording
from ..paths import FilePath, as_path, blaming, replacing
from .reading import Description

FORMATS = {
    ".wav": "WAV",
    ".flac": "FLAC",
    ".aiff": "AIFF",
    ".aif": "AIFF",
    ".caf": "CAF",
    ".w64": "W64",
    ".au": "AU",
    ".ogg": "OGG",
    ".opus": "OGG",
    ".mp3": "MP3",
    ".m4a": "M4A",
}
LOSSY = {".ogg": "VORBIS", ".opus": "OPUS", ".mp3": "MPEG_LAYER_III", ".m4a": "AAC"}
_LIMITS = {
    ".opus": " (its rates are 8, 12, 16, 24 and 48 kHz)",
    ".mp3": " (it has up to 2 channels, at the usual rates from 8 to 48 kHz)",
    ".flac": " (it has up to 8 channels)",
}
_DEPTHS = {"16": "PCM_16", "24": "PCM_24", "32": "PCM_32", "float": "FLOAT"}
_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "FLOAT": 32, "DOUBLE": 64}
_SYSTEM_ERROR = 2  # libsndfile's code
RIFF_LIMIT = (1 << 32) - (1 << 20)  # bytes of samples that leave room for the header


@dataclass(frozen=True)
class Encoding:
    """How the caller wants samples stored. `bits` defaults to the input's depth, or else 24."""

    bits: int | str | None = None
    gain_db: float = 0.0

    def __post_init__(self) -> None:
        if self.bits is not None:
            check_choice("bits", str(self.bits), _DEPTHS)
        check_number("the output gain", self.gain_db, -200, 200, "dB")


def write_audio(path: FilePath, audio: ArrayLike, rate: int, *, bits: int | str | None = None) -> None:
    """Write audio in the format that the suffix names. `bits` is 16, 24 (the default), 32 or "float".

    The file appears whole or not at all. Samples too large for an integer format are clipped, with an AdditiveWarning.
    """
    recording = ArrayRecording(audio, rate)
    description = Description(recording.rate, recording.channels, None)
    with create_audio(path, description, recording.length, Encoding(bits)) as writer:
        writer.write(recording.samples)


class AudioWriter:
    """Quantises blocks of (samples, channels), and counts what clips."""

    def __init__(self, encoder: Any, subtype: str, gain_db: float) -> None:
        self._encoder, self._gain = encoder, 10 ** (gain_db / 20)
        self._bits = _BITS[subtype] if subtype.startswith("PCM_") else 0
        self.clipped, self.peak = 0, 0.0

    def write(self, samples: np.ndarray) -> None:
        for start, stop in spans(len(samples), 1 << 14):  # the Vorbis encoder overflows its stack on more
            block = np.multiply(samples[start:stop], self._gain, dtype=np.float64, order="C")
            try:
                self._encoder.write(self._quantise(block) if self._bits else block)
            except (soundfile.SoundFileError, AssertionError):
                raise OSError(None, "the disk is full, or the file is too large for it") from None

    def _quantise(self, block: np.ndarray) -> np.ndarray:
        scale = 2.0 ** (self._bits - 1)
        steps = np.rint(block * scale)
        self.peak = max(self.peak, block.max(), -block.min())
        if self.peak > 1:
            self.clipped += int(np.count_nonzero(np.abs(steps) > scale))
        return np.clip(steps, -scale, scale - 1).astype(np.int32) << (32 - self._bits)


def audio_suffix(path: FilePath) -> str:
    suffix = as_path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{path}: cannot write audio as {suffix!r}; end the name in {', '.join(FORMATS)}")
    return suffix


@contextmanager
def create_audio(path: FilePath, like: Description, length: int, encoding: Encoding) -> Iterator[AudioWriter]:
    """Write `length` samples with the rate, channels, depth and tags of `like`, as far as the format allows."""
    suffix = audio_suffix(path)
    with replacing(path) as file:
        with blaming(path):
            subtype = _subtype(suffix, like.subtype, encoding.bits)
            encoder = _encoder(file, suffix, subtype, like, length)
        writer = AudioWriter(encoder, subtype, encoding.gain_db)
        try:
            yield writer
        except BaseException:
            with suppress(Exception):
                encoder.close()
            raise
        encoder.close()
        _check_room(file)
    if writer.clipped:
        excess = math.ceil(200 * math.log10(writer.peak)) / 10
        warn(
            f"{path}: {writer.clipped:,} samples clipped, by up to {excess:g} dB; write a WAV file with --bits float "
            f"(bits='float'), or lower it with --output-gain {encoding.gain_db - excess:g}"
        )


def _subtype(suffix: str, inherited: str | None, bits: int | str | None) -> str:
    if bits is not None:
        if suffix in LOSSY or not soundfile.check_format(FORMATS[suffix], _DEPTHS[str(bits)]):
            raise InputError(f"a {suffix} file cannot hold bits={bits}; write .wav instead")
        return _DEPTHS[str(bits)]
    if suffix in LOSSY:
        return LOSSY[suffix]
    wishes = ["PCM_S8", "PCM_U8"] if inherited in ("PCM_S8", "PCM_U8") else [inherited or "PCM_24"]
    return next((wish for wish in wishes if soundfile.check_format(FORMATS[suffix], wish)), "PCM_24")


def _encoder(file: BinaryIO, suffix: str, subtype: str, like: Description, length: int) -> Any:
    container = FORMATS[suffix]
    if container == "M4A":
        from .ffmpeg import AacEncoder

        return AacEncoder(file, like.rate, like.channels, like.tags)
    if container in ("WAV", "AIFF", "AU") and length * like.channels * _BITS[subtype] // 8 > RIFF_LIMIT:
        if container != "WAV":
            raise InputError(f"a {suffix} file cannot exceed 4 GB; write .wav, .w64 or .flac instead")
        container = "RF64"
    try:
        encoder = soundfile.SoundFile(os.dup(file.fileno()), "w", like.rate, like.channels, subtype, format=container)
    except soundfile.LibsndfileError as error:
        if error.code == _SYSTEM_ERROR:
            raise OSError(None, "the disk is full, or failing") from None
        limits = _LIMITS.get(suffix, "")
        raise InputError(
            f"a {suffix} file cannot hold {like.channels} channel(s) at {like.rate} Hz{limits}; write .wav instead"
        ) from None
    for name, value in like.tags.items():
        with suppress(soundfile.SoundFileError):  # W64 and AU hold no tags
            setattr(encoder, name, value)
    return encoder


def _check_room(file: BinaryIO) -> None:
    """Encoders report no errors from their last write, made on closing. If it met a full disk, so will one more."""
    file.flush()
    size = os.lseek(file.fileno(), 0, os.SEEK_END)
    os.write(file.fileno(), b"\0")
    os.ftruncate(file.fileno(), size)
