"""This module removes the burst of each click: its sharp start, which is estimated sample by sample.

The music is modelled as an autoregressive (AR) process, and the click c as added Gaussian noise whose variance v
changes from sample to sample. Let A be the matrix of the prediction error filter, e the prediction error of the damaged
sound, and s the variance of the music's own error. The most probable click then solves

    (A'A + diag(s / v)) c = A'e

Where v is small the sample hardly changes, so the music is kept as far as possible. At first v is taken from the
prediction error, and then from the click that was just estimated.
"""

import numpy as np

from ...dsp.linear_prediction import frame_filters
from ...dsp.runs import runs
from ...runtime.jit import allocating_kernel, inlined
from .bands import Band, Sizes, scale_order

_LONG_ORDER = 256  # A predictor of this order can model the partials of the music.

# These settings are for choosing the samples to repair.
_BURST_PROMINENCE = 3.0  # A burst is made of samples whose prominence is over this.
_MAX_BURST_GAP_SAMPLES = 12  # Such samples belong to one burst if they lie this close together.
_SEARCH_BEFORE_SAMPLES = 24  # The burst may begin so far before the click's peak.
_SEARCH_AFTER_SAMPLES = 48  # It may end so far after the peak.
_LEAD_SAMPLES = 3  # So many more samples are repaired before a burst.
_TAIL_SAMPLES_PER_NEPER = 6.0  # A higher burst takes longer to die away, so more samples are repaired after it.
_MAX_TAIL_NEPERS = 8.0
_MAX_SPAN_SAMPLES = 200  # A longer stretch is solved in pieces, because the cost grows with the cube of the length.

# These settings are for the click's variance v.
_VARIANCE_DECAY = 0.93  # From one sample to the next, v falls at most by this factor.
# Filters in the recording's path ring before a click, so v also rises ahead of it. The model does not say how far
# ahead or by how much, so the first estimate and the refits each have their own settings.
_ERROR_LOOKAHEAD_SAMPLES = 2
_ERROR_LOOKAHEAD_SHARE = 0.1  # At first, v is at least this share of the squared error so many samples later.
_CLICK_LOOKAHEAD_SAMPLES = 1
_CLICK_LOOKAHEAD_SHARE = 0.3  # In a refit, v is at least this share of the squared click so many samples later.
_REFITS = 2
_PREVIOUS_VARIANCE_SHARE = 0.1  # A refit adds this share of the previous v.

_MUSIC_VARIANCE_CELLS = 2  # The music's variance s is measured over so many cells before the burst.
_MAX_DIAGONAL = 1e100  # This keeps the Cholesky factors finite.
_DAMPING = 1e-12  # This share of the Toeplitz matrix's diagonal is added, to keep it positive definite.


def remove_bursts(band: Band, positions: np.ndarray, sizes: Sizes) -> np.ndarray:
    """Return a channel's samples without the bursts of the clicks at `positions`. `band` is its full band.

    The first pass uses the detector's short predictors. A long predictor is more exact, but the clicks would spoil its
    fit. So it is fitted on the result of the first pass, and the bursts are then estimated again with it.
    """
    repaired = band.samples.copy()
    spans = _burst_spans(band.prominences(), positions, sizes.scale)
    if len(spans):
        hops, hop_of_span = np.unique(spans[:, 0] // sizes.hop, return_inverse=True)
        _subtract_bursts(repaired, band.samples, spans, band.filters[hops][hop_of_span], band.error, sizes)
        long_filters = frame_filters(repaired, sizes.hop, scale_order(_LONG_ORDER, sizes), hops)
        _subtract_bursts(repaired, band.samples, spans, long_filters[hop_of_span], band.error, sizes)
    return repaired


def _burst_spans(prominences: np.ndarray, positions: np.ndarray, scale: float) -> np.ndarray:
    """Return the start and stop of each stretch of samples to repair, with the shape (spans, 2)."""
    is_damaged = np.zeros(len(prominences), bool)
    before, after = round(_SEARCH_BEFORE_SAMPLES * scale), round(_SEARCH_AFTER_SAMPLES * scale)
    for position in positions.tolist():
        first = position - before
        prominent = first + np.flatnonzero(prominences[first : position + after] > _BURST_PROMINENCE)
        if not len(prominent):
            continue
        # The prominent samples form clusters, and the burst is the cluster that holds the highest one.
        clusters = np.cumsum(np.diff(prominent, prepend=prominent[0]) > _MAX_BURST_GAP_SAMPLES * scale)
        burst = prominent[clusters == clusters[prominences[prominent].argmax()]]
        height_nepers = min(np.log(prominences[burst].max() / _BURST_PROMINENCE), _MAX_TAIL_NEPERS)
        lead = 1 + int(_LEAD_SAMPLES * scale)
        tail = 1 + int(_TAIL_SAMPLES_PER_NEPER * scale * height_nepers)
        is_damaged[burst[0] - lead : burst[-1] + 1 + tail] = True
    longest = round(_MAX_SPAN_SAMPLES * scale)
    spans = []
    for start, stop in runs(is_damaged):
        spans += [(piece_start, min(piece_start + longest, stop)) for piece_start in range(start, stop, longest)]
    return np.array(spans, np.int64).reshape(-1, 2)


@allocating_kernel
def _subtract_bursts(
    samples: np.ndarray,
    damaged: np.ndarray,
    spans: np.ndarray,
    filters: np.ndarray,
    detector_error: np.ndarray,
    sizes: Sizes,
) -> None:
    """Set each span of `samples` to `damaged` minus the most probable click, by the equation of this module.

    `filters` has one prediction error filter for each span. `detector_error` gives the first estimate of v.
    """
    order, decay = filters.shape[1] - 1, _VARIANCE_DECAY ** (1 / sizes.scale)
    history = _MUSIC_VARIANCE_CELLS * sizes.cell
    for index in range(len(spans)):
        start, size, taps = spans[index, 0], spans[index, 1] - spans[index, 0], filters[index]
        for i in range(start, start + size):
            samples[i] = damaged[i]

        # Compute e from `history` samples before the span until the click has left the filter.
        # Those first samples hold only music, so they give s.
        errors, music_variance = np.zeros(size + order + history), 1e-300
        for lag in range(order + 1):
            past = samples[start - history - lag :]
            for i in range(len(errors)):
                errors[i] += taps[lag] * past[i]
        for i in range(history):
            music_variance += errors[i] ** 2 / history

        # Compute A'e, the first column of the Toeplitz matrix A'A, and the first v.
        right_side, autocorrelation, click_variances = np.zeros(size), np.zeros(size), np.zeros(size)
        envelope = 0.0
        for i in range(size):
            for lag in range(order + 1):
                right_side[i] += taps[lag] * errors[history + i + lag]
            for lag in range(order + 1 - i):
                autocorrelation[i] += taps[lag] * taps[lag + i]
            ahead = _ERROR_LOOKAHEAD_SHARE * detector_error[start + i + _ERROR_LOOKAHEAD_SAMPLES] ** 2
            envelope = max(decay * envelope, detector_error[start + i] ** 2, ahead, 1e-300)
            click_variances[i] = envelope
        click = _solve_toeplitz_plus_diagonal(autocorrelation, music_variance / click_variances, right_side)

        for _ in range(_REFITS):
            # If much error remains, the AR model is poor here. A higher s then makes the solution trust it less.
            music_variance = max(music_variance, _remaining_error_power(errors[history:], taps, click))
            envelope = 0.0
            for i in range(size):
                ahead = _CLICK_LOOKAHEAD_SHARE * click[min(i + _CLICK_LOOKAHEAD_SAMPLES, size - 1)] ** 2
                envelope = max(decay * envelope, click[i] ** 2, ahead)
                click_variances[i] = envelope + _PREVIOUS_VARIANCE_SHARE * click_variances[i] + 1e-300
            click = _solve_toeplitz_plus_diagonal(autocorrelation, music_variance / click_variances, right_side)
        for i in range(size):
            samples[start + i] -= click[i]


@inlined
def _remaining_error_power(errors: np.ndarray, taps: np.ndarray, click: np.ndarray) -> float:
    """Return the mean square of e - A c, over the click and half of its length after it."""
    count, energy = min(len(click) + len(click) // 2, len(errors)), 0.0
    for i in range(count):
        remaining = errors[i]
        for j in range(max(i - len(taps) + 1, 0), min(i + 1, len(click))):
            remaining -= taps[i - j] * click[j]
        energy += remaining * remaining
    return energy / count


@allocating_kernel
def _solve_toeplitz_plus_diagonal(column: np.ndarray, diagonal: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    """Return the x that solves (toeplitz(column) + diag(diagonal)) x = right_side, by Cholesky's method."""
    size = len(right_side)
    lower, x = np.zeros((size, size)), right_side.copy()
    for i in range(size):
        # Compute row i of the factor, and at once its step of the forward substitution.
        for j in range(i + 1):
            entry = column[i - j] + (min(diagonal[i], _MAX_DIAGONAL) + _DAMPING * column[0] if i == j else 0.0)
            for k in range(j):
                entry -= lower[i, k] * lower[j, k]
            lower[i, j] = np.sqrt(max(entry, _DAMPING * column[0])) if i == j else entry / lower[j, j]
        for k in range(i):
            x[i] -= lower[i, k] * x[k]
        x[i] /= lower[i, i]
    # Substitute backward.
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            x[i] -= lower[k, i] * x[k]
        x[i] /= lower[i, i]
    return x
