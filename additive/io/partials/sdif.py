"""This module reads and writes models as SDIF. sdif_frames.py has the file's structure, and this module its meaning.

Partials are matrices with a row for each breakpoint: the partial's index, its frequency, amplitude and phase. They have
one of three signatures. In 1TRC (tracks) and 1HRM (harmonics), all partials share the frames' times. RBEP is the type
of the Loris library, and adds a noise share and a time offset to each row. RBEL gives partials numeric labels, and 1NVT
is a table of names and values, which holds the metadata.

We write each channel as a stream of its own, with the same partials in each.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple
from urllib.parse import quote, unquote

import numpy as np

from ...errors import InputError
from ...model import Model
from ...model.breakpoints import Breakpoints, Labels
from ...model.model import checked_model
from ...runtime.recording import MAX_CHANNELS
from .bandwidth import NOISE_GAIN, noise_from_partials, noise_on_partials
from .foreign import DEFAULT_RATE, drop_inconsistent_phases, gather_partials
from .sdif_frames import (
    MatricesByType,
    Matrix,
    MatrixType,
    file_header,
    float_frame,
    scan_matrices,
    stack_rows,
    text_frame,
)

KEEPS = ("phases", "separate channels", "source names")
MAX_BYTES = 1 << 32

_TRACK_SIGNATURES = (b"RBEP", b"1TRC", b"1HRM")  # A file may hold its partials in several; the richest comes first.
# These are the columns of a matrix of partials. Only RBEP has the last two.
_INDEX, _FREQUENCY, _AMPLITUDE, _PHASE, _NOISE_SHARE, _TIME_OFFSET = range(6)
_SPEAR_TIME_OFFSET = 4  # SPEAR adds this column to 1TRC, and declares it as "time_offset".
# The frames of text have these stream numbers, apart from any channel's.
_METADATA_STREAM = -3
_DECLARATIONS_STREAM = -2
_FLOAT32_EXACT_INTEGERS = 1 << 24  # A float32 holds every integer below this exactly.
_MAX_LABEL_DIGITS = 7  # A label of this many digits is exact even as a float32.
# Loris's types are not standard ones, and IRCAM's library refuses any that a file does not declare.
_DECLARATIONS = """{
  1MTD RBEP {Index, Frequency, Amplitude, Phase, Noise, TimeOffset}
  1FTD RBEP {RBEP Breakpoints;}
  1MTD RBEL {Index, Label}
  1FTD RBEL {RBEL Labels;}
}
"""

_INDEX_LIMIT = 2**31  # The absolute value of a partial's index must be under this.


class _Rows(NamedTuple):
    """The breakpoints of a file, in the order in which it stores them. Each field has one value for each."""

    streams: np.ndarray
    indices: np.ndarray
    times: np.ndarray
    frequencies: np.ndarray
    amplitudes: np.ndarray
    phases: np.ndarray
    noise_shares: np.ndarray
    frames: np.ndarray  # A partial ends where this number skips.


def track_type(path: Path) -> str | None:
    """Return the type of frame from which a file's partials are read, such as "1TRC", or None if it has none."""
    matrices, _ = scan_matrices(memoryview(path.read_bytes()), _TRACK_SIGNATURES)
    signature = _richest_signature(matrix_type.signature for matrix_type in matrices)
    return signature.decode() if signature else None


def _richest_signature(present: Iterable[bytes]) -> bytes | None:
    return min(set(present) & set(_TRACK_SIGNATURES), key=_TRACK_SIGNATURES.index, default=None)


def read(path: Path) -> Model:
    """Read an SDIF file. Channels, length and noise are restored only from files that this module wrote."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 30} GB, the limit for SDIF")
    matrices, text = scan_matrices(memoryview(path.read_bytes()), (*_TRACK_SIGNATURES, b"RBEL"))
    metadata = dict(line.split("\t", 1) for line in text.replace("\0", "\n").split("\n") if "\t" in line)
    is_ours = "AdditiveChannels" in metadata
    channels = _integer_value(metadata, "AdditiveChannels") or 1
    signature = _richest_signature(matrix_type.signature for matrix_type in matrices)
    if signature is None and not is_ours:
        raise InputError("holds no partials: it has no 1TRC, 1HRM or RBEP data")
    with np.errstate(all="ignore"):  # Values that are not finite are refused when the partials are checked.
        rows = _concatenate(
            [_decode_rows(key, group, text) for key, group in matrices.items() if key.signature == signature]
        )
        if not (np.abs(rows.indices) < _INDEX_LIMIT).all() or not 0 < channels <= MAX_CHANNELS:
            raise InputError("is damaged: a partial's index, or the number of channels, is absurd")
        points, first_rows, noise_points = _gather_rows(rows, is_ours)
        first_channel_indices = rows.indices[first_rows][: len(first_rows) // channels]
        labels = _read_labels(matrices, metadata, first_channel_indices)
    if not is_ours:
        points = drop_inconsistent_phases(points, path)
    rate = _integer_value(metadata, "SampleRate") or _integer_value(metadata, "SamplingRate") or DEFAULT_RATE
    length = _integer_value(metadata, "AdditiveLength")
    model = checked_model(_merge_channels(points, channels), rate, length, labels)
    model = replace(model, compact="AdditiveCompact" in metadata)
    if noise_points is not None:
        noise_powers = np.square(_merge_channels(noise_points, channels).amplitudes, dtype=float)
        model = replace(model, noise=noise_from_partials(model.breakpoints, noise_powers, model.rate))
    return model


def _decode_rows(matrix_type: MatrixType, matrices: list[Matrix], text: str) -> _Rows:
    """Return the rows of matrices of one type, with defaults for the columns that it lacks. `text` is the file's."""
    values = stack_rows(matrix_type, matrices)
    is_rbep, columns = matrix_type.signature == b"RBEP", matrix_type.columns
    frame_times, streams, frames, row_counts, _ = zip(*matrices, strict=True)
    times = np.repeat(frame_times, row_counts)
    if is_rbep and columns > _TIME_OFFSET:
        times += values[:, _TIME_OFFSET]
    elif columns > _SPEAR_TIME_OFFSET and "time_offset" in text:
        times += values[:, _SPEAR_TIME_OFFSET]
    amplitudes = values[:, _AMPLITUDE] if columns > _AMPLITUDE else np.ones(len(values), values.dtype)
    return _Rows(
        streams=np.repeat(streams, row_counts),
        indices=values[:, _INDEX],
        times=times,
        frequencies=values[:, _FREQUENCY],
        amplitudes=amplitudes,
        phases=values[:, _PHASE] if columns > _PHASE else np.full_like(amplitudes, np.nan),
        noise_shares=values[:, _NOISE_SHARE] if is_rbep and columns > _NOISE_SHARE else np.zeros_like(amplitudes),
        # An RBEP partial goes on across frames that it misses. With all frame numbers zero, it is never split.
        frames=np.zeros(len(values), int) if is_rbep else np.repeat(frames, row_counts),
    )


def _concatenate(groups: list[_Rows]) -> _Rows:
    """Join the rows of any number of groups."""
    if not groups:
        return _Rows(*(np.empty(0) for _ in _Rows._fields))
    if len(groups) == 1:  # This is the usual case, and needs no copy.
        return groups[0]
    return _Rows(*(np.concatenate(field) for field in zip(*groups, strict=True)))


def _gather_rows(rows: _Rows, is_ours: bool) -> tuple[Breakpoints, np.ndarray, Breakpoints | None]:
    """Sort the rows into mono partials, by stream and then by index.

    Return the partials, each one's first row, and a copy whose amplitudes are their noise's RMS, or None. The noise
    is split off only in our own files, where its scale is known. In others, the whole amplitude stays in the partial.
    """
    # One number stands for each pair of stream and index. An index may be negative, so a stream takes twice the limit.
    tracks = rows.streams.astype(np.int64) * (2 * _INDEX_LIMIT) + rows.indices.astype(np.int64)
    has_phases = is_ours or rows.phases.any()  # Other programs write zeros where they have no phases.
    phases = rows.phases[:, None] if has_phases else None

    def gather_with(amplitudes: np.ndarray) -> tuple[Breakpoints, np.ndarray]:
        return gather_partials(tracks, rows.times, rows.frequencies, amplitudes[:, None], phases, rows.frames)

    if not (is_ours and rows.noise_shares.any()):
        return *gather_with(rows.amplitudes), None
    noise_points, _ = gather_with(rows.amplitudes * np.sqrt(rows.noise_shares * NOISE_GAIN))
    return *gather_with(rows.amplitudes * np.sqrt(1 - rows.noise_shares)), noise_points


def _integer_value(metadata: dict[str, str], name: str) -> int | None:
    """Return a value of the metadata, rounded to an integer, or None if it is missing or not a number."""
    try:
        return round(float(metadata[name]))
    except (KeyError, ValueError, OverflowError):
        return None


def _read_labels(matrices: MatricesByType, metadata: dict[str, str], indices: np.ndarray) -> Labels | None:
    """Return the sources of the partials with these `indices`, or None if the file has no labels.

    A label is a number, and 0 means none. Its name is the metadata "Label<number>", or else the number itself.
    """
    names = {}
    for matrix_type, group in matrices.items():
        if matrix_type.signature == b"RBEL":
            for index, label, *_ in stack_rows(matrix_type, group).tolist():
                names[index] = unquote(metadata.get(f"Label{label:.0f}", f"{label:.0f}")) if label else None
    return Labels.of([names.get(index) for index in indices.tolist()]) if names else None


def _merge_channels(points: Breakpoints, channels: int) -> Breakpoints:
    """Turn mono partials, which are those of each channel in turn, into partials with that many channels."""
    if channels == 1:
        return points
    size, count = len(points.times) // channels, (len(points.offsets) - 1) // channels
    offsets = points.offsets[: count + 1]
    if not np.array_equal(np.diff(points.offsets), np.tile(np.diff(offsets), channels)):
        raise InputError(f"is damaged: its {channels} channels do not hold the same partials")
    amplitudes = np.ascontiguousarray(points.amplitudes.reshape(channels, size).T)
    phases = np.ascontiguousarray(points.phases.reshape(channels, size).T)
    return Breakpoints(offsets, points.times[:size], points.frequencies[:size], amplitudes, phases)


def carries_noise(model: Model) -> bool:
    """Return whether the noise near the model's partials is written.

    That takes RBEP, so it is done only for a compact model. Others stay in 1TRC, which more programs read.
    """
    return model.compact and model.noise is not None


def write(model: Model, file: BinaryIO) -> None:
    """Write a model: the metadata, any declarations and labels, and then the frames of partials."""
    label_numbers = _label_numbers(model.sources)
    file.write(file_header())
    file.write(text_frame(b"1NVT", _METADATA_STREAM, _metadata_text(model, label_numbers)))
    frames = _track_frames(model)
    first_frame = next(frames, b"")
    if model.labels is not None or first_frame.startswith(b"RBEP"):
        file.write(text_frame(b"1TYP", _DECLARATIONS_STREAM, _DECLARATIONS))
    if model.labels is not None:
        # A partial with no source has the index -1, and so gets the label 0.
        labels = np.tile(np.array([*label_numbers, 0])[model.labels.indices], model.channels)
        table = np.column_stack([1 + np.arange(len(labels)), labels]).astype(">f8")
        label_stream = model.channels  # This is the first stream that no channel uses.
        file.write(float_frame(b"RBEL", model.breakpoints.times.min(initial=0), label_stream, table))
    file.write(first_frame)
    file.writelines(frames)


def _label_numbers(sources: Sequence[str]) -> list[int]:
    """Return a label for each source. Names that are all numbers, as Loris's labels are, keep those numbers."""
    if all(name.isascii() and name.isdigit() and name[0] != "0" and len(name) <= _MAX_LABEL_DIGITS for name in sources):
        return [int(name) for name in sources]
    return list(range(1, len(sources) + 1))


def _metadata_text(model: Model, label_numbers: list[int]) -> str:
    """Return the table of names and values, with a tab in each line."""
    metadata: dict[str, int | str] = {
        "SampleRate": model.rate,
        "AdditiveLength": model.length,
        "AdditiveChannels": model.channels,
    }
    if model.compact:
        metadata["AdditiveCompact"] = 1
    for number, source in zip(label_numbers, model.sources, strict=True):
        metadata[f"Label{number}"] = quote(source)
    return "".join(f"{name}\t{value}\n" for name, value in metadata.items())


def _track_frames(model: Model) -> Iterator[bytes]:
    """Yield a frame for each channel at each time that has a breakpoint: 1TRC if that can hold them, or else RBEP."""
    points = model.breakpoints
    if np.isnan(points.phases.sum()):
        from ...model.phases import with_phases

        points = with_phases(points)
    order = np.argsort(points.times, kind="stable")
    times = points.times[order]
    frame_starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    frame_times = times[frame_starts]
    owners = points.owners()
    fits_1trc = _has_common_frames(points, owners, frame_times) and not carries_noise(model)
    signature, last_column = (b"1TRC", _PHASE) if fits_1trc else (b"RBEP", _TIME_OFFSET)
    table = _track_table(model, points, owners, order, last_column + 1)
    for time, (start, stop) in zip(frame_times.tolist(), pairwise([*frame_starts.tolist(), len(order)]), strict=True):
        for channel in range(model.channels):
            yield float_frame(signature, time, channel, table[channel, start:stop])


def _has_common_frames(points: Breakpoints, owners: np.ndarray, frame_times: np.ndarray) -> bool:
    """Return whether each partial has exactly one breakpoint in every frame from its start to its end."""
    frames_spanned = np.searchsorted(frame_times, points.ends()) - np.searchsorted(frame_times, points.starts()) + 1
    repeats_a_time = (np.diff(points.times) == 0) & (np.diff(owners) == 0)
    return np.array_equal(frames_spanned, np.diff(points.offsets)) and not repeats_a_time.any()


def _track_table(model: Model, points: Breakpoints, owners: np.ndarray, order: np.ndarray, columns: int) -> np.ndarray:
    """Return the rows of all frames as big-endian floats, in the shape (channels, breakpoints, columns).

    `owners` is each breakpoint's partial, and `order` sorts the breakpoints by time. The file's indices start at 1,
    as Csound needs. They run on through the channels with no gap and no repeat, as Loris needs.
    """
    count = len(model.partials)
    is_float32 = all(values.dtype == np.float32 for values in (points.frequencies, points.amplitudes, points.phases))
    dtype = ">f4" if is_float32 and count * model.channels < _FLOAT32_EXACT_INTEGERS else ">f8"
    table = np.zeros((model.channels, len(order), columns), dtype)
    table[..., _INDEX] = 1 + owners[order] + count * np.arange(model.channels)[:, None]
    table[..., _FREQUENCY] = points.frequencies[order]
    table[..., _AMPLITUDE] = points.amplitudes.take(order, axis=0).T
    table[..., _PHASE] = points.phases.take(order, axis=0).T
    if model.noise and carries_noise(model):
        # In the terms of bandwidth.py, these two are k A^2 and A^2.
        noise_squares = noise_on_partials(points, model.noise).take(order, axis=0).T / NOISE_GAIN
        total_squares = np.square(table[..., _AMPLITUDE], dtype=float) + noise_squares
        table[..., _AMPLITUDE] = np.sqrt(total_squares)
        table[..., _NOISE_SHARE] = noise_squares / (total_squares + 1e-300)  # Silence must not divide by zero.
    return table
