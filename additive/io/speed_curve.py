"""This module writes a recording's playback speed over time as a CSV table."""

import numpy as np

from ..errors import InputError
from .paths import FilePath, as_path, atomic_output


def check_curve_name(path: FilePath) -> None:
    """Raise InputError unless the path ends in .csv."""
    if as_path(path).suffix.lower() != ".csv":
        raise InputError(f"{path}: the speed curve's name must end in .csv; --plot (plot=) draws it")


def write_speed_curve(path: FilePath, times: np.ndarray, speeds: np.ndarray) -> None:
    """Write one row for each time, in seconds, with its speed as a ratio."""
    with atomic_output(path) as file:
        np.savetxt(file, np.column_stack([times, speeds]), ("%.3f", "%.7f"), ",", header="time,speed", comments="")
