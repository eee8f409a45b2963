"""This module decodes through FFmpeg what libsndfile cannot read, such as MP3, M4A, WebM and the sound of a video.

Each decoded block is placed by its timestamp, so that the sound stays in step with the file's clock.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, groupby
from pathlib import Path
from typing import Any, BinaryIO, cast

import av
import numpy as np

from ...errors import InputError
from ...runtime.blocks import spans
from .description import Description, Gap, Origin
from .ffmpeg_metadata import is_cover, read_metadata
from .ogg import Link
from .speakers import speakers_of, wav_order
from .tagging.finding import appended_id3_span, has_too_many_tags
from .tagging.id3_frames import HEADER_BYTES, id3_size
from .tagging.tag import MAX_TAGS

MAX_SILENCE_SECONDS = 3600.0  # A file whose gaps add up to more is refused as damaged.
_LOSSLESS_CODECS = ("pcm_", "flac", "alac", "wavpack", "ape", "tta", "truehd", "mlp", "wmalossless")
# Before version 19, av refuses a file whose tags are not UTF-8 unless told otherwise.
_LENIENT_OPTIONS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}
)
# These containers declare their exact length. The others only estimate it.
_EXACT_LENGTH_FORMATS = {"mp4", "matroska", "flac", "wv", "ape", "tta", "asf", "avi"}
_BROADCAST_FORMATS = {"mpegts", "mpeg"}
# A timestamp that is off by less is only imprecise. The limit is shorter than a packet, so a lost one is noticed.
_MAX_JITTER_SECONDS = 0.018
# A jump back by more than this, or forward in a broadcast, means that the clock was reset and not that sound is lost.
_CLOCK_RESET_SECONDS = 10.0
_EDIT_LIST_TOLERANCE_SECONDS = 0.002  # An MP4 file's edit list may give its length only to the millisecond.
# An intact file may be shorter than it declares by the sum of these two.
_MAX_SHORTFALL_SECONDS = 0.1
_MAX_SHORTFALL_SAMPLES = 2304  # This is two MP3 frames.
_SILENCE_BLOCK_SAMPLES = 1 << 16
_MP3_LENGTH_HEADER_SEARCH_BYTES = 200
# These bytes of a codec's header hold its bit depth.
_ALAC_DEPTH_FIELD = slice(17, 18)
_FLAC_DEPTH_FIELD = slice(12, 14)  # Five bits of it, above the lowest four, are the depth less one.
_FLAC_DEPTH_SHIFT = 4
_FLAC_DEPTH_MASK = 0b11111
_WAVPACK_DEPTH_FIELD = slice(24, 25)  # Its lowest two bits are the bytes in a sample, less one.
_WAVPACK_DEPTH_MASK = 0b11


def open_container(source: Path | Link) -> Any:
    """Open a file, or one link of an Ogg chain, with FFmpeg. Raise InputError if that fails."""
    try:
        if isinstance(source, Link):
            _span_for_ffmpeg(cast(BinaryIO, source))
            source.seek(0)
            return av.open(source, "r", format="ogg", **_LENIENT_OPTIONS)
        with open(source, "rb") as file:
            start, stop = _span_for_ffmpeg(file)
        # A playlist that is named like audio must not reach the network.
        url, protocols = f"file:{source.absolute()}", "file"
        if start or stop:
            url, protocols = f"subfile,,start,{start},end,{stop},,:{url}", "file,subfile"
        return av.open(url, options={"protocol_whitelist": protocols}, **_LENIENT_OPTIONS)
    except (av.FFmpegError, UnicodeError):
        raise InputError("is not an audio file in any known format, or is too damaged to open") from None


def _span_for_ffmpeg(file: BinaryIO) -> tuple[int, int]:
    """Return the start and the stop of the bytes that FFmpeg may see. A stop of 0 is the file's end.

    It would take an ID3v2 block at the end for damaged audio, and would stall on a flood of tags.
    """
    start = 0
    if has_too_many_tags(file):
        file.seek(0)
        if not (start := id3_size(file.read(HEADER_BYTES))):
            raise InputError(f"has over {MAX_TAGS:,} tags, which is the limit; remove some")
    appended_start, _ = appended_id3_span(file)
    return start, appended_start


def channel_names(layout: Any) -> list[str]:
    """Return the speaker of each channel of an FFmpeg layout, such as "FL"."""
    return [channel.name for channel in layout.channels]


def probe_metadata(source: Path | Link, description: Description) -> list[str]:
    """Fill in the tags, cover and chapters that FFmpeg finds. Return the first track's channel names.

    The list is empty if FFmpeg cannot read the file, or disagrees about the number of channels.
    """
    with suppress(InputError, av.FFmpegError, StopIteration), open_container(source) as container:
        track = next(stream for stream in container.streams.audio if stream.codec_context)
        names = (
            channel_names(track.codec_context.layout) if track.codec_context.channels == description.channels else []
        )
        read_metadata(container, track, description)
        return names
    return []


def _choose_stream(streams: list[Any], track: int | None) -> Any:
    """Return the sound track with the number `track`, counted from 1, or else the file's default one."""
    if track is not None:
        if track > len(streams):
            raise InputError(f"has no sound track {track}; it has {len(streams)}, numbered from 1")
        streams = [streams[track - 1]]
    usable = [stream for stream in streams if stream.codec_context and stream.codec_context.rate]
    if not usable:
        raise InputError("is not an audio file, or has no sound track that can be decoded")
    return max(usable, key=lambda stream: bool(stream.disposition & av.stream.Disposition.default))


def _describe_track(number: int, stream: Any) -> str:
    """Return a line such as "1: aac stereo eng", by which a user can choose a sound track."""
    codec = stream.codec_context
    words = [codec.name.removesuffix("float"), codec.layout.name] if codec else ["unknown"]
    names = [stream.metadata.get(key, "und") for key in ("language", "title")]  # "und" means undetermined.
    return f"{number}: " + " ".join(words + [name for name in names if name != "und" and name.isprintable()])


def _lossless_subtype(source: Path | Link, stream: Any) -> str:
    """Return libsndfile's name for the sample format of a stream with a lossless codec."""
    decoded_format = stream.codec_context.format.packed.name
    if decoded_format == "s32":  # FFmpeg decodes 24-bit audio into 32-bit integers too.
        return "PCM_32" if _has_over_24_bits(source, stream) else "PCM_24"
    return {"flt": "FLOAT", "dbl": "DOUBLE"}.get(decoded_format, "PCM_16")


def _has_over_24_bits(source: Path | Link, stream: Any) -> bool:
    """Return whether a stream's integers have over 24 bits. PyAV does not say, so the codec's own header is read."""
    codec = stream.codec_context.name
    header = stream.codec_context.extradata or b""
    if codec == "flac":
        field = int.from_bytes(header[_FLAC_DEPTH_FIELD])
        bits = ((field >> _FLAC_DEPTH_SHIFT) & _FLAC_DEPTH_MASK) + 1
        return bits > 24
    if codec == "alac":
        return int.from_bytes(header[_ALAC_DEPTH_FIELD]) > 24
    if codec == "wavpack":  # Its header starts each packet. A second container leaves the first one unread.
        with suppress(av.FFmpegError, StopIteration), open_container(source) as container:
            packet = bytes(next(container.demux(container.streams[stream.index])))
            sample_bytes = (int.from_bytes(packet[_WAVPACK_DEPTH_FIELD]) & _WAVPACK_DEPTH_MASK) + 1
            return 8 * sample_bytes > 24
    return "32" in codec


class Decoder:
    """A decoder of one sound track, which keeps to the file's clock.

    A gap in the timestamps becomes silence. So does the time by which the sound starts after the picture, in a video.
    """

    def __init__(self, source: Path | Link, track: int | None = None) -> None:
        self._source, self._container = source, open_container(source)
        try:
            self._stream = _choose_stream(list(self._container.streams.audio), track)
        except InputError:
            self.close()
            raise
        codec = self._stream.codec_context
        self._formats = set(self._container.format.name.split(","))
        self._lossy = not codec.name.startswith(_LOSSLESS_CODECS)
        self._has_video = any(not is_cover(stream) for stream in self._container.streams.video)
        # This is the time of sample 0 on the file's clock. In a video it is the start of the whole file. Otherwise it
        # is the time of the first block, and so is None until that has been decoded.
        self._start_seconds = (self._container.start_time or 0) / av.time_base if self._has_video else None
        self.length = 0  # This counts the samples given out so far, silence included.
        self.decoded_samples = 0  # Unlike `length`, this leaves out inserted silence and includes trimmed padding.
        self._encoded_bytes = 0
        self._intact = True
        self._last_packet_end = 0.0
        self._last_packet_is_full = True  # The packet lasts for a whole frame of the codec.
        self.channel_layout = codec.layout
        subtype = _lossless_subtype(source, self._stream) if not self._lossy and codec.format else None
        self.description = Description(codec.rate, codec.channels, subtype)

    def close(self) -> None:
        self._container.close()

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield the audio as blocks of (samples, channels), at the description's rate and in `channel_layout`.

        The description's gaps, damage, speakers, bit rate and origin are known only after the last block.
        """
        description = self.description
        for silence, block in self._aligned_blocks():
            if silence:
                for start, stop in spans(silence, _SILENCE_BLOCK_SAMPLES):
                    yield np.zeros((stop - start, description.channels))
                description.gaps += (Gap(self.decoded_samples, silence),)
                self.length += silence
            self.decoded_samples += len(block)
            if (true_length := self._length_without_padding()) is not None:
                block = block[: max(true_length - self.length, 0)]
            self.length += len(block)
            yield block
        self._finish_description()

    def _finish_description(self) -> None:
        """Fill in what is known once all the blocks have been given out."""
        description, start = self.description, self._start_seconds or 0
        latest_end = start + (self.length + _MAX_SHORTFALL_SAMPLES) / description.rate + _MAX_SHORTFALL_SECONDS
        description.damaged = not self._intact or latest_end < self._declared_end()
        description.speakers = speakers_of(channel_names(self.channel_layout))
        if self._lossy and self.decoded_samples:
            description.bit_rate = round(8 * self._encoded_bytes * description.rate / self.decoded_samples)
        if isinstance(self._source, Path):
            tracks = tuple(_describe_track(*pair) for pair in enumerate(self._container.streams.audio, 1))
            codec = self._stream.codec_context.name
            description.origin = Origin(self._source, self._stream.index, start, codec, tracks, self._has_video)

    def _declared_end(self) -> float:
        """Return the time, in seconds on the file's clock, at which it says the sound ends, or else 0."""
        stream, container = self._stream, self._container
        if not (
            self._formats & _EXACT_LENGTH_FORMATS or ("mp3" in self._formats and _has_mp3_length_header(self._source))
        ):
            return 0
        if stream.duration and stream.time_base:
            # An ASF file's duration is taken as the time of its end, so its start is not added.
            start = 0 if "asf" in self._formats else stream.start_time or 0
            return float((start + stream.duration) * stream.time_base)
        if tagged := re.fullmatch(r"(\d{1,4}):(\d\d):(\d\d\.\d+)", stream.metadata.get("DURATION", "")):
            hours, minutes, seconds = tagged.groups()  # Matroska gives a stream's duration as a tag.
            return 3600 * int(hours) + 60 * int(minutes) + float(seconds)
        return (container.duration or 0) / av.time_base if len(container.streams) == 1 else 0

    def _length_without_padding(self) -> int | None:
        """Return an MP4 track's true length in samples, without the padding that fills its last frame, or else None.

        The declared end may be rounded. A last packet that ends very near it is more exact, if the encoder shortened
        that packet to the true end. But a full packet that runs past the declared end still includes its padding.
        """
        if "mp4" not in self._formats or not (end := self._declared_end()):
            return None
        includes_padding = self._last_packet_is_full and self._last_packet_end > end
        if abs(self._last_packet_end - end) < _EDIT_LIST_TOLERANCE_SECONDS and not includes_padding:
            end = self._last_packet_end
        return round((end - (self._start_seconds or 0)) * self.description.rate)

    def _aligned_blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the samples of silence that bring each block to its timestamp, and the block.

        A block that comes too early is trimmed only in a video, where the sound must stay in step with the picture.
        """
        rate = self.description.rate
        position = total_silence = clock_offset = 0  # These are in samples.
        for time, block in self._resampled_blocks():
            if self._start_seconds is None:
                self._start_seconds = time or 0
            # The delay is how far the block's timestamp lies after the end of the samples so far.
            delay = 0 if time is None else round((time - self._start_seconds) * rate) - clock_offset - position
            is_first = position == 0
            if self._is_clock_reset(delay, is_first):
                clock_offset += delay
                delay = 0
            elif not is_first and abs(delay) <= _MAX_JITTER_SECONDS * rate:
                delay = 0
            if delay < 0 and self._has_video:
                block = block[-delay:]
            silence = max(delay, 0)
            total_silence += silence
            if total_silence > MAX_SILENCE_SECONDS * rate:
                raise InputError(
                    f"has over {MAX_SILENCE_SECONDS / 60:g} minutes of gaps in its sound, so it is probably damaged"
                )
            position += silence + len(block)
            yield silence, block

    def _is_clock_reset(self, delay: int, is_first: bool) -> bool:
        """Return whether a jump of `delay` samples in the timestamps means that the file's clock started again."""
        limit = _CLOCK_RESET_SECONDS * self.description.rate
        is_broadcast = bool(self._formats & _BROADCAST_FORMATS)
        return delay < -limit or (delay > limit and is_broadcast and not is_first)

    def _resampled_blocks(self) -> Iterator[tuple[float | None, np.ndarray]]:
        """Yield each block's timestamp in seconds, or None, and its samples in WAV's channel order.

        A broadcast can change its layout or rate midway, so each run of frames in one format gets its own resampler.
        """
        channels = self.description.channels
        for _, frames in groupby(
            self._decode_frames(), lambda frame: (frame.format.name, frame.layout.name, frame.rate)
        ):
            first = next(frames)
            layout = first.layout if first.layout.nb_channels == channels else self.channel_layout
            resampler, names = av.AudioResampler("dbl", layout, self.description.rate), channel_names(layout)
            order = wav_order(names) if speakers_of(names) else slice(None)
            # The final None drains the resampler.
            for frame in chain([first], frames, [None]):  # noqa: B031
                time = None
                if frame:
                    time = frame.time
                    frame.pts = None  # The resampler gets no timestamps, since `_aligned_blocks` deals with them.
                for resampled in resampler.resample(frame):
                    yield time, resampled.to_ndarray().reshape(-1, channels)[:, order]
                    time = None

    def _decode_frames(self) -> Iterator[Any]:
        """Yield FFmpeg's decoded frames. A packet that cannot be decoded is skipped, and noted as damage."""
        try:
            for packet in self._container.demux(self._stream):
                self._encoded_bytes += packet.size
                try:
                    frames = packet.decode()
                except av.FFmpegError:
                    self._intact, frames = False, []
                if frames and packet.pts is not None and packet.duration:
                    self._last_packet_end = float((packet.pts + packet.duration) * packet.time_base)
                    packet_samples = packet.duration * packet.time_base * frames[-1].rate
                    self._last_packet_is_full = packet_samples >= self._stream.codec_context.frame_size
                yield from frames
        except av.FFmpegError:
            self._intact = False


def _has_mp3_length_header(source: Path | Link) -> bool:
    """Return whether an MP3 file's first frame holds a Xing, Info or VBRI header, which gives its length."""
    if isinstance(source, Link):
        return False
    with open(source, "rb") as file:
        file.seek(id3_size(file.read(HEADER_BYTES)))
        return bool(re.search(b"Xing|Info|VBRI", file.read(_MP3_LENGTH_HEADER_SEARCH_BYTES)))
