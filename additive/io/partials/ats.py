"""ATS: a header and a table of float64, with a row for each frame: its time, every slot's sinusoid, and the noise."""

import heapq
import math
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import InputError, check_number, check_whole
from ...model import Model
from ...model.breakpoints import MAX_SECONDS, MAX_VALUE, Breakpoints, rows_of
from ...model.model import checked_model
from ...model.noise_bands import evenly_coherent, powers_at
from ...model.quantization import tick_of
from ...model.sampling import sample_partials
from ...runtime.blocks import spans
from .foreign import gather, without_false_phases

KEEPS = ("phases", "the noise part")
MAX_BYTES = 1 << 32

_MAGIC = 123.0
_EDGES = np.array(
    [0, 100, 200, 300, 400, 510, 630, 770, 920, 1080, 1270, 1480, 1720, 2000, 2320, 2700, 3150, 3700, 4400, 5300]
    + [6400, 7700, 9500, 12000, 15500, 20000],
    float,
)
_POWER_BY_ENERGY = 2.0  # a band's mean square is this times its energy over the window, as measured on atsa's files
_MAX_OVERHANG = 1.0  # seconds that the sound may last beyond the frame that would follow the last
_MAX_FADE_GLIDE = 0.06  # a silent cell further than this share from the frequency beside it is not the same partial
_HOPS = 0.001, 0.01  # seconds between written frames
_COMPACT_TICKS, _QUICKEST_SHARE = 4, 0.1  # the usual hop for a compact model, unless this share of its steps is shorter
_HOPS_A_WINDOW = 4  # as in atsa's files
_BLOCK_VALUES = 1 << 22  # written at a time


class _Header(NamedTuple):
    magic: float
    rate: float
    hop: float  # samples, like the window
    window: float
    slots: float  # ATS calls them partials, but one may hold many in turn
    frames: float
    highest_amplitude: float
    highest_frequency: float
    seconds: float
    kind: float

    def has_phases(self) -> bool:
        return self.kind in (2, 4)

    def has_noise(self) -> bool:
        return self.kind in (3, 4)

    def row_length(self) -> int:
        return 1 + int(self.slots) * (2 + self.has_phases()) + (len(_EDGES) - 1) * self.has_noise()

    def file_size(self) -> int:
        return _HEADER_BYTES + 8 * int(self.frames) * self.row_length()

    def cells(self, table: np.ndarray) -> np.ndarray:
        """A view as (frames, slots, values): amplitude, frequency and perhaps phase."""
        slots, width = int(self.slots), 2 + self.has_phases()
        return table[:, 1 : 1 + slots * width].reshape(len(table), slots, width)


_HEADER_BYTES = 8 * len(_Header._fields)


def read(path: Path) -> Model:
    with open(path, "rb") as file:
        header, order = _checked_header(file.read(_HEADER_BYTES), path.stat().st_size)
        table = np.fromfile(file, order).astype(float, copy=False).reshape(-1, header.row_length())
    if not -MAX_VALUE <= table.min() <= table.max() <= MAX_VALUE:
        frame, column = np.argwhere(~(np.abs(table) <= MAX_VALUE))[0]
        raise InputError(f"is damaged: frame {frame + 1} holds the value {table[frame, column]}")
    times = table[:, 0].copy()
    if (stalls := np.diff(times) <= 0).any():
        raise InputError(f"is damaged: its times stop rising at frame {stalls.argmax() + 2}")
    if header.seconds > times[-1] + np.diff(times).max(initial=0) + _MAX_OVERHANG:
        raise InputError(f"is damaged: its header promises {header.seconds:g} s, but its frames end at {times[-1]:g}")
    rate = round(header.rate)
    points = without_false_phases(_partials(times, header.cells(table)), path)
    model = checked_model(points, rate, round(header.seconds * rate))
    if not header.has_noise():
        return model
    energies = table[:, None, 1 - len(_EDGES) :]
    if energies.min() < 0:
        raise InputError(f"is damaged: a noise band has the energy {energies.min():g}")
    powers = (energies * _POWER_BY_ENERGY / header.window).astype(np.float32)
    noise = evenly_coherent(times, _EDGES, powers, np.ones((1, 1)))
    return replace(model, noise=noise)


def _checked_header(data: bytes, size: int) -> tuple[_Header, str]:
    """Also returns the type of the file's values, which the first of them tells."""
    order = next((order for order in ("<f8", ">f8") if data.startswith(np.array(_MAGIC, order).tobytes())), None)
    if order is None:
        raise InputError("is not an ATS file")
    if len(data) < _HEADER_BYTES:
        raise InputError(f"is cut off: it ends at byte {size}, within its header")
    header = _Header(*np.frombuffer(data, order).tolist())
    check_whole("its header's type", header.kind, 1, 4)
    check_whole("its header's number of partials", header.slots, 0, MAX_BYTES)
    check_whole("its header's number of frames", header.frames, 1, MAX_BYTES)
    check_number("its header's sample rate", header.rate, 1)
    check_number("its header's duration", header.seconds, 0, MAX_SECONDS, "seconds")
    if header.has_noise():
        check_number("its header's window", header.window, 1)
    if size != header.file_size():
        raise InputError(
            f"is {'cut off or ' * (size < header.file_size())}damaged: its header promises {header.frames:.0f} frames "
            f"of {header.slots:.0f} partials, which take {header.file_size():,} bytes, but it has {size:,}"
        )
    if size > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 30} GB, the limit for ATS")
    return header, order


def _partials(times: np.ndarray, cells: np.ndarray) -> Breakpoints:
    """Each run of sound in a slot, fading over the hop on either side. A silent cell's phase is not trusted."""
    sounding = ((cells[..., 0] != 0) & (cells[..., 1] > 0)).T
    slots, bounds = np.nonzero(np.diff(sounding, axis=1, prepend=False, append=False))
    firsts, stops = bounds[::2], bounds[1::2]
    starts = np.maximum(firsts - 1, 0)
    counts = np.minimum(stops + 1, len(times)) - starts
    frames, owners = rows_of(starts, counts), np.repeat(np.arange(len(counts)), counts)
    nearest = frames.clip(firsts[owners], stops[owners] - 1)
    values = cells[nearest, slots[::2][owners]]
    amplitudes, hz, phases = values[:, :1] * (frames == nearest)[:, None], values[:, 1], values[:, 2:]
    stored = cells[frames, slots[::2][owners], 1]
    own_hz = np.where(np.abs(stored - hz) < _MAX_FADE_GLIDE * hz, stored, hz)
    carried = phases + (math.pi * (hz + own_hz) * (times[frames] - times[nearest]))[:, None] if phases.any() else None
    return gather(owners, times[frames], own_hz, amplitudes, carried)[0]


def write(model: Model, file: BinaryIO) -> None:
    points, noise = _mono(model.breakpoints), model.noise
    hop = _compact_hop(points, model.rate) if model.compact else _hop(points, model.rate)
    frames = -(-model.length // hop) + 1
    # In frames, and rounded, so that a breakpoint meant to lie on a frame does.
    positions = np.round(points.times * model.rate / hop, 6)
    points = points._replace(times=positions * hop / model.rate)
    firsts = np.maximum(np.ceil(positions[points.offsets[:-1]]), 0).astype(int)
    lasts = np.minimum(np.floor(positions[points.offsets[1:] - 1]), frames - 1).astype(int)
    slots = _slots(firsts, lasts, points)
    header = _Header(
        magic=_MAGIC,
        rate=model.rate,
        hop=hop,
        window=_HOPS_A_WINDOW * hop + 1,
        slots=slots.max(initial=0) + 1,
        frames=frames,
        highest_amplitude=points.amplitudes.max(initial=0),
        highest_frequency=points.frequencies.max(initial=0),
        seconds=model.duration,
        kind=1 + (not np.isnan(points.phases).all()) + 2 * (noise is not None),
    )
    if header.file_size() > MAX_BYTES:
        raise InputError(f"would be over {MAX_BYTES >> 30} GB, the limit for ATS; save fewer partials, or as .sdif")
    file.write(np.array(header, "<f8").tobytes())
    for start, stop in spans(frames, max(_BLOCK_VALUES // header.row_length(), 1)):
        table = np.zeros((stop - start, header.row_length()), "<f8")
        table[:, 0] = times = np.arange(start, stop) * hop / model.rate
        cells, sampled = header.cells(table), sample_partials(points, times)
        values = np.column_stack([sampled.amplitudes, sampled.frequencies, sampled.phases])
        cells[sampled.frames, slots[sampled.partials]] = values[:, : cells.shape[2]]
        # Players glide to a silent cell's frequency, so the cells around a partial hold its own.
        for beside, ends in ((firsts - 1, points.offsets[:-1]), (lasts + 1, points.offsets[1:] - 1)):
            here = (slots >= 0) & (start <= beside) & (beside < stop)
            cells[beside[here] - start, slots[here], 1] = points.frequencies[ends[here]]
        if noise is not None:
            powers = powers_at(noise, times, _EDGES).mean(axis=1)
            table[:, 1 - len(_EDGES) :] = powers * header.window / _POWER_BY_ENERGY
        file.write(table.tobytes())


def _mono(points: Breakpoints) -> Breakpoints:
    """The rms of the channels, with the phases of each partial's loudest. Either all partials have phases, or none."""
    loudest = points.per_partial(np.square(points.amplitudes, dtype=float)).argmax(axis=1)[points.owners(), None]
    points = points._replace(amplitudes=points.levels()[:, None], phases=np.take_along_axis(points.phases, loudest, 1))
    if np.isnan(points.phases).all() or not np.isnan(points.phases).any():
        return points
    from ...model.phases import with_phases

    return with_phases(points)


def _hop(points: Breakpoints, rate: int) -> int:
    """In samples: the model's usual hop, or an even part of it, so that frames meet the breakpoints of an analysis."""
    shortest, longest = (max(round(seconds * rate), 1) for seconds in _HOPS)
    steps = np.diff(points.times)[np.diff(points.owners()) == 0]
    usual = max(round(np.median(steps) * rate), shortest) if len(steps) else longest
    return next((hop for hop in range(min(usual, longest), shortest - 1, -1) if usual % hop == 0), longest)


def _compact_hop(points: Breakpoints, rate: int) -> int:
    """In samples, for partials that share no frames: short enough for a bird's trill only if there is one."""
    steps = np.diff(points.times)[np.diff(points.owners()) == 0]
    ticks = np.quantile(steps, _QUICKEST_SHARE) * rate / tick_of(rate) if len(steps) else _COMPACT_TICKS
    return tick_of(rate) * (1 if ticks < _COMPACT_TICKS else _COMPACT_TICKS)


def _slots(firsts: np.ndarray, lasts: np.ndarray, points: Breakpoints) -> np.ndarray:
    """Each partial's slot, or -1 if it meets no frame. They share as few as can be, in order of frequency."""
    slots, kept = np.full(len(firsts), -1), np.flatnonzero(firsts <= lasts)
    in_use: list[tuple[int, int]] = []  # the frame of each slot's last silent cell, and the slot
    for partial in kept[np.argsort(firsts[kept], kind="stable")].tolist():
        slots[partial] = heapq.heappop(in_use)[1] if in_use and in_use[0][0] < firsts[partial] - 1 else len(in_use)
        heapq.heappush(in_use, (lasts[partial] + 1, slots[partial]))
    weights = points.per_partial(points.levels() ** 2)[kept] + 1e-300
    hz = np.bincount(slots[kept], weights * points.mean_frequencies()[kept]) / np.bincount(slots[kept], weights)
    slots[kept] = hz.argsort().argsort()[slots[kept]]
    return slots
