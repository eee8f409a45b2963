"""Decoding through FFmpeg, for what libsndfile cannot read: MP3, M4A, WebM, the sound of a video."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...errors import InputError
from ...runtime.blocks import spans
from .description import Description, Origin
from .ogg import Link
from .speakers import speakers_of, wav_order
from .tagging.id3 import id3_size
from .tags import is_cover, read_labels

MAX_SILENCE = 3600.0  # seconds of gaps in one file
_LOSSLESS = ("pcm_", "flac", "alac", "wavpack", "ape", "tta", "truehd", "mlp", "wmalossless")
# Before version 19, av refuses a file whose tags are not UTF-8 unless told otherwise.
_LENIENT: dict[str, Any] = {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}
_EXACT_LENGTHS = {"mp4", "matroska", "flac", "wv", "ape", "tta", "asf", "avi"}  # the others only estimate theirs
_JITTER = 0.018  # seconds by which timestamps may be out, under the length of a lost packet
_NEW_CLOCK = 10.0  # a leap this long in a broadcast, or back in any file, is a clock that starts again
_EDIT_STEP = 0.002  # an MP4 file's edit list may give its length only to the millisecond
_SHORTFALL = 0.1, 2304  # seconds and samples by which an intact file may fall short of what it declares


def open_container(source: Path | Link) -> Any:
    options = {"protocol_whitelist": "file"}  # a playlist in disguise must not reach the network
    try:
        if isinstance(source, Link):
            source.seek(0)
            return av.open(source, "r", format="ogg", **_LENIENT)
        return av.open(f"file:{source.absolute()}", options=options, **_LENIENT)
    except (av.FFmpegError, UnicodeError):
        raise InputError("is not an audio file in any known format, or is too damaged to open") from None


def names_in(layout: Any) -> list[str]:
    return [channel.name for channel in layout.channels]


def label(source: Path | Link, description: Description) -> list[str]:
    """Fill in what FFmpeg finds of a file's labels, and return its first track's channels' names."""
    with suppress(InputError, av.FFmpegError, StopIteration), open_container(source) as container:
        sound = next(stream for stream in container.streams.audio if stream.codec_context)
        names = names_in(sound.codec_context.layout) if sound.codec_context.channels == description.channels else []
        read_labels(container, sound, description)
        return names
    return []


def _chosen(sounds: list[Any], track: int | None) -> Any:
    if track is not None:
        if track > len(sounds):
            raise InputError(f"has no sound track {track}; it has {len(sounds)}, numbered from 1")
        sounds = [sounds[track - 1]]
    usable = [stream for stream in sounds if stream.codec_context and stream.codec_context.rate]
    if not usable:
        raise InputError("is not an audio file, or has no sound track that can be decoded")
    return max(usable, key=lambda stream: bool(stream.disposition & av.stream.Disposition.default))


def _track_line(number: int, stream: Any) -> str:
    codec, names = stream.codec_context, [stream.metadata.get(key, "und") for key in ("language", "title")]
    facts = [codec.name.removesuffix("float"), codec.layout.name] if codec else ["unknown"]
    return f"{number}: " + " ".join(facts + [name for name in names if name != "und" and name.isprintable()])


class Decoder:
    """One sound track of a file, on the file's own clock: a gap is silence, and so is a late start beside a picture."""

    def __init__(self, source: Path | Link, track: int | None = None) -> None:
        self._source, self._container = source, open_container(source)
        try:
            self._stream = _chosen(list(self._container.streams.audio), track)
        except InputError:
            self.close()
            raise
        codec, self._formats = self._stream.codec_context, set(self._container.format.name.split(","))
        self.layout, self._lossy = codec.layout, not codec.name.startswith(_LOSSLESS)
        self._has_picture = any(not is_cover(stream) for stream in self._container.streams.video)
        self._zero = (self._container.start_time or 0) / av.time_base if self._has_picture else None
        self._bytes, self._last_packet_end, self._last_packet_whole, self._intact = 0, 0.0, True, True
        self.description = Description(codec.rate, codec.channels, None)
        if not self._lossy and codec.format:
            wide = "PCM_32" if "32" in codec.name else "PCM_24"
            self.description.subtype = {"s32": wide, "flt": "FLOAT", "dbl": "DOUBLE"}.get(
                codec.format.packed.name, "PCM_16"
            )

    def close(self) -> None:
        self._container.close()

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield (samples, channels) blocks, at the description's rate and in `layout`. It is complete afterwards."""
        description, position, sounded = self.description, 0, 0
        for silence, block in self._placed():
            yield from (np.zeros((stop - start, description.channels)) for start, stop in spans(silence, 1 << 16))
            description.gaps += ((sounded, silence),) * bool(silence)
            position, sounded = position + silence, sounded + len(block)
            block = block[: max(self._exact_length() - position, 0)]
            position += len(block)
            yield block
        end = (self._zero or 0) + (position + _SHORTFALL[1]) / description.rate + _SHORTFALL[0]
        description.damaged = not self._intact or end < self._declared_end()
        description.speakers = speakers_of(names_in(self.layout))
        description.bit_rate = round(8 * self._bytes * description.rate / sounded) if self._lossy and sounded else None
        if isinstance(self._source, Path):
            tracks = tuple(_track_line(*pair) for pair in enumerate(self._container.streams.audio, 1))
            codec = self._stream.codec_context.name
            description.origin = Origin(
                self._source, self._stream.index, self._zero or 0, codec, tracks, self._has_picture
            )

    def _declared_end(self) -> float:
        """On the file's clock, or 0 if it does not say."""
        stream, container = self._stream, self._container
        if not (self._formats & _EXACT_LENGTHS or ("mp3" in self._formats and _counts_its_frames(self._source))):
            return 0
        if stream.duration and stream.time_base:
            return float(((stream.start_time or 0) * ("asf" not in self._formats) + stream.duration) * stream.time_base)
        if tagged := re.fullmatch(r"(\d{1,4}):(\d\d):(\d\d\.\d+)", stream.metadata.get("DURATION", "")):
            return 3600 * int(tagged[1]) + 60 * int(tagged[2]) + float(tagged[3])
        return (container.duration or 0) / av.time_base if len(container.streams) == 1 else 0

    def _exact_length(self) -> int:
        """An MP4 file's length leaves out the encoder's padding. Its last packet may give it more finely."""
        if "mp4" not in self._formats or not (end := self._declared_end()):
            return 1 << 62
        padded = self._last_packet_end - end > 0 and self._last_packet_whole
        end = self._last_packet_end if abs(self._last_packet_end - end) < _EDIT_STEP and not padded else end
        return round((end - (self._zero or 0)) * self.description.rate)

    def _placed(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each block, with the samples of silence that go before it."""
        rate, position, silent, shift = self.description.rate, 0, 0, 0
        for time, block in self._decoded():
            self._zero = time or 0 if self._zero is None else self._zero
            late = 0 if time is None else round((time - self._zero) * rate) - shift - position
            if late < -_NEW_CLOCK * rate or (
                position and late > _NEW_CLOCK * rate and self._formats & {"mpegts", "mpeg"}
            ):
                shift, late = shift + late, 0
            late *= abs(late) > _JITTER * rate or not position
            block, silent = block[max(-late, 0) :] if self._has_picture else block, silent + max(late, 0)
            if silent > MAX_SILENCE * rate:
                raise InputError(
                    f"has over {MAX_SILENCE / 60:g} minutes of gaps in its sound, so it is probably damaged"
                )
            position += max(late, 0) + len(block)
            yield max(late, 0), block

    def _decoded(self) -> Iterator[tuple[float | None, np.ndarray]]:
        """Blocks with their times. A broadcast can change its layout or rate midway."""
        channels = self.description.channels
        for _, frames in groupby(self._frames(), lambda frame: (frame.format.name, frame.layout.name, frame.rate)):
            first = next(frames)
            layout = first.layout if first.layout.nb_channels == channels else self.layout
            resampler, names = av.AudioResampler("dbl", layout, self.description.rate), names_in(layout)
            order = wav_order(names) if speakers_of(names) else slice(None)
            for frame in chain([first], frames, [None]):  # noqa: B031
                time = frame and frame.time
                if frame:
                    frame.pts = None
                for resampled in resampler.resample(frame):
                    yield time, resampled.to_ndarray().reshape(-1, channels)[:, order]
                    time = None

    def _frames(self) -> Iterator[Any]:
        try:
            for packet in self._container.demux(self._stream):
                self._bytes += packet.size
                try:
                    frames = packet.decode()
                except av.FFmpegError:
                    self._intact, frames = False, []
                if frames and packet.pts is not None and packet.duration:
                    self._last_packet_end = float((packet.pts + packet.duration) * packet.time_base)
                    self._last_packet_whole = (
                        packet.duration * packet.time_base * frames[-1].rate >= self._stream.codec_context.frame_size
                    )
                yield from frames
        except av.FFmpegError:
            self._intact = False


def _counts_its_frames(source: Path | Link) -> bool:
    """Whether an MP3 file has a header that gives its length, after its tags."""
    if isinstance(source, Link):
        return False
    with open(source, "rb") as file:
        file.seek(id3_size(file.read(10)))
        return bool(re.search(b"Xing|Info|VBRI", file.read(200)))
