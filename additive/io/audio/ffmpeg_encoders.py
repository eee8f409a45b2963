"""This module encodes through FFmpeg the formats whose speakers, tags or codec libsndfile cannot write."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import Any, BinaryIO, NamedTuple, cast

import av
import numpy as np

from . import chunks
from .description import Description
from .ffmpeg_metadata import write_metadata
from .formats import FORMATS, unsupported_audio_error
from .production_chunks import COPIED_CHUNKS, Chunk
from .speakers import Speakers, channel_mask, default_speakers, supported_layout
from .tagging import id3, mp4, vorbis

# This maps libsndfile's names for sample formats to FFmpeg's.
_PCM_FORMATS = {
    "PCM_U8": "u8",
    "PCM_S8": "s8",
    "PCM_16": "s16",
    "PCM_24": "s24",
    "PCM_32": "s32",
    "FLOAT": "f32",
    "DOUBLE": "f64",
}


class _LossyCodec(NamedTuple):
    """The settings of a lossy codec."""

    layout_set: str  # This names the speaker layouts that it can hold; see speakers.py.
    default_bit_rate: int  # This is in bit/s for each channel.


_LOSSY_CODECS = {
    "aac": _LossyCodec("aac", 128_000),
    "libopus": _LossyCodec("ogg", 96_000),
    "libmp3lame": _LossyCodec("mono or stereo", 96_000),
}
# MP3 has only these bit rates, in kbit/s. The second set is for the low sample rates of MPEG-2.
_MPEG1_KILOBIT_RATES = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_MPEG2_KILOBIT_RATES = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_MPEG1_MIN_SAMPLE_RATE = 32_000
_NOMINAL_BIT_RATE_SHARE = 0.97  # A measured bit rate lies a little over the nominal one, so this share of it is enough.
# These three limits are for each channel.
_MIN_BIT_RATE = 8000
_MAX_OPUS_BIT_RATE = 256_000
_MAX_AAC_BITS_PER_SAMPLE = 6
_OPUS_SAMPLE_RATE = 48_000
_MAX_MP3_CHANNELS = 2
_MAX_COMPRESSED_CHANNELS = 8
_MAX_PCM_CHANNELS = 64
_MAX_FLAC_HEADER_BYTES = 1 << 16  # FFmpeg's metadata blocks and padding are well within this size.


def pcm_codec(subtype: str, byte_order: str) -> str:
    """Return FFmpeg's codec for one of libsndfile's subtypes. `byte_order` is "le" or "be"."""
    is_one_byte = subtype.endswith("8")
    return f"pcm_{_PCM_FORMATS[subtype]}{'' if is_one_byte else byte_order}"


def _bit_rate(codec: str, description: Description) -> int:
    """Return the bit/s to encode at: a lossy input's or else the default, as nearly as the codec allows."""
    rate, channels = description.rate, description.channels
    wanted = description.bit_rate or _LOSSY_CODECS[codec].default_bit_rate * channels
    if codec == "libmp3lame":
        choices = _MPEG1_KILOBIT_RATES if rate >= _MPEG1_MIN_SAMPLE_RATE else _MPEG2_KILOBIT_RATES
        high_enough = (kilobits for kilobits in choices if 1000 * kilobits >= _NOMINAL_BIT_RATE_SHARE * wanted)
        return 1000 * next(high_enough, choices[-1])
    highest = _MAX_AAC_BITS_PER_SAMPLE * rate if codec == "aac" else _MAX_OPUS_BIT_RATE
    return min(max(wanted, _MIN_BIT_RATE * channels), highest * channels)


def _max_channels(codec: str) -> int:
    if codec.startswith("pcm"):
        return _MAX_PCM_CHANNELS
    return _MAX_MP3_CHANNELS if codec == "libmp3lame" else _MAX_COMPRESSED_CHANNELS


def _output_speakers(codec: str, suffix: str, description: Description) -> Speakers | None:
    """Return the speakers to declare for a stream, or None to leave its channels unnamed."""
    if codec in _LOSSY_CODECS:
        return supported_layout(_LOSSY_CODECS[codec].layout_set, description.speakers, description.channels, suffix)
    if description.speakers:
        return description.speakers
    return default_speakers(description.channels) if codec == "flac" or description.channels <= 2 else None


class AudioStream:
    """An audio stream that is added to an FFmpeg container, with its encoder."""

    def __init__(self, container: Any, suffix: str, codec: str, subtype: str, description: Description) -> None:
        rate = _OPUS_SAMPLE_RATE if codec == "libopus" else description.rate
        allowed_rates = av.Codec(codec, "w").audio_rates
        if (allowed_rates and rate not in allowed_rates) or description.channels > _max_channels(codec):
            raise unsupported_audio_error(suffix, description)
        speakers = _output_speakers(codec, suffix, description)
        options = {"bit_rate": _bit_rate(codec, description)} if codec in _LOSSY_CODECS else {}
        self._layout = "+".join(speakers) if speakers else f"{description.channels} channels"
        self._rate = description.rate
        self.position = 0  # This counts the samples so far, at the input's rate.
        self.stream = container.add_stream(codec, rate=rate, layout=self._layout, **options)
        if codec in ("flac", "alac"):
            integers = "s32" if subtype == "PCM_24" else "s16"
            self.stream.codec_context.format = f"{integers}p" if codec == "alac" else integers  # "p" means planar.
        elif codec == "libopus":
            self.stream.codec_context.format = "flt"
        self.stream.time_base = Fraction(1, rate)

    def encode(self, block: np.ndarray | None) -> list[Any]:
        """Encode (samples, channels) of float64 or int32, and return the finished packets. None ends the stream."""
        if block is None:
            return self.stream.encode(None)
        sample_format = "s32" if block.dtype == np.int32 else "dbl"
        frame = av.AudioFrame.from_ndarray(block.reshape(1, -1), format=sample_format, layout=self._layout)
        frame.rate, frame.pts, frame.time_base = self._rate, self.position, Fraction(1, self._rate)
        self.position += len(block)
        return self.stream.encode(frame)


class OutputFile:
    """A file for FFmpeg to write to, which hides its first `start` bytes so that tags can go there later.

    PyAV only prints an error that is raised inside FFmpeg. So it is kept here, and `raising_errors` raises it.
    """

    def __init__(self, file: BinaryIO, start: int = 0) -> None:
        self._file, self._start = file, file.seek(start)
        self._error: OSError | None = None

    def write(self, data: bytes) -> int:
        return self._try(self._file.write, data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_SET:
            offset += self._start
        return max(self._try(self._file.seek, offset, whence) - self._start, 0)

    def tell(self) -> int:
        return max(self._try(self._file.tell) - self._start, 0)

    def _try(self, action: Callable[..., int], *arguments: Any) -> int:
        """Call a method of the file, and keep any error. After an error, do nothing and return 0."""
        try:
            return 0 if self._error else action(*arguments)
        except OSError as error:
            self._error = error
            return 0

    @contextmanager
    def raising_errors(self) -> Iterator[None]:
        """Raise, at the end of the block, any error that the file has had."""
        try:
            yield
        finally:
            if self._error:
                raise self._error


def open_output(output: OutputFile, muxer: str, rate: int) -> Any:
    """Open an FFmpeg container for writing."""
    options = {}
    if muxer == "mp3":
        options["id3v2_version"] = "0"  # This turns off FFmpeg's ID3 tag, since we write our own.
    if muxer in ("m4a", "mp4", "mov"):
        options["movie_timescale"] = str(rate)  # By default, the length is kept only to the millisecond.
    if muxer == "m4a":
        muxer, options["brand"] = "mp4", "M4A "
    return av.open(cast(BinaryIO, output), "w", format=muxer, options=options)


def _file_codec(suffix: str, subtype: str) -> str:
    """Return FFmpeg's codec for an audio file."""
    if suffix == ".flac":
        return "flac"
    if suffix == ".mp3":
        return "libmp3lame"
    if suffix == ".m4a":
        return "aac" if subtype == "AAC" else "alac"
    return pcm_codec(subtype, "le" if suffix == ".w64" else "be")


class FileEncoder:
    """An encoder for FLAC, AIFF, CAF, W64, MP3 and M4A files.

    FFmpeg writes the audio. When it has finished, the tags, speakers and copied chunks are patched into the file.
    """

    def __init__(self, file: BinaryIO, suffix: str, subtype: str, description: Description) -> None:
        self.subtype, self._file, self._description, self._suffix = subtype, file, description, suffix
        container_name, muxer = FORMATS[suffix].container, FORMATS[suffix].muxer
        self._chunks = [chunk for chunk in description.chunks if chunk.name in COPIED_CHUNKS.get(container_name, ())]
        # MP3 and FLAC have their tags before the audio, so room is left for them.
        self._id3 = id3.build_block(description) if suffix == ".mp3" else b""
        self._flac_blocks = vorbis.build_flac_blocks(description) if suffix == ".flac" else []
        self._tag_bytes = len(self._id3) + vorbis.flac_blocks_size(self._flac_blocks)
        self._output = OutputFile(file, self._tag_bytes)
        self._container = open_output(self._output, muxer, description.rate)
        self._audio = AudioStream(self._container, suffix, _file_codec(suffix, subtype), subtype, description)
        # In AIFF and CAF, FFmpeg declares 7.1 with its side and back pairs swapped, so the speakers are written again.
        rewrites_speakers = container_name in ("AIFF", "CAF") and description.channels > 2
        self._speakers = description.speakers if rewrites_speakers else None
        if suffix not in (".mp3", ".flac"):
            write_metadata(self._container, description)
        if container_name == "AIFF" and (block := id3.build_block(description)):
            self._chunks.append(Chunk(b"ID3 ", block))
        try:
            self._container.start_encoding()
        except av.ArgumentError:
            raise unsupported_audio_error(suffix, description) from None

    def write(self, block: np.ndarray) -> None:
        with self._output.raising_errors():
            self._container.mux(self._audio.encode(block))

    def close(self) -> None:
        """Finish the audio, and add the metadata."""
        with self._output.raising_errors():
            self._container.mux(self._audio.encode(None))
            self._container.close()
        self._write_tags()
        if self._speakers:
            chunks.set_channel_mask(self._file, channel_mask(self._speakers))
        if self._chunks:
            chunks.append(self._file, self._chunks)

    def _write_tags(self) -> None:
        """Write the tags of a finished MP3, M4A or FLAC file."""
        header = self._id3
        if self._suffix == ".m4a":
            mp4.write_tags(self._file, self._description)
        elif self._suffix == ".flac":
            self._file.seek(self._tag_bytes)
            header = vorbis.rebuild_flac_header(self._file.read(_MAX_FLAC_HEADER_BYTES), self._flac_blocks)
        self._file.seek(0)
        self._file.write(header)

    def abandon(self) -> None:
        """Release the encoder after an error, without finishing the file."""
        with suppress(av.FFmpegError):
            self._container.close()
