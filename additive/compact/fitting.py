"""From demodulated tracks to partials with few breakpoints, which lie where the curves bend.

This module decides where each track sounds, and how much error it may have: an error counts only if it is both audible
and above the noise. knots.py then meets that with few knots.
"""

import math
from typing import NamedTuple

import numpy as np

from ..dsp.onsets import highest_near
from ..model.breakpoints import Breakpoints, no_partials, offsets_of
from ..runtime.blocks import ordered_map
from ..runtime.blocks import spans as cut_up
from ..runtime.jit import leaf
from .demodulation import Cells
from .excitation import Excitation
from .knots import Fit, Target, sparse_fit
from .spans import Spans

_TOLERANCE_DB = -21.0  # the error that a partial may have, against the excitation around it
_MAX_ERROR_SHARE = 0.1  # of its own power, however well it is masked, so that its curve stays true
_CHANCE_ERROR = 3.0  # times the power of the smoothed noise: an error, or a partial, under this may be chance
_SILENT_DB = -41.0  # against the excitation, under which a partial counts as absent
_DIED_SHARE = 1e-3  # of its own power nearby, likewise
_MIN_CELLS = 5  # in which a partial must sound
_NEEDED_EVIDENCE = 3.0  # its power over what chance gives, summed over a span; one peak of noise gives less
_BATCH = 32  # spans that a thread fits at a time

_NEARBY_CELLS = 8  # on each side, over which the noise and the partial's power are averaged
_NOISE_PER_LEFTOVER = 2.5  # a geometric mean lies low, and a track's first estimate has taken some of the noise
_SMOOTHED_SNR = 30.0  # in power, that smoothing aims for, so that noise does not make the phase slip by a cycle
_MAX_REACH = 7  # cells on each side over which it smooths
_NEIGHBOURS_SHARE = 0.2  # in the phase of a knot


class _Smoothed(NamedTuple):
    """The cells of all spans, each averaged with as many neighbours as its noise calls for."""

    reaches: np.ndarray  # the neighbours on each side
    powers: np.ndarray  # of the average
    noise: np.ndarray  # the power of the noise that is left in it
    cycles: np.ndarray  # its phase with the carrier's, unwrapped


def fitted(
    cells: Cells, spans: Spans, excitation: Excitation, attacks: np.ndarray, rate: int, size: int
) -> Breakpoints:
    """Return a partial for each span in which something sounds. Cells are `size` samples long."""
    seconds, channels = size / rate, cells.envelopes.shape[1]
    if not len(cells.times):
        return no_partials(channels)
    smoothed = _smoothed(cells, _cells_to(attacks, cells.times * rate, size))
    around = excitation.at(cells.times, cells.hz)
    chance = _CHANCE_ERROR * smoothed.noise + 10 ** (_SILENT_DB / 10) * around
    sounding = smoothed.powers > np.maximum(chance, _DIED_SHARE * _highest_nearby(cells.offsets, smoothed.powers))
    allowed = chance + np.minimum(10 ** (_TOLERANCE_DB / 10) * around, _MAX_ERROR_SHARE * smoothed.powers)
    evidence = smoothed.powers / (chance * (2 * smoothed.reaches + 1))  # cells that were averaged count as one
    weights = 1 / (allowed * (2 * smoothed.reaches + 1))
    target = Target(
        envelopes=cells.envelopes,
        carrier_cycles=cells.cycles,
        carrier_slopes=cells.hz * seconds,
        cycles=smoothed.cycles,
        phase_weights=weights * (smoothed.powers + smoothed.noise),
        weights=weights,
        reaches=smoothed.reaches,
        allowed=allowed,
    )

    kept, bounds, free_ends = _sounding_stretches(cells.offsets, spans.abrupt, sounding, evidence)
    starts = cells.times[bounds[:, 0]] - seconds / 2
    overhangs = free_ends[:, 1] * ((spans.stops - spans.starts)[kept] % size) / size  # a cut falls within a cell

    def fit_batch(batch: tuple[int, int]) -> list[Fit]:
        stretches = zip(bounds[slice(*batch)].tolist(), free_ends[slice(*batch)].tolist(), strict=True)
        return [
            sparse_fit(Target(*(values[first:stop] for values in target)), (free_start, free_stop))
            for (first, stop), (free_start, free_stop) in stretches
        ]

    fits = [fit for batch in ordered_map(fit_batch, cut_up(len(bounds), _BATCH)) for fit in batch]
    if not fits:
        return no_partials(channels)
    found = _breakpoints(fits, starts, overhangs, seconds)
    return found.partials(np.flatnonzero(found.per_partial(found.powers()) > 0))


def _sounding_stretches(
    offsets: np.ndarray, abrupt: np.ndarray, sounding: np.ndarray, evidence: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flag the spans that sound. Give their first and stop cells, less any silent ends, and which ends are cuts."""
    heard = np.flatnonzero(sounding)
    firsts, stops = np.searchsorted(heard, offsets[:-1]), np.searchsorted(heard, offsets[1:])
    summed = np.bincount(np.searchsorted(offsets, heard, "right") - 1, evidence[heard], len(firsts))
    kept = (stops - firsts >= _MIN_CELLS) & (summed > _NEEDED_EVIDENCE)
    whole = np.column_stack([offsets[:-1], offsets[1:]])[kept]
    bounds = np.column_stack([heard[firsts[kept]] - 1, heard[stops[kept] - 1] + 2]).clip(whole[:, :1], whole[:, 1:])
    return kept, bounds, abrupt[kept] & (bounds == whole)


def _cells_to(attacks: np.ndarray, centres: np.ndarray, size: int) -> np.ndarray:
    """Return how many whole cells lie between each cell and the next attack. All three arguments are in samples."""
    ends = centres + size / 2
    following = np.append(attacks, ends.max() + _NEARBY_CELLS * size)[np.searchsorted(attacks, ends)]
    return ((following - ends) // size).astype(int)


def _smoothed(cells: Cells, before_attack: np.ndarray) -> _Smoothed:
    """Estimate the noise around each cell from the residual, and average it out."""
    offsets, nearby = cells.offsets, np.full(len(cells.times), _NEARBY_CELLS)
    # The geometric mean passes over a moment's misfit, and the short mean follows the burst of an attack.
    noise = _NOISE_PER_LEFTOVER * np.exp(_means(np.log(cells.leftovers + 1e-100)[:, None], offsets, nearby)[:, 0])
    noise = np.maximum(noise, _means(cells.leftovers[:, None], offsets, np.ones_like(nearby))[:, 0])
    # Just before an attack, the residual holds the pre-echo of the first estimates. The noise is as it was earlier.
    earlier = np.arange(len(noise)) - np.maximum(_NEARBY_CELLS - before_attack, 0)
    noise = np.minimum(noise, noise[np.maximum(earlier, np.repeat(offsets[:-1], np.diff(offsets)))])
    powers = np.square(cells.envelopes.real) + np.square(cells.envelopes.imag)
    signal = _means(powers, offsets, nearby).sum(axis=1)
    reaches = np.minimum(_SMOOTHED_SNR * noise / (2 * signal + 1e-100), _MAX_REACH).astype(np.int64)
    reaches = np.minimum(reaches, before_attack)
    envelopes = _means(cells.envelopes.view(float), offsets, reaches).view(complex)
    phases = np.unwrap(np.angle(_combined(envelopes, powers, offsets)))
    left = noise / (2 * reaches + 1)
    return _Smoothed(reaches, np.sum(np.abs(envelopes) ** 2, axis=1), left, cells.cycles + phases / math.tau)


def _means(values: np.ndarray, offsets: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """Average each row with its `reaches` of rows on each side, as far as its span goes."""
    means = np.zeros(values.shape)
    _add_means(values, offsets, reaches, means)
    return means


@leaf
def _add_means(values: np.ndarray, offsets: np.ndarray, reaches: np.ndarray, means: np.ndarray) -> None:
    for span in range(len(offsets) - 1):
        for row in range(offsets[span], offsets[span + 1]):
            first, stop = max(row - reaches[row], offsets[span]), min(row + reaches[row] + 1, offsets[span + 1])
            for column in range(values.shape[1]):
                summed = 0.0
                for other in range(first, stop):
                    summed += values[other, column]
                means[row, column] = summed / (stop - first)


def _combined(envelopes: np.ndarray, powers: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Sum the channels, each turned by its usual difference in phase from the span's loudest."""
    if envelopes.shape[1] == 1:
        return envelopes[:, 0]
    starts, counts = offsets[:-1][np.diff(offsets) > 0], np.diff(offsets)[np.diff(offsets) > 0]
    loudest = np.repeat(np.add.reduceat(powers, starts).argmax(axis=1), counts)[:, None]
    steering = np.add.reduceat(np.take_along_axis(envelopes, loudest, 1) * envelopes.conj(), starts)
    return np.sum(envelopes * np.repeat(steering, counts, axis=0), axis=1)


def _highest_nearby(offsets: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Return the highest power near each cell, within its own span."""
    reach = 2 * _NEARBY_CELLS
    places = np.arange(len(powers)) + reach * np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    apart = np.zeros(places[-1] + 1)
    apart[places] = powers
    return highest_near(apart, reach, reach)[places]


def _breakpoints(fits: list[Fit], starts: np.ndarray, overhangs: np.ndarray, seconds: float) -> Breakpoints:
    """Turn the knots of fits with these `starts`, and cells of so many `seconds`, into breakpoints.

    Each last knot is carried on by its overhang, a share of a cell.
    """
    counts = [len(fit.knots) for fit in fits]
    knots, cycles, slopes, envelopes, _ = map(np.concatenate, zip(*fits, strict=True))
    offsets = offsets_of(counts)
    knots, lasts = knots.astype(float), offsets[1:] - 1
    knots[lasts] += overhangs
    cycles[lasts] += overhangs * slopes[lasts]
    # The oscillator meets each phase however faint its breakpoint is. So a faint knot takes that of its neighbours.
    before, after = np.roll(envelopes, 1, axis=0), np.roll(envelopes, -1, axis=0)
    before[offsets[:-1]] = after[offsets[1:] - 1] = 0
    leads = np.angle(envelopes + _NEIGHBOURS_SHARE * (before + after))
    return Breakpoints(
        offsets,
        np.repeat(starts, counts) + knots * seconds,
        (slopes / seconds).clip(0).astype(np.float32),
        np.maximum((envelopes * np.exp(-1j * leads)).real, 0).astype(np.float32),
        (leads + math.tau * (cycles[:, None] % 1)).astype(np.float32),
    )
