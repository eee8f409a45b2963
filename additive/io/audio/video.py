"""This module writes a copy of a video with new sound. Its other streams are copied packet by packet, not encoded."""

import io
import math
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, BinaryIO

import av
import numpy as np

from ...errors import InputError
from .decoding import open_container
from .description import Chapter, Description
from .ffmpeg_encoders import AudioStream, OutputFile, open_output, pcm_codec
from .ffmpeg_metadata import clean_tags, is_cover, write_metadata
from .formats import FORMATS
from .tagging import mp4
from .tagging.tag import report_dropped

# A FourCC is the code of four letters by which MP4 and MOV name a codec. FFmpeg would choose its own, but these must be
# kept: Apple's players open HEVC only as "hvc1", and the other six say which profile of ProRes a stream has.
_PRESERVED_FOURCCS = ("hvc1", "apco", "apcs", "apcn", "apch", "ap4h", "ap4x")


def choose_codec(suffix: str, requested_subtype: str | None, description: Description) -> tuple[str, str]:
    """Return FFmpeg's codec for a video's sound, and libsndfile's name for its sample format.

    `requested_subtype` is the sample format that the user asked for, if any. The sound stays lossless wherever editors
    and players accept that.
    """
    was_opus = description.origin is not None and "opus" in description.origin.codec
    subtype = requested_subtype or description.subtype
    if requested_subtype and suffix not in (".mkv", ".mov"):
        raise InputError(f"a {suffix} file's sound has no bit depth to choose; write .mkv or .mov instead")
    if suffix == ".webm" or (suffix == ".mkv" and was_opus and not requested_subtype):
        return "libopus", "OPUS"
    if suffix == ".mkv" and subtype in (None, "PCM_16", "PCM_24"):  # Players disagree on AAC's delay in Matroska.
        return "flac", subtype or "PCM_24"
    if suffix == ".mp4" or subtype is None:
        return "aac", "AAC"
    subtype = "PCM_16" if subtype.endswith("8") else subtype
    return pcm_codec(subtype, "le"), subtype


class VideoEncoder:
    """An encoder that puts new sound into a copy of the input video. With no such input, it writes the sound alone."""

    def __init__(self, file: BinaryIO, suffix: str, requested_subtype: str | None, description: Description) -> None:
        origin = description.origin
        if origin and origin.has_video and description.stretched:
            raise InputError("stretched sound would not stay in step with the picture; write it as audio instead")
        codec, self.subtype = choose_codec(suffix, requested_subtype, description)
        self._file, self._suffix, self._description = file, suffix, description
        self._output = OutputFile(file)
        self._copies: dict[int, Any] = {}  # This maps the index of each copied input stream to its output stream.
        self._packets: Iterator[Any] = iter(())
        self._start_seconds = origin.start_seconds if origin else 0.0  # This time of the input is 0 in the output.
        self._copied_until = -math.inf
        with ExitStack() as stack:
            self._target = stack.enter_context(open_output(self._output, FORMATS[suffix].muxer, description.rate))
            source = None
            if origin and not description.stretched:
                source = stack.enter_context(open_container(origin.path))
                for stream in source.streams:
                    if stream.index == origin.stream:
                        self._audio = AudioStream(self._target, suffix, codec, self.subtype, description)
                        _copy_stream_metadata(stream, self._audio.stream)
                    elif not is_cover(stream):
                        self._add_copy(stream)
            else:
                self._audio = AudioStream(self._target, suffix, codec, self.subtype, description)
            self._add_metadata()
            try:
                self._target.start_encoding()
            except av.FFmpegError:
                raise InputError(f"a {suffix} file cannot hold this video's streams; write .mkv instead") from None
            if source and self._copies:
                self._packets = source.demux([source.streams[index] for index in self._copies])
            self._stack = stack.pop_all()

    def _add_metadata(self) -> None:
        """Add the tags, the chapters on the output's clock, and for Matroska the cover."""
        chapters = tuple(
            Chapter(max(start - self._start_seconds, 0), max(end - self._start_seconds, 0), title)
            for start, end, title in self._description.chapters
        )
        write_metadata(self._target, replace(self._description, chapters=chapters))
        if (cover := self._description.cover) and self._suffix == ".mkv":
            image_format = "png" if cover.codec == "png" else "jpeg"
            self._target.add_attachment(f"cover.{image_format}", f"image/{image_format}", cover.picture)

    def _add_copy(self, stream: Any) -> None:
        """Add a copy of an input stream. If it cannot be held, refuse video or sound, and drop the rest."""
        if stream.type == "attachment" and self._suffix == ".mkv":
            self._target.add_stream_from_template(stream)
        elif stream.type in ("video", "audio", "subtitle") and _muxer_accepts(stream, FORMATS[self._suffix].muxer):
            self._copies[stream.index] = _clone_stream(stream, self._target)
        elif stream.type in ("video", "audio"):
            codec = stream.codec_context.name if stream.codec_context else "unknown"
            raise InputError(f"a {self._suffix} file cannot hold the {codec} {stream.type} stream; write .mkv instead")
        elif stream.type == "subtitle" or not _is_regenerated(stream):
            report_dropped(f"the {stream.type} stream {stream.index}")

    def write(self, block: np.ndarray) -> None:
        """Encode a block of sound, and copy the other streams up to its end."""
        with self._output.raising_errors():
            self._target.mux(self._audio.encode(block))
            self._copy_until(self._audio.position / self._description.rate)

    def _copy_until(self, time: float) -> None:
        """Copy packets up to `time`, in seconds. Streams that keep in step leave few packets waiting in memory."""
        while self._copied_until < time and (packet := self._next_packet()) is not None:
            if not packet.size:
                continue
            shift = round(self._start_seconds / packet.time_base)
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
        """Return the next packet to copy, or None at the end."""
        with suppress(av.InvalidDataError, av.EOFError):  # A file that is cut off is copied as far as it goes.
            return next(self._packets, None)

    def close(self) -> None:
        """Finish the sound, copy the remaining packets, and add the tags of an MP4 file."""
        with self._output.raising_errors(), self._stack:
            self._target.mux(self._audio.encode(None))
            self._copy_until(math.inf)
        if self._suffix == ".mp4":
            mp4.write_tags(self._file, self._description)

    def abandon(self) -> None:
        """Release the input and the output after an error, without finishing the file."""
        self._stack.close()


def _is_regenerated(stream: Any) -> bool:
    """Return whether a stream holds timecode or chapters. FFmpeg makes those streams again from the metadata."""
    return "timecode" in stream.metadata or stream.metadata.get("handler_name") == "SubtitleHandler"


def _clone_stream(stream: Any, target: Any) -> Any:
    """Add a stream with the same codec and metadata to the container `target`, and return it."""
    # `opaque` makes PyAV reuse the input's codec, and not look for an encoder. Only for video is it not the default.
    copy = target.add_stream_from_template(stream, opaque=True)
    _copy_stream_metadata(stream, copy)
    if stream.type == "video":
        if stream.average_rate:  # Timecode is counted at this frame rate.
            copy.codec_context.framerate = stream.average_rate
        if stream.codec_context.codec_tag in _PRESERVED_FOURCCS and target.format.name in ("mp4", "mov"):
            copy.codec_context.codec_tag = stream.codec_context.codec_tag
    return copy


def _muxer_accepts(stream: Any, muxer: str) -> bool:
    """Return whether a container can hold the stream. The only sure test is to write a header with it."""
    try:
        with av.open(io.BytesIO(), "w", format=muxer) as trial:
            trial.add_stream_from_template(stream, opaque=True)  # This is the call that `_clone_stream` makes.
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True


def _copy_stream_metadata(source: Any, target: Any) -> None:
    """Copy a stream's tags, and its flags such as "default"."""
    target.metadata.update(clean_tags(source.metadata))
    target.disposition = source.disposition.value
