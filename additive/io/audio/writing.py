"""Writing audio files, block by block."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from ...errors import InputError, advice, check_choice, check_number, warn, warnings_to
from ...runtime.blocks import spans
from ...runtime.recording import ArrayRecording
from ..paths import FilePath, as_path, blaming, is_standard, replacing
from ..streams import to_standard_output
from .description import Description
from .formats import BITS, FORMATS, LOSSY, VIDEO, losses
from .sndfile import AuEncoder, OggEncoder, WavEncoder

_DEPTHS = {"16": "PCM_16", "24": "PCM_24", "32": "PCM_32", "float": "FLOAT"}
_MOST_NAMES, _NAME_LENGTH = 30, 60  # in one warning
RIFF_LIMIT = (1 << 32) - (1 << 26)  # bytes of samples that leave room for the header, markers and cover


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
    """Write an audio file, which appears whole or not at all.

    Samples too large for an integer format are clipped, with an `AdditiveWarning`.

    Args:
        path: The file, in the format that its suffix names. Its folder is made if need be.
        audio: Samples, as (samples,) or (samples, channels), with full scale at 1.
        rate: Their sample rate, in Hz.
        bits: 16, 24, 32 or "float". By default 24.

    Example:
        >>> additive.write_audio("out/silence.flac", np.zeros(8000), 8000, bits=16)
        >>> additive.read_audio("out/silence.flac")[0].shape
        (8000,)
    """
    recording = ArrayRecording(audio, rate)
    description = Description(recording.rate, recording.channels, None)
    with create_audio(path, description, recording.length, Encoding(bits)) as writer:
        writer.write(recording.samples)


class AudioWriter:
    """Quantises blocks of (samples, channels), and counts what passes full scale."""

    def __init__(self, encoder: Any, gain_db: float) -> None:
        self._encoder, self._gain = encoder, 10 ** (gain_db / 20)
        self._bits = BITS[encoder.subtype] if encoder.subtype.startswith("PCM_") else 0
        self.clipped, self.peak = 0, 0.0

    def write(self, samples: np.ndarray) -> None:
        for start, stop in spans(len(samples), 1 << 14):  # the Vorbis encoder overflows its stack on more
            block = np.multiply(samples[start:stop], self._gain, dtype=np.float64, order="C")
            self.peak = max(self.peak, block.max(), -block.min())
            try:
                self._encoder.write(self._quantise(block) if self._bits else block)
            except (soundfile.SoundFileError, AssertionError):
                raise OSError(None, "the disk is full, or the file is too large for it") from None

    def _quantise(self, block: np.ndarray) -> np.ndarray:
        scale = 2.0 ** (self._bits - 1)
        steps = np.rint(block * scale)
        if self.peak > 1:
            self.clipped += int(np.count_nonzero(np.abs(steps) > scale))
        return np.clip(steps, -scale, scale - 1).astype(np.int32) << (32 - self._bits)


def audio_suffix(path: FilePath) -> str:
    suffix = ".wav" if is_standard(path) else as_path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{path}: cannot write audio as {suffix!r}; end the name in {', '.join(FORMATS)}")
    return suffix


@contextmanager
def create_audio(path: FilePath, like: Description, length: int, encoding: Encoding) -> Iterator[AudioWriter]:
    """Write `length` samples with all that `like` describes, and warn of what the format cannot hold."""
    suffix = audio_suffix(path)
    lost: list[str] = []
    with to_standard_output() if is_standard(path) else replacing(path) as file:
        with blaming(path), warnings_to(lost.append):
            encoder = _encoder(file, suffix, like, length, encoding.bits)
        writer = AudioWriter(encoder, encoding.gain_db)
        try:
            yield writer
        except BaseException:
            with suppress(Exception):
                encoder.abandon()
            raise
        with blaming(path):
            encoder.close()
        _check_room(file)
    for verdict, names in (
        ("this format drops", lost + losses(suffix, like)),
        ("left out, as no longer true:", like.untrue),
        ("not carried over:", like.unread),
    ):
        if names:
            warn(f"{path}: {verdict} {_listed(names)}")
    excess = math.ceil(200 * math.log10(max(writer.peak, 1))) / 10
    lower = f"lower it with --output-gain {encoding.gain_db - excess:g}"
    if writer.clipped:
        finding = f"{path}: {writer.clipped:,} samples clipped, by up to {excess:g} dB"
        warn(advice(finding, "output_gain_db", f"write a WAV file with --bits float (bits='float'), or {lower}"))
    elif excess and encoder.subtype not in BITS:
        warn(advice(f"{path}: peaks {excess:g} dB over full scale, so players will clip it", "output_gain_db", lower))


def _listed(names: Iterable[str]) -> str:
    """They come from the file, so they may be anything."""
    shown = [name[:_NAME_LENGTH] if name.isprintable() else repr(name[:_NAME_LENGTH]) for name in dict.fromkeys(names)]
    return ", ".join(shown[:_MOST_NAMES]) + f" and {len(shown) - _MOST_NAMES} more" * (len(shown) > _MOST_NAMES)


def holds_overs(path: FilePath, like: Description, bits: int | str | None) -> bool:
    """Whether samples past full scale will come through."""
    if (suffix := audio_suffix(path)) in VIDEO:
        from .video import codec_for

        return codec_for(suffix, None if bits is None else _DEPTHS[str(bits)], like)[1] in ("FLOAT", "DOUBLE")
    return _subtype(suffix, like.subtype, bits) in ("FLOAT", "DOUBLE")


def _subtype(suffix: str, inherited: str | None, bits: int | str | None) -> str:
    container = FORMATS[suffix].container
    if bits is not None:
        if suffix in LOSSY or not soundfile.check_format(container, _DEPTHS[str(bits)]):
            raise InputError(f"a {suffix} file cannot hold bits={bits}; write .wav instead")
        return _DEPTHS[str(bits)]
    if suffix in LOSSY:
        return LOSSY[suffix]
    wishes = ["PCM_S8", "PCM_U8"] if inherited in ("PCM_S8", "PCM_U8") else [inherited or "PCM_24"]
    return next((wish for wish in wishes if soundfile.check_format(container, wish)), "PCM_24")


def _encoder(file: BinaryIO, suffix: str, like: Description, length: int, bits: int | str | None) -> Any:
    if suffix in VIDEO:
        from .video import VideoEncoder  # FFmpeg takes a while to load

        return VideoEncoder(file, suffix, None if bits is None else _DEPTHS[str(bits)], like)
    container, subtype = FORMATS[suffix].container, _subtype(suffix, like.subtype, bits)
    if suffix == ".m4a" and like.origin and like.origin.codec == "alac" and like.channels <= 2:
        subtype = "PCM_16" if like.subtype == "PCM_16" else "PCM_24"  # Apple Lossless stays lossless
    large = length * like.channels * BITS.get(subtype, 0) // 8 > RIFF_LIMIT
    if large and container in ("AIFF", "AU"):
        raise InputError(f"a {suffix} file cannot exceed 4 GB; write .wav, .w64 or .flac instead")
    if container == "WAV":
        return WavEncoder(file, subtype, like, large)
    if container in ("OGG", "AU"):
        return (OggEncoder if container == "OGG" else AuEncoder)(file, suffix, subtype, like)
    from .encoding import FileEncoder

    return FileEncoder(file, suffix, subtype, like)


def _check_room(file: BinaryIO) -> None:
    """Encoders report no errors from their last write, made on closing. If it met a full disk, so will one more."""
    file.flush()
    size = os.lseek(file.fileno(), 0, os.SEEK_END)
    os.write(file.fileno(), b"\0")
    os.ftruncate(file.fileno(), size)
