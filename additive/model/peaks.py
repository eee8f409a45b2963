"""`Peaks` is the public table of sinusoids by frame."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_number, check_whole
from ..runtime.recording import check_rate
from .partial import real_numbers
from .peak_checks import checked_columns, rising_times
from .tables import Table, as_html, as_text

# A window of this many seconds resolves the harmonics of notes from about 90 Hz up.
WINDOW_DURATION = 0.046


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Peaks:
    """The sinusoids of one channel, with a row for each frame. It is immutable.

    Each argument is also an attribute. The three tables may be lists of frames with different numbers of peaks.

    Args:
        times: Of the frames' centres, in seconds, rising, as (frames,).
        frequencies: In Hz, as (frames, peaks), in any order.
        amplitudes: Linear peak amplitudes, in that shape; 0 marks an unused place.
        phases: Radians of a cosine at the frame's time, in that shape, or None if they are unknown.
        rate: The sample rate, in Hz.
        length: Of the sound in samples, if it is known.
        window_duration: Seconds of the window that measured them. With a shorter one, `track_peaks` links peaks
            that differ more in frequency.

    Example:
        >>> additive.Peaks([0, 0.01], [[440, 660], [441]], [[0.5, 0.1], [0.5]]).amplitudes.tolist()
        [[0.5, 0.1], [0.5, 0.0]]
    """

    times: np.ndarray
    frequencies: np.ndarray
    amplitudes: np.ndarray
    phases: np.ndarray | None
    rate: int
    length: int | None
    window_duration: float

    def __init__(
        self,
        times: ArrayLike,
        frequencies: ArrayLike,
        amplitudes: ArrayLike,
        phases: ArrayLike | None = None,
        rate: int = 44100,
        *,
        length: int | None = None,
        window_duration: float = WINDOW_DURATION,
    ) -> None:
        times = rising_times(times)
        known_phases = {} if phases is None else {"phases": phases}
        tables = checked_columns(len(times), frequencies=frequencies, amplitudes=amplitudes, **known_phases)
        _set_fields(
            self,
            times,
            tables[0],
            tables[1],
            tables[2] if known_phases else None,
            check_rate(rate),
            None if length is None else check_whole("length", length, 0, unit="samples"),
            check_number("window_duration", window_duration, 1e-6, unit="seconds"),
        )

    def replace(self, *, frequencies: ArrayLike | None = None, amplitudes: ArrayLike | None = None) -> Peaks:
        """Return the same frames with other values. Give a row for each frame, or one row to use for all of them.

        Args:
            frequencies: In Hz. If they are given, the result has no phases, because the old ones fit the old pitch.
            amplitudes: Linear peak amplitudes.

        Returns:
            New `Peaks`.

        Example:
            >>> peaks = additive.Peaks([0, 0.01], [[440], [441]], [[0.5], [0.5]])
            >>> peaks.replace(frequencies=2 * peaks.frequencies).frequencies.tolist()
            [[880.0], [882.0]]
        """

        def broadcast(name: str, values: ArrayLike | None, old: np.ndarray) -> np.ndarray:
            """Return `values` repeated to the shape of the `old` table, or that table if no values are given."""
            new = old if values is None else real_numbers(name, values)
            try:
                return np.broadcast_to(new, old.shape)
            except ValueError:
                raise InputError(f"{name} has shape {new.shape}; it must be {old.shape}, or one row of that") from None

        return Peaks(
            self.times,
            broadcast("frequencies", frequencies, self.frequencies),
            broadcast("amplitudes", amplitudes, self.amplitudes),
            self.phases if frequencies is None else None,
            self.rate,
            length=self.length,
            window_duration=self.window_duration,
        )

    def table(self) -> Table:
        """One row for each peak that sounds, as `pandas.DataFrame` takes it.

        Returns:
            A dict of arrays: its "frame" and "column", "time", "frequency" and "amplitude", and "phase" if known.

        Example:
            >>> additive.Peaks([0, 0.01], [[440, 660], [441]], [[0.5, 0.1], [0.5]]).table()["time"]
            array([0.  , 0.  , 0.01])
        """
        frames, columns = np.nonzero(self.amplitudes)
        table = {"frame": frames, "column": columns, "time": self.times[frames]}
        table |= {"frequency": self.frequencies[frames, columns], "amplitude": self.amplitudes[frames, columns]}
        return table if self.phases is None else table | {"phase": self.phases[frames, columns]}

    def plot(self, ax: Any = None, *, audio: ArrayLike | None = None, scale: str = "log") -> Any:
        """Draw each peak as a dot, coloured by its level.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.
            audio: Samples at the peaks' rate, for a spectrogram under them.
            scale: Of frequency: "log" or "linear".

        Returns:
            The matplotlib axes.

        Example:
            >>> additive.Peaks([0, 0.01], [[440], [441]], [[0.5], [0.5]]).plot().get_xlabel()
            'time (s)'
        """
        from ..plot import plot_peaks

        return plot_peaks(self, ax, audio, scale)

    def _repr_html_(self) -> str:
        return as_html(self.table(), "peak", self._describe_frames())

    def __repr__(self) -> str:
        return as_text(self.table(), "peak", self._describe_frames())

    def _describe_frames(self) -> str:
        frames = len(self.times)
        span = f", {self.times[0]:.3f} to {self.times[-1]:.3f} s" if frames else ""
        return f" in {frames:,} frame{'' if frames == 1 else 's'}{span}, at {self.rate} Hz"


_FIELD_NAMES = [field.name for field in fields(Peaks)]


def _set_fields(peaks: Peaks, *values: object) -> None:
    """Fill the fields of new peaks in order. The class is frozen, so they cannot simply be assigned."""
    vars(peaks).update(zip(_FIELD_NAMES, values, strict=True))


def unchecked_peaks(
    times: np.ndarray,
    frequencies: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray | None,
    rate: int,
    length: int | None = None,
    window_duration: float = WINDOW_DURATION,
) -> Peaks:
    """Make `Peaks` from float64 arrays that the package computed, without checking or copying them."""
    for values in (times, frequencies, amplitudes, phases):
        if values is not None:
            values.flags.writeable = False
    peaks = object.__new__(Peaks)
    _set_fields(peaks, times, frequencies, amplitudes, phases, rate, length, window_duration)
    return peaks


def check_peaks(peaks: object) -> None:
    """Raise an `InputError` unless `peaks` is a `Peaks`."""
    if not isinstance(peaks, Peaks):
        raise InputError(f"expected Peaks, but got a {type(peaks).__name__}; wrap your arrays in additive.Peaks")
