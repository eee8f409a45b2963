"""Demodulated tracks become partials with few breakpoints, which lie where the curves bend.

This module decides where each track sounds, and how much error its fit may have: an error counts only if it is both
audible and above the noise. knots.py then meets that limit with few knots.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, no_partials, offsets_of
from ..runtime.blocks import ordered_map
from ..runtime.blocks import spans as split_range
from .demodulation import Cells
from .excitation import Excitation
from .knots import Fit, Target, sparse_fit
from .smoothing import SmoothedCells, moving_maximum, smooth_cells
from .spans import Spans

# The detection threshold is the power under which a partial, or an error, is negligible. It is the sum of two terms.
_NOISE_MARGIN = 3.0  # Noise alone may reach this many times its mean power.
_INAUDIBLE_DB = -41.0  # A partial at this level, relative to the excitation, counts as absent.

# A fit's error may pass that threshold by the lesser of two more terms.
_MASKED_ERROR_DB = -21.0  # An error at this level, relative to the excitation, is masked.
_MAX_ERROR_SHARE = 0.1  # However well it is masked, a partial keeps its shape to within this share of its power.

# A partial has died away where it has under this share of its highest power within this many cells.
_DECAYED_POWER_RATIO = 1e-3
_DECAY_RADIUS_CELLS = 16
_MIN_SOUNDING_CELLS = 5
# The ratio of a span's power to the threshold, summed over its independent cells, must be greater than this. A single
# peak of noise gives less.
_MIN_SUMMED_POWER_RATIO = 3.0

# The phase of a knot is that of its own envelope plus the envelopes of its two neighbours at this weight.
_NEIGHBOUR_PHASE_WEIGHT = 0.2
_SPANS_PER_BATCH = 32  # A thread fits this many spans at a time.


class _SoundingSpans(NamedTuple):
    """The spans in which a partial sounds, without their silent ends. Each array has one entry for each such span."""

    indices: np.ndarray  # among all spans
    first_cells: np.ndarray
    stop_cells: np.ndarray  # the cell after the last
    abrupt_starts: np.ndarray  # whether the partial may start at its full level, instead of rising from 0
    abrupt_stops: np.ndarray  # whether it may stop at its full level


def fit_partials(
    cells: Cells, spans: Spans, excitation: Excitation, attacks: np.ndarray, rate: int, cell_samples: int
) -> Breakpoints:
    """Return a partial for each span in which something sounds. `attacks` are in samples."""
    cell_seconds, channels = cell_samples / rate, cells.envelopes.shape[1]
    if not len(cells.times):
        return no_partials(channels)
    smoothed = smooth_cells(cells, attacks, rate, cell_samples)
    maskers = excitation.at(cells.times, cells.carrier_hz)
    thresholds = _NOISE_MARGIN * smoothed.noise + 10 ** (_INAUDIBLE_DB / 10) * maskers
    masked_errors = np.minimum(10 ** (_MASKED_ERROR_DB / 10) * maskers, _MAX_ERROR_SHARE * smoothed.powers)

    sounding = _find_sounding_spans(cells.offsets, spans, smoothed, thresholds)
    fits = _fit_spans(_make_target(cells, smoothed, thresholds + masked_errors, cell_seconds), sounding)
    if not fits:
        return no_partials(channels)

    start_times = cells.times[sounding.first_cells] - cell_seconds / 2
    # A span need not be a whole number of cells. If it stops abruptly, the partial goes on through the remainder.
    remainders = ((spans.stops - spans.starts)[sounding.indices] % cell_samples) / cell_samples
    partials = _to_breakpoints(fits, start_times, np.where(sounding.abrupt_stops, remainders, 0), cell_seconds)
    return partials.select_partials(np.flatnonzero(partials.per_partial(partials.summed_powers()) > 0))


def _find_sounding_spans(
    offsets: np.ndarray, spans: Spans, smoothed: SmoothedCells, thresholds: np.ndarray
) -> _SoundingSpans:
    """Select the spans whose cells pass their detection `thresholds` often enough and far enough, and trim them."""
    decayed_powers = _DECAYED_POWER_RATIO * moving_maximum(smoothed.powers, offsets, _DECAY_RADIUS_CELLS)
    sounding_cells = np.flatnonzero(smoothed.powers > np.maximum(thresholds, decayed_powers))
    # Span `i` has the entries of `sounding_cells` from `borders[i]` up to `borders[i + 1]`.
    borders = np.searchsorted(sounding_cells, offsets)
    sounding_counts = np.diff(borders)
    # Cells that were averaged together are not independent, so together they count as one.
    power_ratios = smoothed.powers / (thresholds * (2 * smoothed.radii + 1))
    owners = np.repeat(np.arange(len(sounding_counts)), sounding_counts)
    summed_ratios = np.bincount(owners, power_ratios[sounding_cells], len(sounding_counts))
    kept = np.flatnonzero((sounding_counts >= _MIN_SOUNDING_CELLS) & (summed_ratios > _MIN_SUMMED_POWER_RATIO))

    # One silent cell is kept at each end, if the span has one, so that the partial has time to fade.
    first_sounding, last_sounding = sounding_cells[borders[kept]], sounding_cells[borders[kept + 1] - 1]
    first_cells = np.maximum(first_sounding - 1, offsets[kept])
    stop_cells = np.minimum(last_sounding + 2, offsets[kept + 1])
    # A trimmed end does not lie at the attack or the border that would make it abrupt.
    abrupt_starts = spans.abrupt_starts[kept] & (first_cells == offsets[kept])
    abrupt_stops = spans.abrupt_stops[kept] & (stop_cells == offsets[kept + 1])
    return _SoundingSpans(kept, first_cells, stop_cells, abrupt_starts, abrupt_stops)


def _make_target(cells: Cells, smoothed: SmoothedCells, allowed_errors: np.ndarray, cell_seconds: float) -> Target:
    """Return the data and the least-squares weights of all cells, given the power of the error that each may have."""
    # An error is judged after averaging over 2 r + 1 cells, so a single cell may have 2 r + 1 times that power.
    weights = 1 / (allowed_errors * (2 * smoothed.radii + 1))
    return Target(
        envelopes=cells.envelopes,
        carrier_cycles=cells.carrier_cycles,
        carrier_frequencies=cells.carrier_hz * cell_seconds,
        phase_cycles=smoothed.phase_cycles,
        # An error of phase changes the waveform in proportion to the amplitude.
        phase_weights=weights * (smoothed.powers + smoothed.noise),
        envelope_weights=weights,
        radii=smoothed.radii,
        allowed_errors=allowed_errors,
    )


def _fit_spans(target: Target, sounding: _SoundingSpans) -> list[Fit]:
    """Fit each sounding span to its own cells of the `target`, on several threads."""

    def fit_span(index: int) -> Fit:
        own_cells = slice(sounding.first_cells[index], sounding.stop_cells[index])
        own_target = Target(*(values[own_cells] for values in target))
        return sparse_fit(own_target, bool(sounding.abrupt_starts[index]), bool(sounding.abrupt_stops[index]))

    def fit_batch(batch: tuple[int, int]) -> list[Fit]:
        return [fit_span(index) for index in range(*batch)]

    batches = split_range(len(sounding.indices), _SPANS_PER_BATCH)
    return [fit for fits in ordered_map(fit_batch, batches) for fit in fits]


def _to_breakpoints(
    fits: list[Fit], start_times: np.ndarray, extensions: np.ndarray, cell_seconds: float
) -> Breakpoints:
    """Turn the knots of the fits into breakpoints.

    Each fit begins at its start time, in seconds. Its last knot is moved later by its extension, a fraction of a cell.
    """
    counts = [len(fit.knots) for fit in fits]
    offsets = offsets_of(counts)
    first_knots, last_knots = offsets[:-1], offsets[1:] - 1
    joined = Fit(*map(np.concatenate, zip(*fits, strict=True)))
    knots, envelopes = joined.knots.astype(float), joined.envelopes
    phase_cycles, frequencies = joined.phase_cycles, joined.frequencies  # The frequencies are in cycles a cell.
    knots[last_knots] += extensions
    phase_cycles[last_knots] += extensions * frequencies[last_knots]
    # The oscillator meets each phase, however faint its breakpoint is. So a faint knot takes its neighbours' phase.
    previous, following = np.roll(envelopes, 1, axis=0), np.roll(envelopes, -1, axis=0)
    previous[first_knots] = following[last_knots] = 0
    envelope_phases = np.angle(envelopes + _NEIGHBOUR_PHASE_WEIGHT * (previous + following))
    # The amplitude is the part of the envelope that lies along that phase.
    amplitudes = np.maximum((envelopes * np.exp(-1j * envelope_phases)).real, 0)
    return Breakpoints(
        offsets,
        times=np.repeat(start_times, counts) + knots * cell_seconds,
        frequencies=(frequencies / cell_seconds).clip(0).astype(np.float32),
        amplitudes=amplitudes.astype(np.float32),
        phases=(envelope_phases + math.tau * (phase_cycles[:, None] % 1)).astype(np.float32),
    )
