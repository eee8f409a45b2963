"""This module checks the times and tables that users give to `Peaks`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .breakpoints import MAX_VALUE
from .partial import real_numbers


def rising_times(times: ArrayLike) -> np.ndarray:
    """Return `times` as a read-only array, after checking that they are finite and strictly rising."""
    values = real_numbers("times", times)
    if values.ndim != 1:
        raise InputError(f"times has shape {values.shape}; it must be (frames,), such as [0.5, 0.6]")
    if not np.isfinite(values).all():
        raise InputError(f"times holds {values[~np.isfinite(values)][0]}; it must be finite seconds")
    if (not_rising := values[1:] <= values[:-1]).any():
        frame = int(not_rising.argmax()) + 1
        raise InputError(f"times must rise, but go from {values[frame - 1]:g} to {values[frame]:g} s at frame {frame}")
    return values


def checked_columns(frames: int, **tables: Any) -> list[np.ndarray]:
    """Check the tables of `Peaks`, and return each as a (frames, peaks) array, in the order given.

    A table may be a list of frames with different numbers of peaks, if all the tables agree on those numbers. Its
    frames are then padded with zeros.
    """
    lengths = {name: _ragged_lengths(values) for name, values in tables.items()}
    first = next(iter(tables))
    for name in tables:
        if lengths[name] != lengths[first]:
            raise InputError(f"{first} and {name} have unlike numbers of peaks in some frame; each peak needs both")
    columns = {name: real_numbers(name, _pad_rows(name, values, lengths[name])) for name, values in tables.items()}
    columns = {name: values.reshape(0, 0) if values.shape == (0,) else values for name, values in columns.items()}
    if any(values.shape != (frames, *columns[first].shape[-1:]) or values.ndim != 2 for values in columns.values()):
        shapes = ", ".join(f"{name} {values.shape}" for name, values in columns.items())
        raise InputError(f"the shapes are times ({frames},), {shapes}; all but the times must be ({frames}, peaks)")
    for name, values in columns.items():
        _check_values(name, values)
    return list(columns.values())


def _ragged_lengths(values: Any) -> list[int] | None:
    """Return the length of each row if `values` is a list of rows of different lengths, and otherwise None."""
    if not (isinstance(values, list | tuple) and all(hasattr(row, "__len__") for row in values)):
        return None
    lengths = list(map(len, values))
    return lengths if len(set(lengths)) > 1 else None


def _pad_rows(name: str, values: Any, lengths: list[int] | None) -> Any:
    """Pad rows of different `lengths` with zeros to make a table. With no `lengths`, return `values` unchanged."""
    if lengths is None:
        return values
    table = np.zeros((len(lengths), max(lengths)))
    for frame, row in enumerate(real_numbers(name, row) for row in values):
        if row.ndim != 1:
            raise InputError(f"frame {frame} of {name} has shape {row.shape}; it must be (peaks,)")
        table[frame, : len(row)] = row
    return table


def _check_values(name: str, values: np.ndarray) -> None:
    """Raise an `InputError` for the first value that is not finite or is out of range in the table `name`."""
    low = -MAX_VALUE if name == "phases" else 0
    if values.size and not low <= values.min() <= values.max() <= MAX_VALUE:
        frame, peak = np.argwhere(~((values >= low) & (values <= MAX_VALUE)))[0]
        remedy = {
            "frequencies": "finite and not negative; mark an unused place with frequency and amplitude 0",
            "amplitudes": "finite, linear and not negative; 0 marks an unused place",
            "phases": "finite radians; give phases=None when they are unknown",
        }
        raise InputError(f"{name}[{frame}, {peak}] is {values[frame, peak]:g}; they must be {remedy[name]}")
