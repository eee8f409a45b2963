"""This module reads and writes the native model file: NumPy arrays in a zip archive, versioned and lossless.

The partials and the noise part are each packed into one array of bytes if their numbers are exactly quantized (see
model/quantization.py), and are otherwise stored as plain arrays. Transients are always packed. A model that version 1
can hold is written as version 1, so that older releases can read it.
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
from ...model.breakpoints import MAX_VALUE, Breakpoints, ChunkedArray, Labels
from ...model.model import checked_model
from ...model.noise_bands import NoiseBands, noise_with_constant_coherence
from ...runtime.recording import MAX_CHANNELS, MAX_RATE, Layout, check_rate
from .archive import Archive, write_arrays
from .packed_noise import is_noise_quantized, pack_noise, unpack_noise
from .packed_partials import are_partials_quantized, pack_partials, unpack_partials
from .packed_transients import pack_transients, unpack_transients
from .packing import Unpacker

VERSION = 2
KEEPS = ("phases", "separate channels", "source names", "the noise part", "the transients")
_MAX_NOISE_BANDS = 1024  # An analysis makes under 150.
_MAX_COHERENCE = 1.5  # Rounding may take a coherence a little over 1.


def write(model: Model, file: BinaryIO, columns: Sequence[ChunkedArray] = ()) -> None:
    """Write a model.

    For a model that is too large to hold in memory, pass `columns`: one `ChunkedArray` for each field of `Breakpoints`.
    They are streamed into the file in place of the model's own breakpoints.
    """
    rate = model.rate
    version = VERSION if model.compact or model.noise or model.transients else 1
    arrays: dict[str, Any] = {"additive_version": version, "rate": rate, "length": model.length}
    arrays |= {"flat": model.layout.flat, "channels_first": model.layout.channels_first}
    if model.labels is not None:
        arrays |= {"source_names": np.array(model.labels.names), "source_indices": model.labels.indices}
    if model.compact and are_partials_quantized(model.breakpoints, rate):
        arrays["packed_partials"] = pack_partials(model.breakpoints, rate)
    else:
        arrays |= dict(zip(Breakpoints._fields, columns or model.breakpoints, strict=True))
        if model.compact:
            arrays["compact"] = True
    if model.noise and is_noise_quantized(model.noise, rate):
        arrays["packed_noise"] = pack_noise(model.noise, rate)
    elif model.noise:
        arrays |= {f"noise_{name}": values for name, values in model.noise._asdict().items()}
    if model.transients:
        arrays["packed_transients"] = pack_transients(model.transients)
    write_arrays(arrays, file)


def read(path: Path) -> Model:
    """Read a model of any version up to VERSION. Any damage raises InputError."""
    try:
        with zipfile.ZipFile(path) as zipped:
            archive = Archive(zipped, path.stat().st_size)
            if "additive_version" not in archive:
                raise InputError("is not an additive model: it has no version")
            archive.check()
            return _read_model(archive)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, OSError, RuntimeError) as error:
        raise InputError(f"is damaged, or is not a model file ({error})") from None
    except (TokenError, SyntaxError, TypeError):
        raise InputError("is damaged: an array's header cannot be read") from None


def _read_model(archive: Archive) -> Model:
    """Read and check every part of the model."""
    version, rate, length = (int(archive.array(name, "i", 0)) for name in ("additive_version", "rate", "length"))
    if not 1 <= version <= VERSION:
        raise InputError(f"has format version {version}, but this release reads up to {VERSION}; upgrade additive")
    points = _read_partials(archive, check_rate(rate))
    points.check()
    channels = points.amplitudes.shape[1]
    layout = _read_layout(archive, channels)
    labels, noise = _read_labels(archive, len(points.offsets) - 1), _read_noise(archive, rate, channels)
    has_transients = "packed_transients" in archive
    return replace(
        checked_model(points, rate, length, labels),
        layout=layout,
        transients=unpack_transients(_unpacker(archive, "packed_transients"), channels) if has_transients else (),
        noise=noise,
        compact="packed_partials" in archive or "compact" in archive,
    )


def _read_layout(archive: Archive, channels: int) -> Layout:
    """Read the shape in which the model gives back audio.

    "flat" means (samples,), which only mono can have. Otherwise "channels_first" means (channels, samples), and
    neither means (samples, channels).
    """
    flat, channels_first = (bool(archive.array(name, "b", 0)) for name in ("flat", "channels_first"))
    if flat:
        return Layout(flat=channels == 1)
    return Layout(flat=False, channels_first=channels_first)


def _unpacker(archive: Archive, name: str) -> Unpacker:
    """Return a reader of the packed bytes in the array `name`."""
    return Unpacker(archive.array(name, "u", 1), archive.size)


def _read_partials(archive: Archive, rate: int) -> Breakpoints:
    """Read the partials, packed or plain, and check that their arrays agree in size."""
    if "packed_partials" in archive:
        return unpack_partials(_unpacker(archive, "packed_partials"), rate, MAX_CHANNELS)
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


def _read_labels(archive: Archive, partials: int) -> Labels | None:
    """Read the source of each partial, if the file has sources. The index -1 means no source."""
    if "source_names" not in archive:
        return None
    names, indices = archive.array("source_names", "U", 1), archive.array("source_indices", "i", 1)
    if len(indices) != partials or ((indices < -1) | (indices >= len(names))).any():
        raise ValueError("its source labels do not agree with its partials")
    return Labels(tuple(names.tolist()), indices)


def _read_noise(archive: Archive, rate: int, channels: int) -> NoiseBands | None:
    """Read the noise part, packed or plain, if the file has one."""
    if "packed_noise" in archive:
        noise = unpack_noise(_unpacker(archive, "packed_noise"), rate, channels)
    elif "noise_times" in archive:
        noise = _read_plain_noise(archive, channels)
    else:
        return None
    if not (_has_valid_shapes(noise, channels) and _has_valid_values(noise)):
        raise ValueError("its noise part is inconsistent")
    return noise


def _has_valid_shapes(noise: NoiseBands, channels: int) -> bool:
    """Return whether the arrays of a noise part agree in shape, and are neither empty nor too large."""
    bands = len(noise.edges) - 1
    return (
        noise.powers.size > 0
        and noise.coherences.size > 0
        and bands <= _MAX_NOISE_BANDS
        and noise.powers.shape == (len(noise.times), channels, bands)
        and noise.coherences.shape == (len(noise.coherence_times), bands, channels, channels)
    )


def _has_valid_values(noise: NoiseBands) -> bool:
    """Return whether the numbers of a noise part are in range, and its times and band edges are in order."""
    return bool(
        0 <= noise.edges[0] <= noise.edges[-1] <= MAX_RATE
        and all((np.abs(values) < MAX_VALUE**2).all() for values in noise)
        and np.abs(noise.coherences).max() < _MAX_COHERENCE
        and noise.powers.min() >= 0
        and all((np.diff(times) >= 0).all() for times in (noise.times, noise.coherence_times))
        and (np.diff(noise.edges) > 0).all()
    )


def _read_plain_noise(archive: Archive, channels: int) -> NoiseBands:
    """Read a noise part that is stored as plain arrays.

    In place of the coherences, version 1 has one matrix M that mixes independent noises. The coherence is then M M^T.
    """
    times, edges = archive.array("noise_times", "f", 1), archive.array("noise_edges", "f", 1)
    powers = archive.array("noise_powers", "f", 3)
    if "noise_mixing" not in archive:
        coherence_times, coherences = (
            archive.array("noise_coherence_times", "f", 1),
            archive.array("noise_coherences", "c", 4),
        )
        return NoiseBands(times, edges, powers, coherence_times, coherences)
    mixing = archive.array("noise_mixing", "f", 2)
    if mixing.shape != (channels, channels) or not (np.abs(mixing) < _MAX_COHERENCE).all():
        raise ValueError("its noise part is inconsistent")
    return noise_with_constant_coherence(times, edges, powers, mixing @ mixing.T)
