"""Encoding through FFmpeg, for the formats whose speakers, tags or codec libsndfile cannot write."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from typing import Any, BinaryIO, cast

import av
import numpy as np

from . import chunks
from .description import Description
from .formats import FORMATS, cannot_hold
from .markers import NAMES, Chunk
from .speakers import Speakers, fixed_layout, mask_of, usual
from .tagging import id3, mp4, vorbis
from .tags import write_labels

PCM = {
    "PCM_U8": "u8",
    "PCM_S8": "s8",
    "PCM_16": "s16",
    "PCM_24": "s24",
    "PCM_32": "s32",
    "FLOAT": "f32",
    "DOUBLE": "f64",
}
_LOSSY = {
    "aac": ("aac", 128_000),
    "libopus": ("ogg", 96_000),
    "libmp3lame": ("plain", 96_000),
}  # layouts; bit/s a channel
_MP3_KBITS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_LOW_MP3_KBITS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)  # under 32 kHz
_MAX_AAC_BITS, _MAX_OPUS_RATE, _OPUS_RATE = 6, 256_000, 48_000  # a sample; bit/s a channel; Hz
_FLAC_HEAD = 1 << 16  # bytes, which FFmpeg's blocks and padding are well within
_RATE_SLACK = 0.97  # a measured bit rate lies a little over the one that was set


def pcm_codec(subtype: str, order: str) -> str:
    return f"pcm_{PCM[subtype]}{order * (not subtype.endswith('8'))}"


def _bit_rate(codec: str, like: Description) -> int:
    """That of a lossy input, as nearly as the codec has it."""
    wanted = like.bit_rate or _LOSSY[codec][1] * like.channels
    if codec == "libmp3lame":
        rates = _MP3_KBITS if like.rate >= 32000 else _LOW_MP3_KBITS
        return 1000 * next((kbits for kbits in rates if 1000 * kbits >= _RATE_SLACK * wanted), rates[-1])
    most = _MAX_AAC_BITS * like.rate if codec == "aac" else _MAX_OPUS_RATE
    return min(max(wanted, 8000 * like.channels), most * like.channels)


class SoundStream:
    """A stream of a container that takes blocks as the audio writer gives them: floats, or integers in 32 bits."""

    def __init__(self, container: Any, suffix: str, codec: str, subtype: str, like: Description) -> None:
        speakers: Speakers | None = like.speakers or (
            usual(like.channels) if codec == "flac" or like.channels <= 2 else None
        )
        rate, options = _OPUS_RATE if codec == "libopus" else like.rate, {}
        rates, most = (
            av.Codec(codec, "w").audio_rates,
            2 if codec == "libmp3lame" else 8 if not codec.startswith("pcm") else 64,
        )
        if (rates and rate not in rates) or like.channels > most:
            raise cannot_hold(suffix, like)
        if codec in _LOSSY:
            speakers = fixed_layout(_LOSSY[codec][0], like.speakers, like.channels, suffix)
            options["bit_rate"] = _bit_rate(codec, like)
        self._layout, self._rate, self.position = "+".join(speakers or [f"{like.channels} channels"]), like.rate, 0
        self.stream = container.add_stream(codec, rate=rate, layout=self._layout, **options)
        if codec in ("flac", "alac"):
            self.stream.codec_context.format = ("s32" if subtype == "PCM_24" else "s16") + "p" * (codec == "alac")
        elif codec == "libopus":
            self.stream.codec_context.format = "flt"
        self.stream.time_base = Fraction(1, rate)

    def encode(self, block: np.ndarray | None) -> list[Any]:
        """None ends the stream."""
        if block is None:
            return self.stream.encode(None)
        form = "s32" if block.dtype == np.int32 else "dbl"
        frame = av.AudioFrame.from_ndarray(block.reshape(1, -1), format=form, layout=self._layout)
        frame.rate, frame.pts, frame.time_base = self._rate, self.position, Fraction(1, self._rate)
        self.position += len(block)
        return self.stream.encode(frame)


class Sink:
    """A file for FFmpeg to write to. av prints an error that is raised within FFmpeg, so this holds it back."""

    def __init__(self, file: BinaryIO, start: int = 0) -> None:
        self._file, self._start = file, file.seek(start)  # what lies before the start is kept for tags
        self._error: OSError | None = None

    def write(self, data: bytes) -> int:
        return self._try(self._file.write, data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return max(self._try(self._file.seek, offset + self._start * (whence == 0), whence) - self._start, 0)

    def tell(self) -> int:
        return max(self._try(self._file.tell) - self._start, 0)

    def _try(self, action: Callable[..., int], *arguments: Any) -> int:
        try:
            return 0 if self._error else action(*arguments)
        except OSError as error:
            self._error = error
            return 0

    @contextmanager
    def checked(self) -> Iterator[None]:
        try:
            yield
        finally:
            if self._error:
                raise self._error


def open_output(sink: Sink, muxer: str, rate: int) -> Any:
    options = {"id3v2_version": "0"} if muxer == "mp3" else {}
    if muxer in ("m4a", "mp4", "mov"):  # or the length would be kept only to the millisecond
        options = {"movie_timescale": str(rate)}
    if muxer == "m4a":
        muxer, options["brand"] = "mp4", "M4A "
    return av.open(cast(BinaryIO, sink), "w", format=muxer, options=options)


class FileEncoder:
    """FLAC, AIFF, CAF, W64, MP3 and M4A."""

    def __init__(self, file: BinaryIO, suffix: str, subtype: str, like: Description) -> None:
        form, self.subtype, self._file = FORMATS[suffix], subtype, file
        self._markers = [chunk for chunk in like.chunks if chunk.name in NAMES.get(form.container, ())]
        codec = {".flac": "flac", ".mp3": "libmp3lame", ".m4a": "aac" if subtype == "AAC" else "alac"}.get(suffix)
        codec = codec or pcm_codec(subtype, "le" if suffix == ".w64" else "be")
        self._like, self._suffix = like, suffix
        self._id3 = id3.block_of(like) if suffix == ".mp3" else b""
        self._blocks = vorbis.flac_blocks_of(like) if suffix == ".flac" else []
        self._start = len(self._id3) + sum(4 + len(data) for _, data in self._blocks)
        self._sink = Sink(file, self._start)
        self._container = open_output(self._sink, form.muxer, like.rate)
        self._sound = SoundStream(self._container, suffix, codec, subtype, like)
        # FFmpeg names 7.1 in these two by a tag that swaps its side and back pairs.
        self._speakers = like.speakers if form.container in ("AIFF", "CAF") and like.channels > 2 else None
        if suffix not in (".mp3", ".flac"):
            write_labels(self._container, like)
        if form.container == "AIFF":
            self._markers += [Chunk(b"ID3 ", block)] if (block := id3.block_of(like)) else []
        try:
            self._container.start_encoding()
        except av.ArgumentError:
            raise cannot_hold(suffix, like) from None

    def write(self, block: np.ndarray) -> None:
        with self._sink.checked():
            self._container.mux(self._sound.encode(block))

    def close(self) -> None:
        with self._sink.checked():
            self._container.mux(self._sound.encode(None))
            self._container.close()
        self._label()
        if self._speakers:
            chunks.set_mask(self._file, mask_of(self._speakers))
        if self._markers:
            chunks.append(self._file, self._markers)

    def _label(self) -> None:
        head = self._id3
        if self._suffix == ".m4a":
            mp4.label(self._file, self._like)
        elif self._suffix == ".flac":
            self._file.seek(self._start)
            head = vorbis.flac_head(self._file.read(_FLAC_HEAD), self._blocks)
        self._file.seek(0)
        self._file.write(head)

    def abandon(self) -> None:
        with suppress(av.FFmpegError):
            self._container.close()
