"""This module writes audio files block by block. It chooses the encoder, and applies gain and quantization.

Afterwards it warns of any clipping, and of any metadata that the file did not get.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from ...errors import InputError, advice, check_choice, check_number, warn, warnings_to
from ...runtime.blocks import spans
from ...runtime.recording import ArrayRecording
from ..paths import FilePath, as_path, atomic_output, is_standard_stream, naming_file_in_errors
from ..streams import to_standard_output
from .description import Description
from .formats import BITS, FORMATS, LOSSY, VIDEO, dropped_metadata
from .sndfile import AuEncoder, OggEncoder, WavEncoder

_SUBTYPES_BY_BITS = {"16": "PCM_16", "24": "PCM_24", "32": "PCM_32", "float": "FLOAT"}
_DEFAULT_SUBTYPE = "PCM_24"
_MAX_GAIN_DB = 200
_BLOCK_SAMPLES = 1 << 14  # The Vorbis encoder overflows its stack on much larger blocks.
# These limit the list of names in one warning.
_MAX_LISTED_NAMES = 30
_MAX_NAME_CHARACTERS = 60
# A file with 32-bit sizes holds this many bytes of samples: 4 GB, less 64 MB for the header and metadata.
MAX_RIFF_SAMPLE_BYTES = (1 << 32) - (1 << 26)


@dataclass(frozen=True)
class SampleEncoding:
    """The bit depth and gain with which samples are stored. `bits` defaults to the input's depth, or else 24."""

    bits: int | str | None = None
    gain_db: float = 0.0

    def __post_init__(self) -> None:
        if self.bits is not None:
            check_choice("bits", str(self.bits), _SUBTYPES_BY_BITS)
        check_number("the output gain", self.gain_db, -_MAX_GAIN_DB, _MAX_GAIN_DB, "dB")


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
    with create_audio(path, description, recording.length, SampleEncoding(bits)) as writer:
        writer.write(recording.samples)


class AudioWriter:
    """A writer that applies the gain, quantizes for an integer format, and measures the peak and clipping."""

    def __init__(self, encoder: Any, gain_db: float) -> None:
        self._encoder, self._gain = encoder, 10 ** (gain_db / 20)
        self._bits = BITS[encoder.subtype] if encoder.subtype.startswith("PCM_") else 0  # 0 means that it takes floats.
        self.clipped, self.peak = 0, 0.0

    def write(self, samples: np.ndarray) -> None:
        """Write the next (samples, channels), with full scale at 1."""
        for start, stop in spans(len(samples), _BLOCK_SAMPLES):
            block = np.multiply(samples[start:stop], self._gain, dtype=np.float64, order="C")
            self.peak = max(self.peak, block.max(), -block.min())
            try:
                self._encoder.write(self._quantize(block) if self._bits else block)
            except (soundfile.SoundFileError, AssertionError):  # soundfile asserts that all samples were written.
                raise OSError(None, "the disk is full, or the file is too large for it") from None

    def _quantize(self, block: np.ndarray) -> np.ndarray:
        """Round and clip to the bit depth, without dither. Return the values in the top bits of int32."""
        scale = 2.0 ** (self._bits - 1)
        steps = np.rint(block * scale)
        if self.peak > 1:
            self.clipped += int(np.count_nonzero(np.abs(steps) > scale))
        return np.clip(steps, -scale, scale - 1).astype(np.int32) << (32 - self._bits)


def audio_suffix(path: FilePath) -> str:
    """Return the suffix of an audio output, or raise InputError if it names no format. "-" is written as WAV."""
    suffix = ".wav" if is_standard_stream(path) else as_path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{path}: cannot write audio as {suffix!r}; end the name in {', '.join(FORMATS)}")
    return suffix


@contextmanager
def create_audio(
    path: FilePath, description: Description, length: int, encoding: SampleEncoding
) -> Iterator[AudioWriter]:
    """Yield a writer for a file of `length` samples, with the format and metadata of `description`.

    The file appears only if the block succeeds. Then there is a warning for any clipping, and for metadata that is left
    out.
    """
    suffix = audio_suffix(path)
    dropped: list[str] = []
    with to_standard_output() if is_standard_stream(path) else atomic_output(path) as file:
        # An encoder names each thing that it drops with `report_dropped`. Those names go into one warning below.
        with naming_file_in_errors(path), warnings_to(dropped.append):
            encoder = _open_encoder(file, suffix, description, length, encoding.bits)
        writer = AudioWriter(encoder, encoding.gain_db)
        try:
            yield writer
        except BaseException:
            with suppress(Exception):
                encoder.abandon()
            raise
        with naming_file_in_errors(path):
            encoder.close()
        _check_disk_space(file)
    _warn_of_metadata(path, "this format drops", dropped + dropped_metadata(suffix, description))
    _warn_of_metadata(path, "left out, as no longer true:", description.stale)
    _warn_of_metadata(path, "not carried over:", description.not_copied)
    _warn_of_clipping(path, writer, encoding.gain_db, is_lossy=encoder.subtype not in BITS)


def _warn_of_metadata(path: FilePath, reason: str, names: Sequence[str]) -> None:
    """Warn that the named metadata is left out, if there is any.

    The names come from the input file and may be anything, so they are shortened, escaped and limited in number.
    """
    if not names:
        return
    shown = [
        name[:_MAX_NAME_CHARACTERS] if name.isprintable() else repr(name[:_MAX_NAME_CHARACTERS])
        for name in dict.fromkeys(names)
    ]
    listing = ", ".join(shown[:_MAX_LISTED_NAMES])
    if len(shown) > _MAX_LISTED_NAMES:
        listing += f" and {len(shown) - _MAX_LISTED_NAMES} more"
    warn(f"{path}: {reason} {listing}")


def _warn_of_clipping(path: FilePath, writer: AudioWriter, gain_db: float, is_lossy: bool) -> None:
    """Warn if samples were clipped, or if a lossy file peaks over full scale, and advise a gain that avoids it."""
    excess_tenths_db = math.ceil(200 * math.log10(max(writer.peak, 1)))  # Rounding up makes the advice sufficient.
    excess_db = excess_tenths_db / 10
    remedy = f"lower it with --output-gain {gain_db - excess_db:g}"
    if writer.clipped:
        finding = f"{path}: {writer.clipped:,} samples clipped, by up to {excess_db:g} dB"
        warn(advice(finding, "output_gain_db", f"write a WAV file with --bits float (bits='float'), or {remedy}"))
    elif excess_db and is_lossy:
        finding = f"{path}: peaks {excess_db:g} dB over full scale, so players will clip it"
        warn(advice(finding, "output_gain_db", remedy))


def stores_floats(path: FilePath, description: Description, bits: int | str | None) -> bool:
    """Return whether the output will store floats, so that samples beyond full scale are not clipped."""
    if (suffix := audio_suffix(path)) in VIDEO:
        from .video import choose_codec

        _, subtype = choose_codec(suffix, _requested_subtype(bits), description)
    else:
        subtype = _choose_subtype(suffix, description.subtype, bits)
    return subtype in ("FLOAT", "DOUBLE")


def depths_of(suffix: str) -> list[str]:
    """Return the values of `bits` that an audio format can hold."""
    if suffix in LOSSY:
        return []
    container = FORMATS[suffix].container
    return [bits for bits, subtype in _SUBTYPES_BY_BITS.items() if soundfile.check_format(container, subtype)]


def _requested_subtype(bits: int | str | None) -> str | None:
    """Return libsndfile's name for the bit depth that the user asked for, if any."""
    return None if bits is None else _SUBTYPES_BY_BITS[str(bits)]


def _choose_subtype(suffix: str, input_subtype: str | None, bits: int | str | None) -> str:
    """Return the sample format for an audio file: the one asked for, or else the input's, or else the default."""
    container = FORMATS[suffix].container
    if requested := _requested_subtype(bits):
        if suffix in LOSSY or not soundfile.check_format(container, requested):
            raise InputError(f"a {suffix} file cannot hold bits={bits}; write .wav instead")
        return requested
    if suffix in LOSSY:
        return LOSSY[suffix]
    eight_bit = ["PCM_S8", "PCM_U8"]  # Some containers have only signed 8-bit samples, and some only unsigned.
    candidates = eight_bit if input_subtype in eight_bit else [input_subtype or _DEFAULT_SUBTYPE]
    return next((subtype for subtype in candidates if soundfile.check_format(container, subtype)), _DEFAULT_SUBTYPE)


def _open_encoder(file: BinaryIO, suffix: str, description: Description, length: int, bits: int | str | None) -> Any:
    """Return the encoder for a format. It has a `subtype`, and the methods `write`, `close` and `abandon`.

    FFmpeg is slow to load, so the encoders that use it are imported only when they are needed.
    """
    if suffix in VIDEO:
        from .video import VideoEncoder

        return VideoEncoder(file, suffix, _requested_subtype(bits), description)
    container, subtype = FORMATS[suffix].container, _choose_subtype(suffix, description.subtype, bits)
    was_apple_lossless = description.origin and description.origin.codec == "alac"
    if suffix == ".m4a" and was_apple_lossless and description.channels <= 2:
        subtype = "PCM_16" if description.subtype == "PCM_16" else "PCM_24"  # The output is then lossless too.
    large = length * description.channels * BITS.get(subtype, 0) // 8 > MAX_RIFF_SAMPLE_BYTES
    if large and container in ("AIFF", "AU"):
        raise InputError(f"a {suffix} file cannot exceed 4 GB; write .wav, .w64 or .flac instead")
    if container == "WAV":
        return WavEncoder(file, subtype, description, large)
    if container == "OGG":
        return OggEncoder(file, suffix, subtype, description)
    if container == "AU":
        return AuEncoder(file, suffix, subtype, description)
    from .ffmpeg_encoders import FileEncoder

    return FileEncoder(file, suffix, subtype, description)


def _check_disk_space(file: BinaryIO) -> None:
    """Raise OSError if the disk is full, by writing one more byte and removing it again.

    Encoders report no error from their last write, which they make on closing. If that met a full disk, so will this
    one.
    """
    file.flush()
    size = os.lseek(file.fileno(), 0, os.SEEK_END)
    os.write(file.fileno(), b"\0")
    os.ftruncate(file.fileno(), size)
