"""The formats of models, by suffix, and loading and saving in them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...model import Model
from ..audio.formats import FORMATS as AUDIO_FORMATS
from ..paths import FilePath, as_path, blaming, readable, replacing
from . import ats, breakpoint_table, npz, sdif, spear


class ModelFormat(NamedTuple):
    read: Callable[[Path], Model]
    write: Callable[[Model, BinaryIO], None]
    keeps: tuple[str, ...]  # what it can hold beyond the partials' curves


FORMATS = {
    ".npz": ModelFormat(npz.read, npz.write, npz.KEEPS),
    ".sdif": ModelFormat(sdif.read, sdif.write, sdif.KEEPS),
    ".ats": ModelFormat(ats.read, ats.write, ats.KEEPS),
    ".txt": ModelFormat(spear.read, spear.write, spear.KEEPS),
    ".csv": ModelFormat(breakpoint_table.read, breakpoint_table.write, breakpoint_table.KEEPS),
}


def model_format(path: FilePath) -> ModelFormat:
    suffix = as_path(path).suffix.lower()
    if suffix not in FORMATS:
        hint = ". `analyze` makes a model of a recording, and `synth` a recording of a model" * (
            suffix in AUDIO_FORMATS
        )
        raise InputError(f"{path}: {suffix!r} is not a model format; the name must end in {', '.join(FORMATS)}{hint}")
    return FORMATS[suffix]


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
    path = readable(path)
    with blaming(path):
        return model_format(path).read(path)


def save(model: Model, path: FilePath) -> None:
    chosen = model_format(path)
    with replacing(path) as file, blaming(path):
        chosen.write(model, file)
    partly = chosen.write is sdif.write and sdif.carries_noise(model)
    has = {
        "phases": not np.isnan(model.breakpoints.phases).all(),
        "separate channels": model.channels > 1,
        "source names": bool(model.sources),
        "the noise part": model.noise is not None and not partly,
        "the noise that lies away from the partials": partly,
        "the transients": bool(model.transients),
    }
    if dropped := [name for name, present in has.items() if present and name not in chosen.keeps]:
        warn(f"{path}: this format drops {', '.join(dropped)}; .npz keeps everything")
