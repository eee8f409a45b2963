"""This module lists the file formats for models by suffix, and loads and saves models in them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...model import Model
from ..audio.formats import FORMATS as AUDIO_FORMATS
from ..paths import FilePath, as_path, atomic_output, check_readable, naming_file_in_errors
from . import ats, breakpoint_table, npz, sdif, spear


class ModelFormat(NamedTuple):
    """The reader and the writer of one file format."""

    read: Callable[[Path], Model]
    write: Callable[[Model, BinaryIO], None]
    keeps: tuple[str, ...]  # These name what the format holds besides the partials' times, frequencies and amplitudes.


FORMATS = {
    ".npz": ModelFormat(npz.read, npz.write, npz.KEEPS),
    ".sdif": ModelFormat(sdif.read, sdif.write, sdif.KEEPS),
    ".ats": ModelFormat(ats.read, ats.write, ats.KEEPS),
    ".txt": ModelFormat(spear.read, spear.write, spear.KEEPS),
    ".csv": ModelFormat(breakpoint_table.read, breakpoint_table.write, breakpoint_table.KEEPS),
}


def model_format(path: FilePath) -> ModelFormat:
    """Return the format that the path's suffix names, or raise InputError."""
    suffix = as_path(path).suffix.lower()
    if suffix not in FORMATS:
        hint = ""
        if suffix in AUDIO_FORMATS:
            hint = ". `analyze` makes a model of a recording, and `synth` a recording of a model"
        raise InputError(f"{path}: {suffix!r} is not a model format; the name must end in {', '.join(FORMATS)}{hint}")
    return FORMATS[suffix]


def is_sfz(path: FilePath) -> bool:
    """Return whether a path names a sampler's instrument. A model can be saved as one, but not loaded from it."""
    return as_path(path).suffix.lower() == ".sfz"


def check_model_output(path: FilePath) -> None:
    """Raise InputError if a model cannot be saved under this name."""
    if not is_sfz(path):
        model_format(path)


def load(path: FilePath) -> Model:
    """Open a model. Where a file gives no sample rate, it is 44,100 Hz.

    Args:
        path: A .npz, .sdif, .ats, .txt (SPEAR) or .csv file.

    Returns:
        A `Model`.

    Example:
        >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
        >>> a.save("out/a.sdif")
        >>> additive.load("out/a.sdif").partials[0].frequencies.tolist()
        [440.0, 440.0]
    """
    path = check_readable(path)
    with naming_file_in_errors(path):
        return model_format(path).read(path)


def save(model: Model, path: FilePath) -> None:
    """Write a model in the format that the path's suffix names, and warn of anything that the format cannot hold."""
    file_format = model_format(path)
    with atomic_output(path) as file, naming_file_in_errors(path):
        file_format.write(model, file)
    keeps_some_noise = file_format.write is sdif.write and sdif.carries_noise(model)
    contents = {
        "phases": not np.isnan(model.breakpoints.phases).all(),
        "separate channels": model.channels > 1,
        "source names": bool(model.sources),
        "the noise part": model.noise is not None and not keeps_some_noise,
        "the noise that lies away from the partials": keeps_some_noise,
        "the transients": bool(model.transients),
    }
    if dropped := [name for name, present in contents.items() if present and name not in file_format.keeps]:
        warn(f"{path}: this format drops {', '.join(dropped)}; .npz keeps everything")
