"""The native model file: NumPy arrays in a zip archive, versioned, lossless and free of pickle."""

import math
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError
from ..model import Breakpoints, Model, model_of
from ..recording import MAX_CHANNELS, Layout

VERSION = 1
MAX_EXPANSION = 100  # of a recompressed archive: its arrays' size over the file's


def write(model: Model, file: BinaryIO) -> None:
    arrays: dict[str, Any] = {"additive_version": VERSION, "rate": model.rate, "length": model.length}
    arrays |= {"flat": model._layout.flat, "channels_first": model._layout.channels_first}
    np.savez(file, **arrays, **model._points._asdict())


def read(path: Path) -> Model:
    try:
        with zipfile.ZipFile(path) as archive:
            if "additive_version.npy" not in archive.namelist():
                raise InputError("is not an additive model: it has no version")
            if sum(entry.file_size for entry in archive.infolist()) > MAX_EXPANSION * path.stat().st_size + (1 << 20):
                raise InputError(f"unpacks to over {MAX_EXPANSION} times its size, which no model does")
            return _model(archive)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, OSError, RuntimeError) as error:
        raise InputError(f"is damaged, or is not a model file ({error})") from None
    except (TokenError, SyntaxError, TypeError):
        raise InputError("is damaged: an array's header cannot be read") from None


def _array(archive: zipfile.ZipFile, name: str, kinds: str, dimensions: int) -> np.ndarray:
    """Read one array, after checking that its header agrees with its size."""
    entry = archive.getinfo(f"{name}.npy")
    with archive.open(entry) as member:
        np.lib.format.read_magic(member)
        shape, _, kind = np.lib.format.read_array_header_1_0(member)
        if kind.kind not in kinds or len(shape) != dimensions:
            raise ValueError(f"{name} has type {kind} and shape {shape}")
        if math.prod(shape) * kind.itemsize != entry.file_size - member.tell():
            raise ValueError(f"{name} declares the shape {shape}, which does not match its size")
        member.seek(0)
        values = np.lib.format.read_array(member, allow_pickle=False)
    wanted = {"i": np.int64, "f": np.float32 if kind.itemsize == 4 else np.float64}.get(kind.kind, kind)
    return np.asarray(values, wanted, order="C")


def _model(archive: zipfile.ZipFile) -> Model:
    version, rate, length = (int(_array(archive, name, "i", 0)) for name in ("additive_version", "rate", "length"))
    if version != VERSION:
        raise InputError(f"has format version {version}, but this release reads up to {VERSION}; upgrade additive")
    points = Breakpoints(
        _array(archive, "offsets", "i", 1),
        _array(archive, "times", "f", 1).astype(np.float64, copy=False),
        _array(archive, "frequencies", "f", 1),
        _array(archive, "amplitudes", "f", 2),
        _array(archive, "phases", "f", 2),
    )
    size, channels = points.amplitudes.shape
    if not (
        len(points.offsets)
        and points.offsets[0] == points.offsets.min() == 0
        and points.offsets[-1] == points.offsets.max() == len(points.times) == len(points.frequencies) == size
        and points.phases.shape == (size, channels)
        and 0 < channels <= MAX_CHANNELS
    ):
        raise ValueError("its arrays do not agree in size")
    points.check()
    flat, channels_first = (bool(_array(archive, name, "b", 0)) for name in ("flat", "channels_first"))
    return replace(model_of(points, rate, length), _layout=Layout(flat and channels == 1, channels_first and not flat))
