"""This module reads and writes the files of ATS (Analysis, Transformation and Synthesis) and its analyser, atsa.

A file is all float64: a header of ten values, and a table with a row for each frame. A row holds the frame's time, a
cell for each slot, and perhaps the noise energy in 25 critical bands. A slot is a column of cells that holds one
partial after another. A cell is an amplitude, a frequency and perhaps a phase.
"""

import heapq
import math
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import InputError, check_number, check_whole
from ...model import Model
from ...model.breakpoints import MAX_SECONDS, MAX_VALUE, Breakpoints, concatenate_ranges
from ...model.model import checked_model
from ...model.noise_bands import noise_with_constant_coherence, powers_at
from ...model.quantization import samples_per_tick
from ...model.sampling import sample_partials
from ...runtime.blocks import spans
from .foreign import drop_inconsistent_phases, gather_partials

KEEPS = ("phases", "the noise part")
MAX_BYTES = 1 << 32

_MAGIC = 123.0  # Every file starts with this value, which also shows its byte order.
_VALUE_BYTES = 8
_AMPLITUDE, _FREQUENCY, _PHASE = range(3)  # These are the values of a cell.
_BAND_EDGES_HZ = np.array(
    [0, 100, 200, 300, 400, 510, 630, 770, 920, 1080, 1270, 1480, 1720, 2000, 2320, 2700, 3150, 3700, 4400, 5300]
    + [6400, 7700, 9500, 12000, 15500, 20000],
    float,
)
_BANDS = len(_BAND_EDGES_HZ) - 1
# A band's mean square is this factor times its energy, divided by the window's length. It was measured on atsa's files.
_POWER_PER_ENERGY = 2.0
_MAX_OVERHANG_SECONDS = 1.0  # The duration in the header may pass the last frame by one hop and this much.
# A partial fades in or out over the silent frame next to it, for which the file also has a frequency. The fade glides
# to that frequency if the relative change is under this. Otherwise it keeps the frequency of the sounding frame.
_MAX_FADE_FREQUENCY_CHANGE = 0.06
_MIN_HOP_SECONDS = 0.001
_MAX_HOP_SECONDS = 0.01
_COMPACT_HOP_TICKS = 4  # This is the usual hop for a compact model. A tick is its unit of time, about 1.5 ms.
_SHORT_SEGMENT_QUANTILE = 0.1  # If this share of its segments are shorter than that hop, the hop is one tick.
_HOPS_PER_WINDOW = 4  # atsa's files have this ratio.
VALUES_PER_BLOCK = 1 << 22  # The table is written in blocks of this size, which bounds the memory for it.
# These are the file types, by whether they have (phases, noise).
_FILE_TYPES = {(False, False): 1, (True, False): 2, (False, True): 3, (True, True): 4}


class _Header(NamedTuple):
    """The ten values at the start of a file, in their order."""

    magic: float
    rate: float
    hop: float  # The hop and the window are in samples.
    window: float
    slots: float  # ATS calls the slots "partials".
    frames: float
    highest_amplitude: float
    highest_frequency: float
    seconds: float
    file_type: float

    def has_phases(self) -> bool:
        return self.file_type in (_FILE_TYPES[True, False], _FILE_TYPES[True, True])

    def has_noise(self) -> bool:
        return self.file_type in (_FILE_TYPES[False, True], _FILE_TYPES[True, True])

    def cell_length(self) -> int:
        return 3 if self.has_phases() else 2

    def row_length(self) -> int:
        """Return the number of values in a row: the time, the cells and any noise."""
        return 1 + int(self.slots) * self.cell_length() + (_BANDS if self.has_noise() else 0)

    def file_size(self) -> int:
        return _HEADER_BYTES + _VALUE_BYTES * int(self.frames) * self.row_length()

    def cells(self, table: np.ndarray) -> np.ndarray:
        """Return a view of the table's cells as (frames, slots, values): amplitude, frequency and perhaps phase."""
        slots, width = int(self.slots), self.cell_length()
        return table[:, 1 : 1 + slots * width].reshape(len(table), slots, width)


_HEADER_BYTES = _VALUE_BYTES * len(_Header._fields)


def read(path: Path) -> Model:
    """Read an ATS file as a mono model."""
    with open(path, "rb") as file:
        header, dtype = _parse_header(file.read(_HEADER_BYTES), path.stat().st_size)
        table = np.fromfile(file, dtype).astype(float, copy=False).reshape(-1, header.row_length())
    if not -MAX_VALUE <= table.min() <= table.max() <= MAX_VALUE:
        frame, column = np.argwhere(~(np.abs(table) <= MAX_VALUE))[0]
        raise InputError(f"is damaged: frame {frame + 1} holds the value {table[frame, column]}")
    times = table[:, 0].copy()
    if (not_rising := np.diff(times) <= 0).any():
        raise InputError(f"is damaged: its times stop rising at frame {not_rising.argmax() + 2}")
    if header.seconds > times[-1] + np.diff(times).max(initial=0) + _MAX_OVERHANG_SECONDS:
        raise InputError(f"is damaged: its header promises {header.seconds:g} s, but its frames end at {times[-1]:g}")
    rate = round(header.rate)
    points = drop_inconsistent_phases(_partials_from_cells(times, header.cells(table)), path)
    model = checked_model(points, rate, round(header.seconds * rate))
    if not header.has_noise():
        return model
    energies = table[:, None, -_BANDS:]
    if energies.min() < 0:
        raise InputError(f"is damaged: a noise band has the energy {energies.min():g}")
    powers = (energies * _POWER_PER_ENERGY / header.window).astype(np.float32)
    noise = noise_with_constant_coherence(times, _BAND_EDGES_HZ, powers, np.ones((1, 1)))
    return replace(model, noise=noise)


def _parse_header(data: bytes, size: int) -> tuple[_Header, str]:
    """Check the header against the file's `size`. Return it, and the NumPy type of the file's values."""
    dtype = next((dtype for dtype in ("<f8", ">f8") if data.startswith(np.array(_MAGIC, dtype).tobytes())), None)
    if dtype is None:
        raise InputError("is not an ATS file")
    if len(data) < _HEADER_BYTES:
        raise InputError(f"is cut off: it ends at byte {size}, within its header")
    header = _Header(*np.frombuffer(data, dtype).tolist())
    check_whole("its header's type", header.file_type, 1, 4)
    check_whole("its header's number of partials", header.slots, 0, MAX_BYTES)
    check_whole("its header's number of frames", header.frames, 1, MAX_BYTES)
    check_number("its header's sample rate", header.rate, 1)
    check_number("its header's duration", header.seconds, 0, MAX_SECONDS, "seconds")
    if header.has_noise():
        check_number("its header's window", header.window, 1)
    if size != header.file_size():
        fault = "cut off or damaged" if size < header.file_size() else "damaged"
        raise InputError(
            f"is {fault}: its header promises {header.frames:.0f} frames "
            f"of {header.slots:.0f} partials, which take {header.file_size():,} bytes, but it has {size:,}"
        )
    if size > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 30} GB, the limit for ATS")
    return header, dtype


def _partials_from_cells(times: np.ndarray, cells: np.ndarray) -> Breakpoints:
    """Return a partial for each run of sounding cells in a slot. `cells` is (frames, slots, values).

    Each partial gets a breakpoint of zero amplitude in the silent frame on either side, so that it fades over one hop.
    A silent cell's phase is not trusted, so it is extrapolated from the sounding cell beside it.
    """
    is_sounding = ((cells[..., _AMPLITUDE] != 0) & (cells[..., _FREQUENCY] > 0)).T
    # The edges come in pairs: the first frame of a run, and the frame after its last.
    edge_slots, edge_frames = np.nonzero(np.diff(is_sounding, axis=1, prepend=False, append=False))
    run_slots, run_starts, run_stops = edge_slots[::2], edge_frames[::2], edge_frames[1::2]
    first_frames = np.maximum(run_starts - 1, 0)
    counts = np.minimum(run_stops + 1, len(times)) - first_frames
    # From here on, each array has a row for each breakpoint.
    frames, partials = concatenate_ranges(first_frames, counts), np.repeat(np.arange(len(counts)), counts)
    slots = run_slots[partials]
    sounding_frames = frames.clip(run_starts[partials], run_stops[partials] - 1)  # This differs only at the fades.
    sounding_cells = cells[sounding_frames, slots]
    amplitudes = np.where(frames == sounding_frames, sounding_cells[:, _AMPLITUDE], 0)[:, None]
    sounding_hz = sounding_cells[:, _FREQUENCY]
    sounding_phases = sounding_cells[:, _PHASE:]  # This has no column if the file has no phases.
    cell_hz = cells[frames, slots, _FREQUENCY]
    frequencies = np.where(
        np.abs(cell_hz - sounding_hz) < _MAX_FADE_FREQUENCY_CHANGE * sounding_hz, cell_hz, sounding_hz
    )
    phases = None
    if sounding_phases.any():
        # The phase advances by 2 pi times the mean of the two frequencies, times the time between them.
        advances = math.pi * (sounding_hz + frequencies) * (times[frames] - times[sounding_frames])
        phases = sounding_phases + advances[:, None]
    return gather_partials(partials, times[frames], frequencies, amplitudes, phases)[0]


def write(model: Model, file: BinaryIO) -> None:
    """Write a model in mono, with its partials and noise sampled at evenly spaced frames."""
    points, noise = _to_mono(model.breakpoints), model.noise
    hop = _choose_compact_hop(points, model.rate) if model.compact else _choose_hop(points, model.rate)
    frames = math.ceil(model.length / hop) + 1
    # Positions count in frames. They are rounded, so that a breakpoint that is meant to lie on a frame does so exactly.
    positions = np.round(points.times * model.rate / hop, 6)
    points = points._replace(times=positions * hop / model.rate)
    first_rows, last_rows = points.offsets[:-1], points.offsets[1:] - 1
    first_frames = np.maximum(np.ceil(positions[first_rows]), 0).astype(int)
    last_frames = np.minimum(np.floor(positions[last_rows]), frames - 1).astype(int)
    slots = _assign_slots(first_frames, last_frames, points)
    has_phases = not np.isnan(points.phases).all()
    header = _Header(
        magic=_MAGIC,
        rate=model.rate,
        hop=hop,
        window=_HOPS_PER_WINDOW * hop + 1,  # An odd length gives the window a centre sample.
        slots=slots.max(initial=0) + 1,
        frames=frames,
        highest_amplitude=points.amplitudes.max(initial=0),
        highest_frequency=points.frequencies.max(initial=0),
        seconds=model.duration,
        file_type=_FILE_TYPES[has_phases, noise is not None],
    )
    if header.file_size() > MAX_BYTES:
        raise InputError(f"would be over {MAX_BYTES >> 30} GB, the limit for ATS; save fewer partials, or as .sdif")
    file.write(np.array(header, "<f8").tobytes())
    for start, stop in spans(frames, max(VALUES_PER_BLOCK // header.row_length(), 1)):
        table = np.zeros((stop - start, header.row_length()), "<f8")
        table[:, 0] = times = np.arange(start, stop) * hop / model.rate
        cells, sampled = header.cells(table), sample_partials(points, times)
        values = np.column_stack([sampled.amplitudes, sampled.frequencies, sampled.phases])
        cells[sampled.frames, slots[sampled.partials]] = values[:, : header.cell_length()]
        # Players glide to a silent cell's frequency, so the cells before and after a partial repeat its frequency.
        for silent_frames, end_rows in ((first_frames - 1, first_rows), (last_frames + 1, last_rows)):
            in_block = (slots >= 0) & (start <= silent_frames) & (silent_frames < stop)
            cells[silent_frames[in_block] - start, slots[in_block], _FREQUENCY] = points.frequencies[end_rows[in_block]]
        if noise is not None:
            powers = powers_at(noise, times, _BAND_EDGES_HZ).mean(axis=1)
            table[:, -_BANDS:] = powers * header.window / _POWER_PER_ENERGY
        file.write(table.tobytes())


def _to_mono(points: Breakpoints) -> Breakpoints:
    """Return the partials with the RMS amplitude of their channels, and the phases of each one's loudest channel.

    A file has phases for all partials or for none, so if only some are missing, they are computed.
    """
    channel_energies = points.per_partial(np.square(points.amplitudes, dtype=float))
    loudest = channel_energies.argmax(axis=1)[points.owners(), None]
    points = points._replace(
        amplitudes=points.rms_amplitudes()[:, None], phases=np.take_along_axis(points.phases, loudest, 1)
    )
    if np.isnan(points.phases).all() or not np.isnan(points.phases).any():
        return points
    from ...model.phases import with_phases

    return with_phases(points)


def _segment_seconds(points: Breakpoints) -> np.ndarray:
    """Return the duration of every segment, which is the span between two neighbouring breakpoints of a partial."""
    return np.diff(points.times)[np.diff(points.owners()) == 0]


def _choose_hop(points: Breakpoints, rate: int) -> int:
    """Return a hop in samples that divides the model's usual hop, so that the frames fall on its breakpoints."""
    shortest, longest = (max(round(seconds * rate), 1) for seconds in (_MIN_HOP_SECONDS, _MAX_HOP_SECONDS))
    segments = _segment_seconds(points)
    usual = max(round(np.median(segments) * rate), shortest) if len(segments) else longest
    return next((hop for hop in range(min(usual, longest), shortest - 1, -1) if usual % hop == 0), longest)


def _choose_compact_hop(points: Breakpoints, rate: int) -> int:
    """Return a hop in samples for a compact model, whose partials share no frames.

    The hop is one tick if many segments are very short, as in birdsong. Otherwise a longer one keeps the file small.
    """
    segments, tick = _segment_seconds(points), samples_per_tick(rate)
    if len(segments) and np.quantile(segments, _SHORT_SEGMENT_QUANTILE) * rate / tick < _COMPACT_HOP_TICKS:
        return tick
    return tick * _COMPACT_HOP_TICKS


def _assign_slots(first_frames: np.ndarray, last_frames: np.ndarray, points: Breakpoints) -> np.ndarray:
    """Return each partial's slot, or -1 if no frame falls within it.

    The partials share as few slots as possible, and each has a silent cell of its own at both ends. The slots are then
    numbered in order of their mean frequency.
    """
    slots = np.full(len(first_frames), -1)
    kept = np.flatnonzero(first_frames <= last_frames)
    all_slots: list[tuple[int, int]] = []  # This heap holds (last occupied frame, slot) for every slot so far.
    for partial in kept[np.argsort(first_frames[kept], kind="stable")].tolist():
        fade_in_frame, fade_out_frame = first_frames[partial] - 1, last_frames[partial] + 1
        if all_slots and all_slots[0][0] < fade_in_frame:
            _, slot = heapq.heappop(all_slots)  # The slot that ends first is free by then.
        else:
            slot = len(all_slots)  # All are busy, so a new one is opened.
        slots[partial] = slot
        heapq.heappush(all_slots, (fade_out_frame, slot))
    energies = points.per_partial(points.rms_amplitudes() ** 2)[kept] + 1e-300  # A silent slot must not divide by zero.
    slot_hz = np.bincount(slots[kept], energies * points.mean_frequencies()[kept]) / np.bincount(slots[kept], energies)
    ranks = slot_hz.argsort().argsort()
    slots[kept] = ranks[slots[kept]]
    return slots
