"""Giving a video back with new sound. Its other streams are copied, packet by packet."""

import io
import math
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, BinaryIO

import av
import numpy as np

from ...errors import InputError, warn
from .decoding import open_container
from .description import Description
from .encoding import Sink, SoundStream, open_output, pcm_codec
from .formats import FORMATS
from .tagging import mp4
from .tags import fresh_tags, is_cover, write_labels

# FFmpeg would choose others for these codecs. Apple's players need HEVC's, and ProRes's gives its kind.
_TELLING_TAGS = ("hvc1", "apco", "apcs", "apcn", "apch", "ap4h", "ap4x")


def codec_for(suffix: str, asked: str | None, like: Description) -> tuple[str, str]:
    """FFmpeg's codec, and libsndfile's name for its samples. Sound stays lossless where editors and players take it."""
    was_opus = like.origin is not None and "opus" in like.origin.codec
    subtype = asked or like.subtype
    if asked and suffix not in (".mkv", ".mov"):
        raise InputError(f"a {suffix} file's sound has no bit depth to choose; write .mkv or .mov instead")
    if suffix == ".webm" or (suffix == ".mkv" and was_opus and not asked):
        return "libopus", "OPUS"
    if suffix == ".mkv" and subtype in (None, "PCM_16", "PCM_24"):  # players disagree about AAC's delay in Matroska
        return "flac", subtype or "PCM_24"
    if suffix == ".mp4" or subtype is None:
        return "aac", "AAC"
    subtype = "PCM_16" if subtype.endswith("8") else subtype
    return pcm_codec(subtype, "le"), subtype


class VideoEncoder:
    """With no video to give back, it writes the sound alone."""

    def __init__(self, file: BinaryIO, suffix: str, asked: str | None, like: Description) -> None:
        origin, self._rate, self._suffix = like.origin, like.rate, suffix
        if origin and origin.has_picture and like.stretched:
            raise InputError("stretched sound would not stay in step with the picture; write it as audio instead")
        codec, self.subtype = codec_for(suffix, asked, like)
        self._copies: dict[int, Any] = {}
        self._packets: Iterator[Any] = iter(())
        self._zero, self._copied_until = origin.zero if origin else 0.0, -math.inf
        self._sink, self._file, self._like = Sink(file), file, like
        with ExitStack() as stack:
            self._target = stack.enter_context(open_output(self._sink, FORMATS[suffix].muxer, like.rate))
            source = stack.enter_context(open_container(origin.path)) if origin and not like.stretched else None
            for stream in source.streams if source else [None]:
                if stream is None or (origin and stream.index == origin.stream):
                    self._sound = SoundStream(self._target, suffix, codec, self.subtype, like)
                    _copy_labels(stream, self._sound.stream)
                elif not is_cover(stream):
                    self._add_copy(stream)
            chapters = [
                c._replace(start=max(c.start - self._zero, 0), end=max(c.end - self._zero, 0)) for c in like.chapters
            ]
            write_labels(self._target, replace(like, chapters=tuple(chapters)))
            if like.cover and suffix == ".mkv":
                ending = "png" if like.cover.codec == "png" else "jpeg"
                self._target.add_attachment(f"cover.{ending}", f"image/{ending}", like.cover.picture)
            try:
                self._target.start_encoding()
            except av.FFmpegError:
                raise InputError(f"a {suffix} file cannot hold this video's streams; write .mkv instead") from None
            if source and self._copies:
                self._packets = source.demux([source.streams[index] for index in self._copies])
            self._stack = stack.pop_all()

    def _add_copy(self, stream: Any) -> None:
        if stream.type == "attachment" and self._suffix == ".mkv":
            self._target.add_stream_from_template(stream)
        elif stream.type in ("video", "audio", "subtitle") and _fits(stream, FORMATS[self._suffix].muxer):
            self._copies[stream.index] = _copy_of(stream, self._target)
        elif stream.type in ("video", "audio"):
            codec = stream.codec_context.name if stream.codec_context else "unknown"
            raise InputError(f"a {self._suffix} file cannot hold the {codec} {stream.type} stream; write .mkv instead")
        elif stream.type == "subtitle" or not _made_anew(stream):
            warn(f"the {stream.type} stream {stream.index}")

    def write(self, block: np.ndarray) -> None:
        with self._sink.checked():
            self._target.mux(self._sound.encode(block))
            self._copy_until(self._sound.position / self._rate)

    def _copy_until(self, time: float) -> None:
        """Keep the streams abreast, so that few packets wait in memory."""
        while self._copied_until < time and (packet := self._next_packet()) is not None:
            if not packet.size:
                continue
            shift = round(self._zero / packet.time_base)
            packet.pts, packet.dts = (None if at is None else at - shift for at in (packet.pts, packet.dts))
            self._copied_until = float((packet.dts or packet.pts or 0) * packet.time_base)
            packet.stream = self._copies[packet.stream.index]
            try:
                self._target.mux(packet)
            except av.ArgumentError:
                raise InputError(
                    "the input's packets are out of order, so they cannot be copied; write audio instead"
                ) from None

    def _next_packet(self) -> Any:
        with suppress(av.InvalidDataError, av.EOFError):  # a file that is cut off goes as far as it can
            return next(self._packets, None)

    def close(self) -> None:
        with self._sink.checked(), self._stack:
            self._target.mux(self._sound.encode(None))
            self._copy_until(math.inf)
        if self._suffix == ".mp4":
            mp4.label(self._file, self._like)

    def abandon(self) -> None:
        self._stack.close()


def _made_anew(stream: Any) -> bool:
    """MP4 and MOV keep timecode and chapters as streams, which FFmpeg makes from their tags."""
    return "timecode" in stream.metadata or stream.metadata.get("handler_name") == "SubtitleHandler"


def _copy_of(stream: Any, target: Any) -> Any:
    copy = target.add_stream_from_template(stream, opaque=True)
    _copy_labels(stream, copy)
    if stream.type == "video":
        if stream.average_rate:  # timecode counts in it
            copy.codec_context.framerate = stream.average_rate
        if stream.codec_context.codec_tag in _TELLING_TAGS and target.format.name in ("mp4", "mov"):
            copy.codec_context.codec_tag = stream.codec_context.codec_tag
    return copy


def _fits(stream: Any, muxer: str) -> bool:
    """Only writing a header tells for sure."""
    try:
        with av.open(io.BytesIO(), "w", format=muxer) as trial:
            trial.add_stream_from_template(stream, opaque=True)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True


def _copy_labels(old: Any, new: Any) -> None:
    if old is not None:
        new.metadata.update(fresh_tags(old.metadata))
        new.disposition = old.disposition.value
