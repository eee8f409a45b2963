"""Each compiled kernel against a slow, plain reference."""

import math
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment
from signals import noise, wandering_peaks

from additive.model.breakpoints import offsets_of
from additive.tracking import links, pieces, tracker
from additive.tracking.joining import Joiner
from additive.tracking.note_boundaries import cut_at_note_boundaries

HOP = 0.006


def link_costs(track, hz, levels, bin_width):
    """The formula at the top of links.py."""
    foreseen = track.hz + track.slope
    blur = min(links.STRICT.bins * bin_width, links.STRICT.max_deviation_share * foreseen + 1)
    misses = (hz - foreseen) ** 2 / (blur**2 + (links.STRICT.glide * HOP * foreseen) ** 2)
    changes = (levels - track.level) / (levels + track.level)
    return misses + links.LEVEL_COST * changes**2 + links.GAP_COST * (track.missed > 0)


@pytest.mark.parametrize("seed", range(3))
def test_tracking_where_nothing_crosses(seed):
    peaks, live, names = wandering_peaks(seed, cents=25), [], count()
    found = tracker.Tracker(peaks.frequencies.shape[1], HOP, "compiled", links.STRICT).follow(peaks)
    for f, size in enumerate(peaks.counts):
        hz, levels = peaks.frequencies[f, :size], np.linalg.norm(peaks.amplitudes[f, :size], axis=1)
        costs = np.reshape([link_costs(track, hz, levels, peaks.bin_widths[f]) for track in live], (len(live), size))
        choices = linear_sum_assignment(np.hstack([costs, np.full((len(live),) * 2, links.UNLINKED_COST)]))[1]
        holders, waiting = dict(zip(choices, live, strict=True)), []
        for track in (holders[choice] for choice in choices[choices >= size]):
            if track.missed < min(math.ceil(tracker.MAX_GAP / HOP), int(track.age * links.STRICT.gap_per_peak)):
                track.hz, track.missed = track.hz + track.slope, track.missed + 1
                waiting.append(track)
        live = [
            holders.get(j) or SimpleNamespace(id=next(names), hz=hz[j], slope=0, age=0, missed=0) for j in range(size)
        ]
        for track, frequency, level in zip(live, hz, levels, strict=True):
            track.slope += tracker.SLOPE_GAIN * (frequency - track.hz - track.slope) / (track.missed + 1)
            track.hz, track.level, track.age, track.missed = frequency, level, track.age + 1, 0
        assert found[f, :size].tolist() == [track.id for track in live]
        live += waiting


@pytest.fixture
def tracked():
    peaks = wandering_peaks(0)
    ids = tracker.Tracker(peaks.frequencies.shape[1], HOP, "compiled", links.LOOSE).follow(peaks) << 20
    return peaks, ids, pieces.assemble(peaks, ids, 100, 3, HOP)


def test_assembling_tracks(tracked):
    (peaks, ids, piece), names = tracked, []
    used = np.arange(ids.shape[1]) < peaks.counts[:, None]
    for name in np.unique(ids[used]):
        own = frames, _ = np.nonzero((ids == name) & used)
        span = np.arange(max(frames[0] - 1, 0), min(frames[-1] + 2, len(ids)))
        if len(span) > 3:
            rows, names = slice(*piece.offsets[len(names) : len(names) + 2]), [*names, name]
            hz = np.interp(span, frames, peaks.frequencies[own])
            advance = 2 * np.pi * HOP * np.cumsum([0, *(hz[1:] + hz[:-1]) / 2])
            offsets = np.unwrap(peaks.phases[own][:, 1] - advance[frames - span[0]])
            levels = np.interp(span, frames, peaks.amplitudes[own][:, 1], 0, 0)
            assert_array_equal(piece.frames[rows], 100 + span)
            assert_allclose(piece.frequencies[rows], hz, rtol=1e-6)
            assert_allclose(piece.amplitudes[rows, 1], levels, rtol=1e-5)
            assert_allclose(np.cos(piece.phases[rows, 1] - advance - np.interp(span, frames, offsets)), 1, atol=1e-5)
    assert piece.ids.tolist() == names


def test_cutting(tracked):
    piece, row = tracked[2], 8
    cut = pieces.cut_at(piece, np.array([row]), 0, HOP)
    assert_array_equal(cut.offsets, [0, row + 1, *piece.offsets[1:] + 2])
    assert_array_equal(cut.amplitudes, np.insert(piece.amplitudes, [row, row], 0, axis=0))
    assert_array_equal(cut.frequencies, np.insert(piece.frequencies, row, piece.frequencies[[row - 1, row]]))
    for fade, source, step in ((row, row - 1, 1), (row + 1, row, -1)):
        turned = piece.phases[source] + 2 * np.pi * step * HOP * piece.frequencies[source]
        assert_allclose(np.cos(cut.phases[fade] - turned), 1, atol=1e-5)


def test_gathering():
    values, starts, counts = noise((30, 3)), np.array([20, 2, 5, 11]), [4, 3, 2, 0]
    expected = np.concatenate([values[start : start + size] for start, size in zip(starts, counts, strict=True)])
    assert_array_equal(pieces.gather(values, starts, offsets_of(counts)), expected)


def test_joining(tracked):
    piece, joiner = tracked[2], Joiner(2, HOP)
    for start in range(100, 160, 7):
        joiner.add(piece.within(start, start + 7))
    for joined, whole in zip(joiner.breakpoints(), piece.breakpoints(HOP), strict=True):
        assert_array_equal(joined, whole)


def cuts_in(cents, decibels):
    """The frames at which one track with this pitch and this level is cut."""
    cents, decibels = np.broadcast_arrays(cents, decibels)
    hz, levels = np.float32(440 * 2 ** (cents / 1200)), np.float32(10 ** (decibels / 20))[:, None]
    frames, kinds = np.arange(len(hz), dtype=np.int32), np.full(len(hz), pieces.SOUNDING, np.int32)
    track = pieces.Piece(np.zeros(1, int), np.array([0, len(hz)]), frames, hz, levels, 0 * levels, kinds)
    cut = cut_at_note_boundaries(track, 0, HOP)
    return (cut.frames[cut.offsets[1:-1]] + 1).tolist()


@pytest.mark.parametrize("frames", [15, 50])
@pytest.mark.parametrize("interval", [100, -200, 700])
def test_a_scale_is_cut_at_each_step(frames, interval):
    cents = np.repeat(interval * np.arange(6), frames) + 3 * noise(6 * frames)
    assert cuts_in(cents, 0) == pytest.approx(frames * np.arange(1, 6), abs=2)


@pytest.mark.parametrize("level_db", [0, -80])
def test_a_track_is_cut_at_an_attack_and_at_a_release(level_db):
    assert cuts_in(0, level_db + np.repeat([-20, 0, -40], 80)) == pytest.approx([80, 160], abs=1)


TIMES = HOP * np.arange(400)


@pytest.mark.parametrize(
    ("cents", "decibels"),
    [
        (60 * np.sin(2 * np.pi * 6 * TIMES), 0),
        (600 * TIMES, 0),
        (np.where(TIMES < 1, 0, 50), 0),
        (0, -30 * TIMES),
        (0, 20 * np.log10(np.abs(np.cos(2 * np.pi * 3 * TIMES)) + 0.05)),
    ],
    ids=["vibrato", "glide", "scoop", "decay", "beats"],
)
def test_one_note_is_not_cut(cents, decibels):
    assert cuts_in(cents, decibels) == []
