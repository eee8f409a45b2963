"""Decoding and encoding through FFmpeg, for what libsndfile cannot do: MP3, M4A, WebM, the sound of a video."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import av
import numpy as np

from ...errors import InputError

_LOSSLESS = ("pcm_", "flac", "alac", "wavpack", "ape", "tta")
# Before version 19, av refuses a file whose tags are not UTF-8 unless told otherwise.
_LENIENT: dict[str, Any] = {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}
_TAG_NAMES = {"tracknumber": "track"}  # FFmpeg's names, where they differ from ours


def _text(tag: str) -> str:
    """Old taggers wrote a Windows code page where UTF-8 belongs."""
    data = tag.encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeError:
        return data.decode("cp1252", errors="replace")


class Decoder:
    """The first audio stream of a file."""

    def __init__(self, path: Path) -> None:
        try:
            # A playlist in disguise must not reach the network.
            options = {"protocol_whitelist": "file"}
            self._container = av.open(f"file:{path.absolute()}", options=options, **_LENIENT)
        except av.FFmpegError:
            raise InputError("is not an audio file in any known format, or is too damaged to open") from None
        streams = [
            stream for stream in self._container.streams.audio if stream.codec_context and stream.codec_context.rate
        ]
        if not streams:
            self.close()
            raise InputError("is not an audio file, or has no sound track that can be decoded")
        self._stream = streams[0]
        codec = self._stream.codec_context
        self.rate, self.channels, self.damaged = codec.rate, codec.channels, False
        self.subtype = None
        if codec.name.startswith(_LOSSLESS) and codec.format:
            wide = "PCM_32" if "32" in codec.name else "PCM_24"
            self.subtype = {"s32": wide, "flt": "FLOAT", "dbl": "DOUBLE"}.get(codec.format.packed.name, "PCM_16")
        self.tags = {
            key.lower(): _text(value) for key, value in (self._stream.metadata | self._container.metadata).items()
        }
        self.tags |= {ours: self.tags[theirs] for ours, theirs in _TAG_NAMES.items() if theirs in self.tags}

    def close(self) -> None:
        self._container.close()

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield (samples, channels) blocks, skipping what cannot be decoded. `damaged` is final afterwards."""
        declared, position = self._declared_length(), 0
        # An MP4 file's length is exact, and leaves out the encoder's padding.
        limit = declared if declared and "mp4" in self._container.format.name else 1 << 62
        for frame in self._frames():
            block = frame.to_ndarray().reshape(-1, self.channels)[: max(limit - position, 0)]
            position += len(block)
            yield block
        self.damaged |= position < declared - 0.1 * self.rate - 2304

    def _declared_length(self) -> int:
        stream, container = self._stream, self._container
        if container.format.name in ("aac", "wav", "mpegts", "mpeg"):  # these only estimate it
            return 0
        if stream.duration and stream.time_base:
            return round(stream.duration * stream.time_base * self.rate)
        alone = len(container.streams) == 1
        return round(container.duration / av.time_base * self.rate) if alone and container.duration else 0

    def _frames(self) -> Iterator[av.AudioFrame]:
        layout, resampler, form = self._stream.codec_context.layout, None, None
        try:
            for packet in self._container.demux(self._stream):
                try:
                    frames = packet.decode()
                except av.FFmpegError:
                    self.damaged, frames = True, []
                for frame in frames:
                    # A broadcast can change its layout or rate midway.
                    if resampler is None or form != (frame.format.name, frame.layout.name, frame.rate):
                        form = frame.format.name, frame.layout.name, frame.rate
                        same = frame.layout.nb_channels == self.channels
                        resampler = av.AudioResampler("dbl", frame.layout if same else layout, self.rate)
                    yield from resampler.resample(frame)
        except av.FFmpegError:
            self.damaged = True


class AacEncoder:
    """Writes an M4A file, with the part of SoundFile's interface that the audio writer uses."""

    def __init__(self, file: BinaryIO, rate: int, channels: int, tags: dict[str, str]) -> None:
        rates = av.Codec("aac", "w").audio_rates or []
        if rate not in rates or channels > 2:
            raise InputError(
                f"M4A cannot hold {channels} channel(s) at {rate} Hz "
                "(at most 2, at the usual rates up to 96 kHz); write .wav instead"
            )
        self._container: Any = av.open(file, "w", format="ipod")
        self._container.metadata.update({_TAG_NAMES.get(name, name): value for name, value in tags.items()})
        self._layout, self._rate, self._position = ("mono", "stereo")[channels - 1], rate, 0
        self._stream = self._container.add_stream("aac", rate=rate, layout=self._layout, bit_rate=128_000 * channels)

    def write(self, block: np.ndarray) -> None:
        planes = np.ascontiguousarray(block.T, np.float32)
        frame = av.AudioFrame.from_ndarray(planes, format="fltp", layout=self._layout)
        frame.rate, frame.pts = self._rate, self._position
        self._position += len(block)
        self._container.mux(self._stream.encode(frame))

    def close(self) -> None:
        self._container.mux(self._stream.encode(None))
        self._container.close()
