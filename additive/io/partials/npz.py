"""The native model file: NumPy arrays in a zip archive, versioned, lossless and free of pickle.

A part whose numbers lie on the grid of model/quantization.py is packed into one array of bytes. Any other is stored as
its plain arrays. A model that version 1 can hold is still written as version 1.
"""

import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np

from ...errors import InputError
from ...model import Model
from ...model.breakpoints import MAX_VALUE, Breakpoints, Column, Labels
from ...model.model import checked_model
from ...model.noise_bands import NoiseBands, evenly_coherent
from ...runtime.recording import MAX_CHANNELS, MAX_RATE, Layout, check_rate
from .archive import Archive, write_arrays
from .packed_noise import noise_on_grid, packed_noise, unpacked_noise
from .packed_partials import packed_partials, partials_on_grid, unpacked_partials
from .packed_transients import packed_transients, unpacked_transients
from .packing import Unpacker

VERSION = 2
KEEPS = ("phases", "separate channels", "source names", "the noise part", "the transients")
_MAX_BANDS = 1024  # of a noise part; an analysis has under 150
_MAX_COHERENCE = 1.5  # rounding may take one a little over 1


def write(model: Model, file: BinaryIO, columns: Sequence[Column] = ()) -> None:
    """`columns` stand in for the model's breakpoints, when those are too many to hold."""
    rate = model.rate
    version = VERSION if model.compact or model.noise or model.transients else 1
    arrays: dict[str, Any] = {"additive_version": version, "rate": rate, "length": model.length}
    arrays |= {"flat": model.layout.flat, "channels_first": model.layout.channels_first}
    if model.labels is not None:
        arrays |= {"source_names": np.array(model.labels.names), "source_indices": model.labels.indices}
    if model.compact and partials_on_grid(model.breakpoints, rate):
        arrays["packed_partials"] = packed_partials(model.breakpoints, rate)
    else:
        arrays |= dict(zip(Breakpoints._fields, columns or model.breakpoints, strict=True))
        arrays |= {"compact": True} if model.compact else {}
    if model.noise and noise_on_grid(model.noise, rate):
        arrays["packed_noise"] = packed_noise(model.noise, rate)
    elif model.noise:
        arrays |= {f"noise_{name}": values for name, values in model.noise._asdict().items()}
    if model.transients:
        arrays["packed_transients"] = packed_transients(model.transients)
    write_arrays(arrays, file)


def read(path: Path) -> Model:
    try:
        with zipfile.ZipFile(path) as zipped:
            archive = Archive(zipped, path.stat().st_size)
            if "additive_version" not in archive:
                raise InputError("is not an additive model: it has no version")
            archive.check()
            return _model(archive)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, OSError, RuntimeError) as error:
        raise InputError(f"is damaged, or is not a model file ({error})") from None
    except (TokenError, SyntaxError, TypeError):
        raise InputError("is damaged: an array's header cannot be read") from None


def _model(archive: Archive) -> Model:
    version, rate, length = (int(archive.array(name, "i", 0)) for name in ("additive_version", "rate", "length"))
    if not 1 <= version <= VERSION:
        raise InputError(f"has format version {version}, but this release reads up to {VERSION}; upgrade additive")
    points = _partials(archive, check_rate(rate))
    points.check()
    channels = points.amplitudes.shape[1]
    flat, channels_first = (bool(archive.array(name, "b", 0)) for name in ("flat", "channels_first"))
    labels, noise = _labels(archive, len(points.offsets) - 1), _noise(archive, rate, channels)
    has_transients = "packed_transients" in archive
    return replace(
        checked_model(points, rate, length, labels),
        layout=Layout(flat and channels == 1, channels_first and not flat),
        transients=unpacked_transients(_unpacker(archive, "packed_transients"), channels) if has_transients else (),
        noise=noise,
        compact="packed_partials" in archive or "compact" in archive,
    )


def _unpacker(archive: Archive, name: str) -> Unpacker:
    return Unpacker(archive.array(name, "u", 1), archive.size)


def _partials(archive: Archive, rate: int) -> Breakpoints:
    if "packed_partials" in archive:
        return unpacked_partials(_unpacker(archive, "packed_partials"), rate, MAX_CHANNELS)
    points = Breakpoints(
        archive.array("offsets", "i", 1),
        archive.array("times", "f", 1).astype(np.float64, copy=False),
        archive.array("frequencies", "f", 1),
        archive.array("amplitudes", "f", 2),
        archive.array("phases", "f", 2),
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
    return points


def _labels(archive: Archive, partials: int) -> Labels | None:
    if "source_names" not in archive:
        return None
    names, indices = archive.array("source_names", "U", 1), archive.array("source_indices", "i", 1)
    if len(indices) != partials or ((indices < -1) | (indices >= len(names))).any():
        raise ValueError("its source labels do not agree with its partials")
    return Labels(tuple(names.tolist()), indices)


def _noise(archive: Archive, rate: int, channels: int) -> NoiseBands | None:
    if "packed_noise" in archive:
        noise = unpacked_noise(_unpacker(archive, "packed_noise"), rate, channels)
    elif "noise_times" in archive:
        noise = _plain_noise(archive, channels)
    else:
        return None
    bands = len(noise.edges) - 1
    if not (
        noise.powers.size
        and noise.coherences.size
        and bands <= _MAX_BANDS
        and 0 <= noise.edges[0] <= noise.edges[-1] <= MAX_RATE
        and noise.powers.shape == (len(noise.times), channels, bands)
        and noise.coherences.shape == (len(noise.coherence_times), bands, channels, channels)
        and all((np.abs(values) < MAX_VALUE**2).all() for values in noise)
        and np.abs(noise.coherences).max() < _MAX_COHERENCE
        and noise.powers.min() >= 0
        and all((np.diff(times) >= 0).all() for times in (noise.times, noise.coherence_times))
        and (np.diff(noise.edges) > 0).all()
    ):
        raise ValueError("its noise part is inconsistent")
    return noise


def _plain_noise(archive: Archive, channels: int) -> NoiseBands:
    """Version 1 has one matrix that mixes independent noises, in place of the coherences."""
    times, edges = archive.array("noise_times", "f", 1), archive.array("noise_edges", "f", 1)
    powers = archive.array("noise_powers", "f", 3)
    if "noise_mixing" not in archive:
        moments, coherences = archive.array("noise_coherence_times", "f", 1), archive.array("noise_coherences", "c", 4)
        return NoiseBands(times, edges, powers, moments, coherences)
    mixing = archive.array("noise_mixing", "f", 2)
    if mixing.shape != (channels, channels) or not (np.abs(mixing) < _MAX_COHERENCE).all():
        raise ValueError("its noise part is inconsistent")
    return evenly_coherent(times, edges, powers, mixing @ mixing.T)
