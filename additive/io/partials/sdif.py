"""SDIF: 1TRC, 1HRM and RBEP tracks, RBEL labels, and 1NVT name-value pairs. All of it is big-endian."""

import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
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
from .foreign import DEFAULT_RATE, gather, without_false_phases

KEEPS = ("phases", "separate channels", "source names")
MAX_BYTES = 1 << 32
MAX_COLUMNS = 64

_FILE, _FRAME, _MATRIX = struct.Struct(">4siii"), struct.Struct(">4sidii"), struct.Struct(">4siii")
_TRACKS = (b"1TRC", b"1HRM", b"RBEP")
_FLOATS = {4: 4, 8: 8, 1: 4, 32: 4, 2: 8, 64: 8}  # type code to width; the last four are from old files
_TEXT = 0x301
# Loris's types are not standard ones, and IRCAM's library refuses any that a file does not declare.
_DECLARATIONS = """{
  1MTD RBEP {Index, Frequency, Amplitude, Phase, Noise, TimeOffset}
  1FTD RBEP {RBEP Breakpoints;}
  1MTD RBEL {Index, Label}
  1FTD RBEL {RBEL Labels;}
}
"""


class _Matrix(NamedTuple):
    time: float
    stream: int
    frame: int  # counted within its stream
    rows: int
    data: memoryview


def _scan(data: memoryview) -> tuple[dict[tuple[bytes, int, int], list[_Matrix]], str]:
    """The matrices by (signature, width, columns), and all the text. Loris declares wrong frame sizes, so only the
    matrices' own are used."""
    if len(data) < _FILE.size or data[:4] != b"SDIF":
        raise InputError("is not an SDIF file")
    found, text, size = defaultdict(list), [], len(data)
    frames: Counter[tuple[bytes, int]] = Counter()
    at = 8 + max(_FILE.unpack_from(data)[1], 8)
    try:
        while at != size:
            kind, _, time, stream, count = _FRAME.unpack_from(data, at)
            if count < 0:
                raise InputError(f"is damaged: the frame at byte {at} declares {count} matrices")
            at, frame = at + _FRAME.size, frames[kind, stream]
            frames[kind, stream] = frame + 1
            for _ in range(count):
                signature, code, rows, columns = _MATRIX.unpack_from(data, at)
                width, at = _FLOATS.get(code) or code & 0xFF, at + _MATRIX.size
                end = at + rows * columns * width
                if rows < 0 or columns < 0 or end > size:
                    raise InputError(
                        f"is cut off or damaged: the matrix at byte {at} declares {rows} by {columns} values"
                    )
                if code == _TEXT:
                    text.append(bytes(data[at:end]).decode(errors="replace"))
                elif rows and (signature in _TRACKS or signature == b"RBEL"):
                    if code not in _FLOATS or not 2 <= columns <= MAX_COLUMNS:
                        raise InputError(f"is damaged: the matrix at byte {at} has {columns} columns of type {code}")
                    found[signature, width, columns].append(_Matrix(time, stream, frame, rows, data[at:end]))
                at = min(end + -end % 8, size)
    except struct.error:
        raise InputError(f"is cut off: it ends at byte {size}, within a header") from None
    return found, "\n".join(text)


def _values(matrices: list[_Matrix], width: int, columns: int) -> np.ndarray:
    return np.frombuffer(b"".join([m.data for m in matrices]), f">f{width}").astype(f"f{width}").reshape(-1, columns)


def _rows(key: tuple[bytes, int, int], matrices: list[_Matrix], text: str) -> tuple[np.ndarray, ...]:
    """Stream, index, time, frequency, amplitude, phase, noise share and frame of each row."""
    signature, width, columns = key
    values = _values(matrices, width, columns)
    times, streams, frames, counts, _ = zip(*matrices, strict=True)
    time = np.repeat(times, counts)
    if signature == b"RBEP" and columns > 5:
        time += values[:, 5]
    elif columns > 4 and "time_offset" in text:  # SPEAR
        time += values[:, 4]
    amplitudes = values[:, 2] if columns > 2 else np.ones(len(values), values.dtype)
    phases = values[:, 3] if columns > 3 else np.full_like(amplitudes, np.nan)
    # An RBEP index is one partial throughout, whatever frames it misses.
    frame = np.repeat(np.array(frames) * (signature != b"RBEP"), counts)
    shares = values[:, 4] if signature == b"RBEP" and columns > 4 else np.zeros_like(amplitudes)
    return np.repeat(streams, counts), values[:, 0], time, values[:, 1], amplitudes, phases, shares, frame


def read(path: Path) -> Model:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 30} GB, the limit for SDIF")
    found, text = _scan(memoryview(path.read_bytes()))
    facts = dict(line.split("\t", 1) for line in text.replace("\0", "\n").split("\n") if "\t" in line)
    channels, ours = _fact(facts, "AdditiveChannels") or 1, "AdditiveChannels" in facts
    # A file may hold the same partials in two ways; take the richest.
    signature = next((s for s in (b"RBEP", b"1TRC", b"1HRM") if any(key[0] == s for key in found)), None)
    if signature is None and not ours:
        raise InputError("holds no partials: it has no 1TRC, 1HRM or RBEP data")
    with np.errstate(all="ignore"):  # whatever is not finite is refused below
        groups = [_rows(key, matrices, text) for key, matrices in found.items() if key[0] == signature]
        columns = (
            groups[0] if len(groups) == 1 else map(np.concatenate, zip(*groups or [(np.empty(0),) * 8], strict=True))
        )
        streams, indices, times, hz, amplitudes, phases, shares, frames = columns
        if not (np.abs(indices) < 2**31).all() or not 0 < channels <= MAX_CHANNELS:
            raise InputError("is damaged: a partial's index, or the number of channels, is absurd")
        tracks = (streams.astype(np.int64) << 32) + indices.astype(np.int64)
        known = phases[:, None] if phases.any() or ours else None  # zeros only fill the column
        noisy = None
        if ours and shares.any():  # we know what our own shares stand for; other programs' are left as partials
            noisy = gather(tracks, times, hz, (amplitudes * np.sqrt(shares * NOISE_GAIN))[:, None], known, frames)[0]
            amplitudes = amplitudes * np.sqrt(1 - shares)
        points, firsts = gather(tracks, times, hz, amplitudes[:, None], known, frames)
        labels = _labels(found, facts, indices[firsts][: len(firsts) // channels])
    if not ours:
        points = without_false_phases(points, path)
    rate, length = (
        _fact(facts, "SampleRate") or _fact(facts, "SamplingRate") or DEFAULT_RATE,
        _fact(facts, "AdditiveLength"),
    )
    model = checked_model(_stacked(points, channels), rate, length, labels)
    model = replace(model, compact="AdditiveCompact" in facts)
    if noisy is not None:
        carried = np.square(_stacked(noisy, channels).amplitudes, dtype=float)
        model = replace(model, noise=noise_from_partials(model.breakpoints, carried, model.rate))
    return model


def _fact(facts: dict[str, str], name: str) -> int | None:
    try:
        return round(float(facts[name]))
    except (KeyError, ValueError, OverflowError):
        return None


def _labels(
    found: dict[tuple[bytes, int, int], list[_Matrix]], facts: dict[str, str], indices: np.ndarray
) -> Labels | None:
    names = {}
    for (signature, width, columns), matrices in found.items():
        for index, label, *_ in _values(matrices, width, columns).tolist() if signature == b"RBEL" else ():
            names[index] = unquote(facts.get(f"Label{label:.0f}", f"{label:.0f}")) if label else None
    return Labels.of([names.get(index) for index in indices.tolist()]) if names else None


def _stacked(points: Breakpoints, channels: int) -> Breakpoints:
    """Our files hold each channel as a stream with the same partials."""
    if channels == 1:
        return points
    size, count = len(points.times) // channels, (len(points.offsets) - 1) // channels
    if not np.array_equal(np.diff(points.offsets), np.tile(np.diff(points.offsets[: count + 1]), channels)):
        raise InputError(f"is damaged: its {channels} channels do not hold the same partials")
    amplitudes, phases = (np.ascontiguousarray(values.reshape(channels, size).T) for values in points[3:])
    return Breakpoints(points.offsets[: count + 1], points.times[:size], points.frequencies[:size], amplitudes, phases)


def _frame(signature: bytes, time: float, stream: int, code: int, shape: tuple[int, ...], data: bytes) -> bytes:
    data += bytes(-len(data) % 8)
    return _FRAME.pack(signature, 32 + len(data), time, stream, 1) + _MATRIX.pack(signature, code, *shape) + data


def _text_frame(signature: bytes, stream: int, text: str) -> bytes:
    data = text.encode() + b"\0"
    return _frame(signature, -np.finfo(float).max, stream, _TEXT, (len(data), 1), data)


def carries_noise(model: Model) -> bool:
    """Say whether the noise near the partials is written. Other models stay in 1TRC, which more programs read."""
    return model.compact and model.noise is not None


def write(model: Model, file: BinaryIO) -> None:
    facts = {"SampleRate": model.rate, "AdditiveLength": model.length, "AdditiveChannels": model.channels}
    facts |= {"AdditiveCompact": 1} if model.compact else {}
    # Loris's labels are numbers: keep them as they are if that is all they are.
    numeric = all(name.isascii() and name.isdigit() and name[0] != "0" and len(name) < 8 for name in model.sources)
    numbers = [int(name) if numeric else i + 1 for i, name in enumerate(model.sources)]
    lines = [*facts.items(), *((f"Label{n}", quote(name)) for n, name in zip(numbers, model.sources, strict=True))]
    file.write(_FILE.pack(b"SDIF", 8, 3, 1))
    file.write(_text_frame(b"1NVT", -3, "".join(f"{name}\t{value}\n" for name, value in lines)))
    frames = _track_frames(model)
    first = next(frames, b"")
    if model.labels is not None or first.startswith(b"RBEP"):
        file.write(_text_frame(b"1TYP", -2, _DECLARATIONS))
    if model.labels is not None:
        labels = np.tile(np.array([*numbers, 0])[model.labels.indices], model.channels)
        table = np.column_stack([1 + np.arange(len(labels)), labels]).astype(">f8")
        file.write(
            _frame(b"RBEL", model.breakpoints.times.min(initial=0), model.channels, 8, table.shape, table.tobytes())
        )
    file.write(first)
    file.writelines(frames)


def _track_frames(model: Model) -> Iterator[bytes]:
    """1TRC if the partials share a time grid, and RBEP otherwise, or to carry noise.

    Indices are dense and unique across channels, for Loris, and start at 1, for Csound.
    """
    points, count = model.breakpoints, len(model.partials)
    if np.isnan(points.phases.sum()):
        from ...model.phases import with_phases

        points = with_phases(points)
    order = np.argsort(points.times, kind="stable")
    times = points.times[order]
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    grid = times[firsts]
    spans = np.searchsorted(grid, points.ends()) - np.searchsorted(grid, points.starts()) + 1
    owners = points.owners()
    repeats = (np.diff(points.times) == 0) & (np.diff(owners) == 0)
    on_grid = np.array_equal(spans, np.diff(points.offsets)) and not repeats.any() and not carries_noise(model)
    narrow = all(values.dtype == np.float32 for values in points[2:]) and count * model.channels < 1 << 24
    signature, columns, width = b"1TRC" if on_grid else b"RBEP", 4 if on_grid else 6, 4 if narrow else 8
    table = np.zeros((model.channels, len(order), columns), f">f{width}")
    table[..., 0] = 1 + owners[order] + count * np.arange(model.channels)[:, None]
    table[..., 1] = points.frequencies[order]
    table[..., 2], table[..., 3] = points.amplitudes.take(order, axis=0).T, points.phases.take(order, axis=0).T
    if model.noise and carries_noise(model):
        noisy = noise_on_partials(points, model.noise).take(order, axis=0).T / NOISE_GAIN
        both = np.square(table[..., 2], dtype=float) + noisy
        table[..., 2], table[..., 4] = np.sqrt(both), noisy / (both + 1e-300)
    bounds = [*firsts.tolist(), len(order)]
    for time, start, stop in zip(grid.tolist(), bounds, bounds[1:], strict=False):
        for channel in range(model.channels):
            yield _frame(signature, time, channel, width, (stop - start, columns), table[channel, start:stop].tobytes())
