"""Partial and Model: the plain, immutable data that every stage shares."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, check_whole
from .recording import MAX_CHANNELS, ArrayRecording, Layout, check_rate

MAX_SECONDS = 86_400.0
MAX_VALUE = 1e18  # of a frequency, an amplitude or a phase


class Breakpoints(NamedTuple):
    """Partials end to end: partial `i` owns rows `offsets[i]` to `offsets[i + 1]` of the other arrays."""

    offsets: np.ndarray  # (partials + 1,) int64
    times: np.ndarray  # (n,) float64
    frequencies: np.ndarray  # (n,)
    amplitudes: np.ndarray  # (n, channels)
    phases: np.ndarray  # (n, channels); NaN throughout a partial that has none

    def owners(self) -> np.ndarray:
        """The partial of each breakpoint."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def starts(self) -> np.ndarray:
        return self.times[self.offsets[:-1]]

    def ends(self) -> np.ndarray:
        return self.times[self.offsets[1:] - 1]

    def check(self) -> None:
        """Refuse values that no sound could have. The arrays' shapes must already agree."""
        if (np.diff(self.offsets) < 1).any():
            raise InputError("a partial has no breakpoints; it needs at least one")
        for name, values, low, high in (
            ("time", self.times, -MAX_SECONDS, MAX_SECONDS),
            ("frequency", self.frequencies, 0, MAX_VALUE),
            ("amplitude", self.amplitudes, 0, MAX_VALUE),
        ):
            if values.size and not low <= values.min() <= values.max() <= high:
                value = values[~((values >= low) & (values <= high))][0]
                raise InputError(f"a partial has the {name} {value}; it must lie from {low:g} to {high:g}")
        if (np.abs(self.phases) > MAX_VALUE).any():
            raise InputError("a partial has an infinite or huge phase; phases must be finite radians")
        backward = self.times[1:] < self.times[:-1]
        backward[self.offsets[1:-1] - 1] = False
        if backward.any():
            earlier, later = self.times[backward.argmax() :][:2]
            raise InputError(f"a partial's times go back from {earlier:g} to {later:g} s; sort its breakpoints")


def offsets_of(counts: ArrayLike) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]).astype(np.int64)


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    array.flags.writeable = False
    return array


class Partial:
    """One sinusoid, `amplitude * cos(phase)`, given at breakpoints.

    `times` (s) and `frequencies` (Hz) have shape (n,). `amplitudes` and `phases` (radians, or None
    when unknown) have shape (n,) for mono and (n, channels) otherwise.

    >>> Partial([0, 1], [440, 440], [0.5, 0]).duration
    1.0
    """

    __slots__ = ("times", "frequencies", "amplitudes", "phases")
    times: np.ndarray
    frequencies: np.ndarray
    amplitudes: np.ndarray
    phases: np.ndarray | None

    def __init__(
        self, times: ArrayLike, frequencies: ArrayLike, amplitudes: ArrayLike, phases: ArrayLike | None = None
    ) -> None:
        self.__setstate__(
            (
                _numbers("times", times),
                _numbers("frequencies", frequencies),
                _numbers("amplitudes", amplitudes),
                None if phases is None else _numbers("phases", phases),
            )
        )
        if not (
            self.times.ndim == 1
            and self.amplitudes.ndim <= 2
            and self.amplitudes.size
            and self.times.shape == self.frequencies.shape == self.amplitudes.shape[:1]
            and (self.phases is None or self.phases.shape == self.amplitudes.shape)
        ):
            shapes = ", ".join(str(values.shape) for values in self.__getstate__() if values is not None)
            raise InputError(f"a partial's arrays have shapes {shapes}; each needs one row a breakpoint, at least one")
        if self.phases is not None and np.isnan(self.phases).any():
            raise InputError("a partial has the phase nan; give phases=None when they are unknown")
        Breakpoints(np.array([0, len(self.times)]), self.times, self.frequencies, *self._columns()).check()

    def _columns(self) -> tuple[np.ndarray, np.ndarray]:
        amplitudes = self.amplitudes.reshape(len(self.times), -1)
        phases = np.full(amplitudes.shape, np.nan) if self.phases is None else self.phases
        return amplitudes, phases.reshape(amplitudes.shape)

    def __getstate__(self) -> tuple[Any, ...]:
        return self.times, self.frequencies, self.amplitudes, self.phases

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        for name, value in zip(self.__slots__, state, strict=True):
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Partial is immutable; make a new one")

    @property
    def duration(self) -> float:
        return float(self.times[-1] - self.times[0])

    def __repr__(self) -> str:
        return (
            f"<Partial near {np.median(self.frequencies):.1f} Hz, {self.times[0]:.3f} to {self.times[-1]:.3f} s, "
            f"{len(self.times)} breakpoints>"
        )


class _Partials(Sequence[Partial]):
    """Views into a model's arrays, made on demand."""

    def __init__(self, model: "Model") -> None:
        self._points = model._points

    def __len__(self) -> int:
        return len(self._points.offsets) - 1

    @overload
    def __getitem__(self, index: int) -> Partial: ...
    @overload
    def __getitem__(self, index: slice) -> list[Partial]: ...
    def __getitem__(self, index: int | slice) -> Partial | list[Partial]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        index = range(len(self))[index]
        offsets, times, frequencies, amplitudes, phases = self._points
        rows = slice(offsets[index], offsets[index + 1])
        columns = 0 if amplitudes.shape[1] == 1 else slice(None)
        known = None if np.isnan(phases[rows.start, 0]) else phases[rows, columns]
        partial = object.__new__(Partial)
        partial.__setstate__((times[rows], frequencies[rows], amplitudes[rows, columns], known))
        return partial

    def __iter__(self) -> Iterator[Partial]:
        return map(self.__getitem__, range(len(self)))


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The partials of a sound, with its sample `rate` and its `length` in samples.

    Get one from `analyze`, `load` or `Model.from_partials`. It is immutable: edits return a new one.
    """

    _points: Breakpoints
    rate: int
    length: int
    _layout: Layout = field(default_factory=Layout)

    def __post_init__(self) -> None:
        for values in self._points:
            values.flags.writeable = False

    @classmethod
    def from_partials(cls, partials: Iterable[Partial], rate: int, length: int | None = None) -> "Model":
        """Gather partials into a model. `length` is in samples, and defaults to the last breakpoint's time.

        >>> Model.from_partials([Partial([0, 1], [440, 440], [0.5, 0])], 8000).synthesize().shape
        (8000,)
        """
        partials = list(partials)
        if strangers := [type(partial).__name__ for partial in partials if not isinstance(partial, Partial)]:
            raise InputError(f"partials holds a {strangers[0]}; wrap each one in additive.Partial")
        columns = [partial._columns() for partial in partials] or [(np.empty((0, 1)), np.empty((0, 1)))]
        counts = sorted({amplitudes.shape[1] for amplitudes, _ in columns})
        if len(counts) > 1 or counts[0] > MAX_CHANNELS:
            raise InputError(f"the partials have {counts} channels; they need one count, of at most {MAX_CHANNELS}")
        points = Breakpoints(
            offsets_of([len(partial.times) for partial in partials]),
            np.concatenate([np.empty(0), *(partial.times for partial in partials)]),
            np.concatenate([np.empty(0), *(partial.frequencies for partial in partials)], dtype=np.float64),
            np.concatenate([amplitudes for amplitudes, _ in columns], dtype=np.float64),
            np.concatenate([phases for _, phases in columns], dtype=np.float64),
        )
        return model_of(points, rate, length)

    @property
    def partials(self) -> Sequence[Partial]:
        return _Partials(self)

    @property
    def channels(self) -> int:
        return self._points.amplitudes.shape[1]

    @property
    def duration(self) -> float:
        return self.length / self.rate

    def synthesize(self, *, interpolation: str = "cubic", rate: int | None = None) -> np.ndarray:
        """Play the partials, in the shape of the audio that was analysed.

        "cubic" meets each breakpoint's phase where phases are known. "linear" ignores them and integrates a
        linear frequency. At another `rate`, whatever would lie above half of it is left out.
        """
        from .synthesis.bank import synthesize

        return synthesize(self, interpolation, rate)

    def residual(self, audio: ArrayLike) -> np.ndarray:
        """Return what the partials leave of `audio`, in its shape."""
        recording = ArrayRecording(audio, self.rate)
        if (recording.length, recording.channels) != (self.length, self.channels):
            raise InputError(
                f"the audio has {recording.length} samples in {recording.channels} channel(s), but the model has "
                f"{self.length} in {self.channels}; pass the audio that was analysed"
            )
        played = self.synthesize()
        played = played.T if self._layout.channels_first else played.reshape(recording.samples.shape)
        return recording.layout.restore(recording.samples - played)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model in the format that the suffix names."""
        from .io.models import save

        save(self, path)

    def __repr__(self) -> str:
        return (
            f"<Model: {len(self.partials):,} partials, {len(self._points.times):,} breakpoints, "
            f"{self.duration:.2f} s, {self.channels} channel(s) at {self.rate} Hz>"
        )


def model_of(points: Breakpoints, rate: int, length: int | None) -> Model:
    """Check a rate and a length that came from outside, and make the model."""
    rate = check_rate(rate)
    if length is None:
        length = int(np.ceil(points.times.max(initial=0) * rate - 1e-6))
    length = check_whole("length", length, 0, MAX_SECONDS * rate, "samples")
    return Model(points, rate, length, Layout(flat=points.amplitudes.shape[1] == 1))
