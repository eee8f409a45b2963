"""This module saves Matplotlib figures."""

from typing import Any

from ..errors import InputError
from .paths import FilePath, as_path, atomic_output

_FORMATS = ("png", "jpg", "jpeg", "svg", "pdf")
_DOTS_PER_INCH = 110


def picture_format(path: FilePath) -> str:
    """Return the image format that the path's suffix names, or raise InputError."""
    name = as_path(path).suffix.lower().lstrip(".")
    if name not in _FORMATS:
        raise InputError(f"{path}: a picture's name must end in .{', .'.join(_FORMATS)}")
    return name


def save_picture(figure: Any, path: FilePath) -> None:
    """Save a figure atomically, in the format that the path's suffix names."""
    with atomic_output(path) as file:
        figure.savefig(file, format=picture_format(path), dpi=_DOTS_PER_INCH)
