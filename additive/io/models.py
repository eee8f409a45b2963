"""Saving and loading models, in the format that a file's suffix names."""

from importlib import import_module
from typing import Any

from ..errors import InputError
from ..model import Model
from .paths import FilePath, as_path, blaming, readable, replacing

FORMATS = {".npz": "npz"}  # each module has `read(path)` and `write(model, file)`


def model_format(path: FilePath) -> Any:
    suffix = as_path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{path}: {suffix!r} is not a model format; the name must end in {', '.join(FORMATS)}")
    return import_module(f".{FORMATS[suffix]}", __package__)


def load(path: FilePath) -> Model:
    """Open a model file."""
    path = readable(path)
    with blaming(path):
        return model_format(path).read(path)


def save(model: Model, path: FilePath) -> None:
    module = model_format(path)
    with replacing(path) as file, blaming(path):
        module.write(model, file)
