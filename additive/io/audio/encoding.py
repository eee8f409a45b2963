"""Encoding through FFmpeg, for the formats whose speakers, tags or codec libsndfile cannot write."""

import io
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
from .tags import add_cover, chapter_comments, cover_comment, id3_size, write_labels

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
            self.stream.format = ("s32" if subtype == "PCM_24" else "s16") + "p" * (codec == "alac")
        elif codec == "libopus":
            self.stream.format = "flt"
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

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._error: OSError | None = None

    def write(self, data: bytes) -> int:
        return self._try(self._file.write, data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._try(self._file.seek, offset, whence)

    def tell(self) -> int:
        return self._try(self._file.tell)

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
    options = {"id3v2_version": "3"} if muxer == "mp3" else {}
    if muxer in ("m4a", "mp4", "mov"):  # or the length would be kept only to the millisecond
        options = {"movie_timescale": str(rate)}
    if muxer == "m4a":  # av gives no cover to FFmpeg's own muxer for it
        muxer, options["brand"] = "mp4", "M4A "
    return av.open(cast(BinaryIO, sink), "w", format=muxer, options=options)


class FileEncoder:
    """FLAC, AIFF, CAF, W64, MP3 and M4A."""

    def __init__(self, file: BinaryIO, suffix: str, subtype: str, like: Description) -> None:
        form, self.subtype, self._file = FORMATS[suffix], subtype, file
        self._markers = [chunk for chunk in like.chunks if chunk.name in NAMES.get(form.container, ())]
        codec = {".flac": "flac", ".mp3": "libmp3lame", ".m4a": "aac" if subtype == "AAC" else "alac"}.get(suffix)
        codec = codec or pcm_codec(subtype, "le" if suffix == ".w64" else "be")
        self._sink = Sink(file)
        self._container = open_output(self._sink, form.muxer, like.rate)
        self._sound = SoundStream(self._container, suffix, codec, subtype, like)
        # FFmpeg names 7.1 in these two by a tag that swaps its side and back pairs.
        self._speakers = like.speakers if form.container in ("AIFF", "CAF") and like.channels > 2 else None
        write_labels(self._container, like)
        if suffix == ".flac":
            self._container.metadata.update(chapter_comments(like.chapters))
        if form.container == "AIFF" and (like.tags or like.cover or like.chapters):
            self._markers.append(Chunk(b"ID3 ", id3_of(like, chapters=True)))
        cover = [add_cover(self._container, like.cover)] if like.cover and not codec.startswith("pcm") else []
        try:
            self._container.start_encoding()
        except av.ArgumentError:
            raise cannot_hold(suffix, like) from None
        self._container.mux(cover)

    def write(self, block: np.ndarray) -> None:
        with self._sink.checked():
            self._container.mux(self._sound.encode(block))

    def close(self) -> None:
        with self._sink.checked():
            self._container.mux(self._sound.encode(None))
            self._container.close()
        if self._speakers:
            chunks.set_mask(self._file, mask_of(self._speakers))
        if self._markers:
            chunks.append(self._file, self._markers)

    def abandon(self) -> None:
        with suppress(av.FFmpegError):
            self._container.close()


def id3_of(like: Description, chapters: bool) -> bytes:
    """The labels as an ID3 tag, for WAV and AIFF. It is taken from the head of an empty MP3 file."""
    labels = Description(8000, 1, None, like.tags, cover=like.cover, chapters=like.chapters if chapters else ())
    with io.BytesIO() as file:
        FileEncoder(file, ".mp3", "MPEG_LAYER_III", labels).close()
        return file.getvalue()[: id3_size(file.getvalue())]


def label_ogg(unlabelled: Any, file: BinaryIO, like: Description) -> None:
    unlabelled.seek(0)
    sink = Sink(file)
    with (
        sink.checked(),
        av.open(unlabelled, "r", format="ogg") as source,
        open_output(sink, "ogg", like.rate) as target,
    ):
        stream = target.add_stream_from_template(source.streams[0], opaque=True)
        cover = cover_comment(like.cover) if like.cover else {}
        target.metadata.update(like.tags | cover | chapter_comments(like.chapters))
        for packet in source.demux():
            if packet.size:
                packet.stream = stream
                target.mux(packet)
