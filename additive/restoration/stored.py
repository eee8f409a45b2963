"""This module turns the result of one stage of the chain into named arrays, which can be cached and read again.

What a stage removes is stored, and not its output. So a single repair can be left out, or the hiss lowered by any
amount, without running the stage again.
"""

from collections.abc import Callable, Iterable

import numpy as np

from ..dsp.runs import merge_spans, runs
from ..model.breakpoints import offsets_of
from ..runtime.scratch import Arrays
from .chain import Block, Chain
from .repairs import KINDS, Repair
from .wow.finding import Wow

Allocate = Callable[[int, int], np.ndarray]  # It returns float32 zeros of shape (samples, channels), perhaps on disk.

# A mark is a repair as a NumPy record. Its kind is an index into KINDS, and its start and stop are in samples.
MARK = np.dtype([("kind", int), ("start", int), ("stop", int), ("channel", int), ("rejected", bool)])
ALL_CHANNELS = -1

_MAX_PATCH_GAP_SAMPLES = 256  # Changed samples that lie this close together are stored as one patch.


def store_repairs(chain: Chain, allocate: Allocate) -> Arrays:
    """Run a chain that repairs clipping, clicks or gaps, and return the few stretches (patches) that it removes.

    Returns:
        "spans": The start and stop of each patch in the recording, with the shape (patches, 2).
        "patches": The removed samples of all patches end to end, with the shape (samples, channels).
        "offsets": The row of "patches" at which each patch begins.
        "marks": The kind, start, stop and channel of each repair, with the shape (repairs, 4).
    """
    sound, declipper = chain.state.input, chain.state.declipper
    is_unclipped = declipper is not None and not any(declipper.rails)
    blocks: Iterable[Block] = () if is_unclipped else chain.blocks()
    buffer = allocate(sound.length, sound.channels)
    patch_spans: list[tuple[int, int]] = []
    block_start = stored_count = 0
    for _, removed in blocks:
        changed = runs(np.asarray(removed.any(axis=1))).tolist()
        for start, stop in merge_spans(changed, _MAX_PATCH_GAP_SAMPLES):
            buffer[stored_count : stored_count + stop - start] = removed[start:stop]
            stored_count += stop - start
            patch_spans.append((block_start + start, block_start + stop))
        block_start += len(removed)
    patches = allocate(stored_count, sound.channels)
    patches[:] = buffer[:stored_count]
    spans = np.array(patch_spans, int).reshape(-1, 2)
    starts, stops = spans.T
    marks = np.array([_mark_row(repair) for repair in chain.state.repairs], int).reshape(-1, 4)
    return {"spans": spans, "offsets": offsets_of(stops - starts), "patches": patches, "marks": marks}


def _mark_row(repair: Repair) -> tuple[int, int, int, int]:
    channel = ALL_CHANNELS if repair.channel is None else repair.channel
    return KINDS.index(repair.kind), repair.start, repair.stop, channel


def read_patches(stored: Arrays, start: int, stop: int) -> np.ndarray:
    """Return what a result of `store_repairs` removes between two samples, with the shape (samples, channels)."""
    patches = stored["patches"]
    patch_starts, patch_stops = stored["spans"].T
    removed = np.zeros((stop - start, patches.shape[1]))
    for index in np.flatnonzero((patch_starts < stop) & (patch_stops > start)):
        first, last = max(patch_starts[index], start), min(patch_stops[index], stop)
        first_row = stored["offsets"][index] + first - patch_starts[index]
        removed[first - start : last - start] = patches[first_row : first_row + last - first]
    return removed


def read_marks(stored: Arrays | None) -> np.ndarray:
    """Return the repairs in a result of `store_repairs` as `MARK` records, of which none is rejected."""
    if not stored:
        return np.zeros(0, MARK)
    marks = np.zeros(len(stored["marks"]), MARK)
    marks["kind"], marks["start"], marks["stop"], marks["channel"] = stored["marks"].T
    return marks


def marked_samples(marks: np.ndarray, start: int, stop: int, channels: int) -> np.ndarray:
    """Return whether any of the `marks` covers each sample from `start` up to `stop`, as (samples, channels)."""
    is_marked = np.zeros((stop - start, channels), bool)
    for _, first, last, channel, _ in marks[(marks["start"] < stop) & (marks["stop"] > start)].tolist():
        is_marked[max(first - start, 0) : last - start, slice(None) if channel == ALL_CHANNELS else channel] = True
    return is_marked


def store_noise(chain: Chain, allocate: Allocate) -> Arrays:
    """Run a chain that removes hum or hiss, and return all that it removes.

    Returns:
        "noise": The removed sound, with the shape (samples, channels). It is empty if nothing was removed.
        "power": Its mean square.
    """
    sound = chain.state.input
    noise = allocate(sound.length, sound.channels)
    start, energy = 0, 0.0
    for _, removed in chain.blocks():
        noise[start : start + len(removed)] = removed
        start += len(removed)
        energy += np.einsum("ij,ij", removed, removed)
    return {"noise": noise if energy else np.empty((0, sound.channels)), "power": np.array(energy / noise.size)}


def read_noise(stored: Arrays, start: int, stop: int) -> np.ndarray:
    """Return what a result of `store_noise` removes between two samples, with the shape (samples, channels)."""
    available = stored["noise"][start:stop]
    return np.pad(available, ((0, stop - start - len(available)), (0, 0)))


def store_wow(chain: Chain) -> Arrays:
    """Return the timing curve and the verdict of a chain that has measured the speed."""
    wow = chain.state.wow
    assert wow is not None
    return {"curve": wow.curve, "verdict": np.array(wow.verdict)}


def read_wow(stored: Arrays) -> Wow:
    """Return the measurement in a result of `store_wow`."""
    return Wow(stored["verdict"].item(), stored["curve"], reference_hz=None)
