"""A `Partial` is one sinusoid, given at breakpoints."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .breakpoints import Breakpoints


def real_numbers(name: str, values: ArrayLike) -> np.ndarray:
    """Return a read-only float64 copy of `values`, or raise an `InputError` that calls them `name`."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    array.flags.writeable = False
    return array


class Partial:
    """One sinusoid, `amplitude * cos(phase)`, given at breakpoints. It is immutable.

    Each argument is also an attribute, and so is `duration`, in seconds.

    Args:
        times: Of the breakpoints, in seconds, as (n,).
        frequencies: In Hz, as (n,).
        amplitudes: Linear peak amplitudes, as (n,) for mono and (n, channels) otherwise.
        phases: Radians, in the shape of the amplitudes, or None if they are unknown.
        source: The name of the source that it belongs to.

    Example:
        >>> additive.Partial([0, 1], [440, 440], [0.5, 0]).duration
        1.0
    """

    __slots__ = ("times", "frequencies", "amplitudes", "phases", "source")
    times: np.ndarray
    frequencies: np.ndarray
    amplitudes: np.ndarray
    phases: np.ndarray | None
    source: str | None

    def __init__(
        self,
        times: ArrayLike,
        frequencies: ArrayLike,
        amplitudes: ArrayLike,
        phases: ArrayLike | None = None,
        *,
        source: str | None = None,
    ) -> None:
        self.__setstate__(
            (
                real_numbers("times", times),
                real_numbers("frequencies", frequencies),
                real_numbers("amplitudes", amplitudes),
                None if phases is None else real_numbers("phases", phases),
                None if source is None else str(source),
            )
        )
        if not (
            self.times.ndim == 1
            and self.amplitudes.ndim <= 2
            and self.amplitudes.size
            and self.times.shape == self.frequencies.shape == self.amplitudes.shape[:1]
            and (self.phases is None or self.phases.shape == self.amplitudes.shape)
        ):
            arrays = self.times, self.frequencies, self.amplitudes, self.phases
            shapes = ", ".join(str(values.shape) for values in arrays if values is not None)
            raise InputError(f"a partial's arrays have shapes {shapes}; each needs one row a breakpoint, at least one")
        if self.phases is not None and np.isnan(self.phases).any():
            raise InputError("a partial has the phase nan; give phases=None when they are unknown")
        Breakpoints(np.array([0, len(self.times)]), self.times, self.frequencies, *by_channel(self)).check()

    def __getstate__(self) -> tuple[Any, ...]:
        return self.times, self.frequencies, self.amplitudes, self.phases, self.source

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        for name, value in zip(self.__slots__, state, strict=True):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False  # Unpickling and deep copying make writable arrays.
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


def by_channel(partial: Partial) -> tuple[np.ndarray, np.ndarray]:
    """Return a partial's amplitudes and phases, each as (breakpoints, channels). Unknown phases are NaN."""
    amplitudes = partial.amplitudes.reshape(len(partial.times), -1)
    phases = np.full(amplitudes.shape, np.nan) if partial.phases is None else partial.phases
    return amplitudes, phases.reshape(amplitudes.shape)
