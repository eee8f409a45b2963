"""Audio as the stages see it: any stretch on demand, as (samples, channels), silent beyond both ends."""

import tempfile
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..errors import InputError, check_whole

MAX_CHANNELS = 64
MIN_RATE, MAX_RATE = 1000, 768_000
_MAX_SAMPLE = 1e15  # squares of sums of samples must fit in float32


def check_rate(rate: object) -> int:
    """Return a sample rate as an integer, or refuse it."""
    return check_whole("the sample rate", rate, MIN_RATE, MAX_RATE, "Hz")


def check_samples(samples: np.ndarray, rate: int, start: int = 0) -> None:
    """Refuse NaN, infinity and absurd values; `start` is the position of the first sample."""
    if samples.size and not -_MAX_SAMPLE < float(samples.min()) <= float(samples.max()) < _MAX_SAMPLE:
        position = tuple(np.argwhere(~(np.abs(samples) < _MAX_SAMPLE))[0])
        index = start + position[0]
        raise InputError(
            f"sample {index} (at {index / rate:.3f} s) is {samples[position]}; "
            "audio must be finite, so replace or remove NaN, infinite and huge samples"
        )


@dataclass(frozen=True)
class Layout:
    """How the caller arranged an array, so that results go back the same way."""

    flat: bool = True  # the array was mono, with the shape (samples,)
    channels_first: bool = False  # it had the shape (channels, samples)

    def restore(self, samples: np.ndarray) -> np.ndarray:
        """Return (samples, channels) in the arrangement that the caller gave."""
        return samples[:, 0] if self.flat else samples.T if self.channels_first else samples


class Recording(ABC):
    """A source of samples that any thread may read in any order."""

    rate: int
    length: int
    channels: int
    layout: Layout

    @abstractmethod
    def _read_inside(self, start: int, stop: int) -> np.ndarray: ...

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return float samples of shape (stop - start, channels). Callers must not change them."""
        low, high = max(start, 0), min(stop, self.length)
        if low >= high:
            return np.zeros((stop - start, self.channels))
        inside = self._read_inside(low, high)
        return inside if (low, high) == (start, stop) else np.pad(inside, ((low - start, stop - high), (0, 0)))

    def read_planar(self, start: int, stop: int) -> np.ndarray:
        """Return a fresh float32 array of shape (channels, stop - start), as the kernels want it."""
        return np.array(self.read(start, stop).T, dtype=np.float32, order="C")

    def excerpt_starts(self, count: int, size: int) -> list[int]:
        """Return the starts of `count` excerpts of `size` samples, evenly spread from the start to the end."""
        return np.linspace(0, max(self.length - size, 0), count).astype(int).tolist()

    def collect(self, blocks: Iterable[np.ndarray]) -> np.ndarray:
        """Join a job's output blocks into an array laid out like the input."""
        return self.layout.restore(join_blocks(blocks, self.length, self.channels))


class Passage(Recording):
    """A recording that is samples `start` to `stop` of another."""

    def __init__(self, source: Recording, start: int, stop: int) -> None:
        self.rate, self.channels, self.layout = source.rate, source.channels, source.layout
        self._source, self.start = source, max(start, 0)
        self.length = min(stop, source.length) - self.start

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        return self._source.read(self.start + start, self.start + stop)


class Channel(Recording):
    """A recording that is one channel of another."""

    def __init__(self, source: Recording, index: int) -> None:
        self.rate, self.length, self.channels, self.layout = source.rate, source.length, 1, source.layout
        self._source, self._index = source, index

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        return self._source.read(start, stop)[:, self._index, None]


class Rendered(Recording):
    """A recording whose samples come from `render(start, stop)`. It has the shape of `like`, or another `length`."""

    def __init__(self, like: Recording, render: Callable[[int, int], np.ndarray], length: int | None = None) -> None:
        self.rate, self.channels, self.layout, self._render = like.rate, like.channels, like.layout, render
        self.length = like.length if length is None else length

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        return self._render(start, stop)


class PlanarRecording(Recording):
    """A recording of samples that are already in memory and checked, as (channels, samples)."""

    def __init__(self, rows: np.ndarray, rate: int) -> None:
        self._rows, self.rate, self.layout = rows, rate, Layout(flat=False, channels_first=True)
        self.channels, self.length = rows.shape

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        return self._rows[:, start:stop].T


class Spooled(Recording):
    """A recording made from a stream of blocks, which are kept in a temporary file so that they can be read again.

    It has the shape of `like`, unless other `channels` or another `length` are given.
    """

    def __init__(
        self,
        blocks: Iterable[np.ndarray],
        like: Recording,
        dtype: DTypeLike = float,
        channels: int = 0,
        length: int = 0,
    ) -> None:
        self.rate, self.length, self.layout = like.rate, length or like.length, like.layout
        self.channels = channels or like.channels
        self._row_type = np.dtype((dtype, (self.channels,)))  # one sample of every channel
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for block in blocks:
            self.append(block)

    def append(self, block: np.ndarray) -> None:
        """Add a block after the others. All blocks must be added before any is read."""
        self._file.write(np.asarray(block, self._row_type.base).tobytes())

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        with self._lock:
            self._file.seek(self._row_type.itemsize * start)
            return np.frombuffer(self._file.read(self._row_type.itemsize * (stop - start)), self._row_type)


def join_blocks(blocks: Iterable[np.ndarray], length: int, channels: int) -> np.ndarray:
    """Join consecutive blocks into one float64 array of (length, channels)."""
    joined, position = np.empty((length, channels)), 0
    for block in blocks:
        joined[position : position + len(block)] = block
        position += len(block)
    assert position == length
    return joined


class ArrayRecording(Recording):
    """A recording of an array that a user gave. Every such array is checked here, and its layout is noted."""

    def __init__(self, audio: ArrayLike, rate: object) -> None:
        self.rate = check_rate(rate)
        samples = _as_float(audio)
        if samples.ndim not in (1, 2):
            raise InputError(f"audio has shape {samples.shape}; it must be (samples,) or (samples, channels)")
        if samples.size == 0:
            raise InputError(f"audio has shape {samples.shape}; it must hold at least one sample")
        # librosa gives (channels, samples). The shorter axis is taken for the channels, except that a single sample of
        # stereo stays stereo.
        channels_first = samples.ndim == 2 and samples.shape[0] < samples.shape[1] and samples.shape[1] > 2
        self.layout = Layout(samples.ndim == 1, channels_first)
        self.samples = samples.T if channels_first else samples.reshape(len(samples), -1)
        self.length, self.channels = self.samples.shape
        if self.channels > MAX_CHANNELS:
            raise InputError(f"audio has shape {samples.shape}; at most {MAX_CHANNELS} channels are supported")
        check_samples(self.samples, self.rate)

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        return self.samples[start:stop]


def check_mono(channels: int) -> None:
    """Refuse audio of several channels, where peaks are to be found."""
    if channels > 1:
        raise InputError(f"the audio has {channels} channels, and peaks are of one; pass each alone, or their mean")


def mono_block(block: ArrayLike, rate: int, start: int) -> np.ndarray:
    """Check a block of a live stream, which begins at sample `start`, and return it as (samples,). It may be empty."""
    samples = _as_float(block)
    if samples.ndim not in (1, 2):
        raise InputError(f"the block has shape {samples.shape}; it must be (samples,)")
    check_mono(min(samples.shape) if samples.ndim == 2 else 1)
    check_samples(samples.reshape(-1), rate, start)
    return samples.reshape(-1)


def _as_float(audio: Any) -> np.ndarray:
    """Return audio as an array of floats. PCM integers are scaled so that full scale is 1."""
    try:
        offers_only_dlpack = hasattr(audio, "__dlpack__") and not hasattr(audio, "__array__")
        samples: np.ndarray = np.from_dlpack(audio) if offers_only_dlpack else np.asarray(audio)
    except ValueError as error:
        raise InputError(f"audio must be a rectangular array of samples: {error}") from None
    except (BufferError, RuntimeError, TypeError) as error:
        raise InputError(f"audio must be a tensor in main memory, of a type that NumPy has: {error}") from None
    if samples.dtype.kind == "f":
        return samples
    if samples.dtype.kind not in "iu":
        hint = "; open files with additive.read_audio" if samples.ndim == 0 else ""
        raise InputError(f"audio has type {samples.dtype}; it must be an array of real floats or PCM integers{hint}")
    if samples.dtype.itemsize > 4 and samples.any():
        raise InputError(
            f"audio has type {samples.dtype}, which is no PCM format; use int16, int32, or floats within +-1"
        )
    full_scale = 2.0 ** (8 * samples.dtype.itemsize - 1)
    offset = 1.0 if samples.dtype.kind == "u" else 0.0  # unsigned PCM has its zero at half its range
    return samples / full_scale - offset
