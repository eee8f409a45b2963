"""This module removes the clicks from one channel, in a few passes of detection and repair.

Each pass finds candidates, gives each its log odds of being a click, and removes the burst and the thump of those
over a threshold. The threshold adapts to the surroundings. It rises where many candidates resemble clicks, as
consonants or the noise of keys do. But where a large share of the candidates have high log odds, the recording
crackles, and the threshold falls.
"""

import numpy as np
from scipy import ndimage

from ...dsp.linear_prediction import prediction_error
from .bands import Band, Sizes, analyse_bands, decimate_to_bands, quantisation_step, sizes_at
from .bursts import remove_bursts
from .candidates import CLEAR_PROMINENCE, MIN_PROMINENCE, Candidates, find_candidates
from .detection import CONTEXT_HOPS, candidate_features, click_log_odds
from .thumps import remove_thump

_MAX_PASSES = 3  # A big click hides small ones, which a later pass can find.

# These settings add to the network's log odds.
_SENSITIVITY_SLOPE = 3.0  # It multiplies the log of the user's sensitivity.
_EXTREME_PROMINENCE = 30.0  # The network was fitted on few peaks over this, so their log odds are raised.
_EXTREME_PROMINENCE_SLOPE = 3.0  # It multiplies the log of a prominence over that one.

# These settings are for measuring crackle, as the share of clicks among the candidates nearby.
_NEARBY_HOPS = 64  # This is about 1.5 s on each side.
# Each candidate counts as 0 to 1 clicks, by a logistic function of its log odds. The midpoint lies well over even odds,
# so that mainly the very likely clicks count.
_SOFT_COUNT_MIDPOINT_LOG_ODDS = 2.0
_CANDIDATE_PSEUDO_COUNT = 12  # It is added to the number of candidates, so that a single click is not crackle.
_MAX_CANDIDATE_COUNT = 200  # No more are counted, so that the many pulses of a buzzing sound cannot hide crackle.
_CLEAN_CLICK_SHARE = 0.09  # Clean speech has this share.
_CRACKLE_CLICK_SHARE = 0.22  # Light crackle has this share.

# These settings give the log odds that a click needs.
_CRACKLE_THRESHOLD = -4.0
_CLEAN_THRESHOLD = 1.5
_FAINT_SEARCH_THRESHOLD = 0.0  # Where crackle lowers the threshold under this, later passes also try fainter peaks.
_POSSIBLE_CLICK_LOG_ODDS = -2.0  # Every candidate over these log odds is a possible click.
POSSIBLE_CLICK_COUNT_SLOPE = 1.3  # The threshold in clean sound rises by this times the log of their number.

# These settings are for thumps. They are cautious, because taking a drum stroke for a thump does great harm.
_MIN_THUMP_LOG_ODDS = 0.0
_MIN_THUMP_PROMINENCE = 6.0  # A click has a thump if a lower band keeps this prominence after the burst is removed.
_THUMP_CELL_OFFSETS = np.arange(-1, 3)  # That prominence is measured in these cells, counted from the click's.
_MIN_THUMP_SPACING_CELLS = 2
_STROKE_NEAR_CELLS = 4  # The levels before and after a click are compared from this distance outward.
_STROKE_FAR_CELLS = 16  # They are compared up to this distance.
STROKE_LEVEL_RATIO = 2.0  # If the sound is so many times louder after a click than before it, that is a drum stroke.

MARGIN_HOPS = _NEARBY_HOPS + CONTEXT_HOPS  # The clicks of a block depend on so many hops on each side of it.


def declick(samples: np.ndarray, rate: int, sensitivity: float) -> np.ndarray:
    """Return one channel without its clicks. A `sensitivity` over 1 removes fainter ones."""
    length, sizes = len(samples), sizes_at(rate)
    samples = np.pad(samples, (0, -length % sizes.hop))
    hop_count = len(samples) // sizes.hop
    min_prominences = np.full(hop_count, np.clip(CLEAR_PROMINENCE / sensitivity, MIN_PROMINENCE, CLEAR_PROMINENCE))
    thresholds, step = None, quantisation_step(samples)
    for _ in range(_MAX_PASSES):
        bands = analyse_bands(samples, sizes, step)
        candidates = find_candidates(bands, sizes, min_prominences)
        log_odds = click_log_odds(candidate_features(bands, candidates, sizes))
        log_odds = log_odds + _SENSITIVITY_SLOPE * np.log(sensitivity)
        log_odds += _EXTREME_PROMINENCE_SLOPE * np.log(candidates.prominences / _EXTREME_PROMINENCE).clip(0)
        if thresholds is None:  # Crackle is measured only in the first pass, while all of it is still there.
            thresholds = _log_odds_thresholds(candidates, log_odds, hop_count, sizes)
            min_prominences[thresholds < _FAINT_SEARCH_THRESHOLD] = MIN_PROMINENCE
        is_click = log_odds > thresholds[candidates.positions // sizes.hop]
        if not is_click.any():
            break
        samples = remove_bursts(bands[0], candidates.positions[is_click], sizes)
        may_have_thump = is_click & (log_odds > _MIN_THUMP_LOG_ODDS)
        most_prominent_first = candidates.positions[may_have_thump][np.argsort(-candidates.prominences[may_have_thump])]
        for position in _find_thumps(samples, bands, most_prominent_first, sizes):
            remove_thump(samples, position, sizes)
    return samples[:length]


def _log_odds_thresholds(candidates: Candidates, log_odds: np.ndarray, hop_count: int, sizes: Sizes) -> np.ndarray:
    """Return the log odds that a click needs in each hop. They are high in clean sound, and low in crackle."""
    is_prominent = candidates.prominences > CLEAR_PROMINENCE

    def sum_nearby(values: np.ndarray) -> np.ndarray:
        """Return, for each hop, the sum of `values` over the prominent candidates near it."""
        sums = np.bincount(
            candidates.positions[is_prominent] // sizes.hop, weights=values[is_prominent], minlength=hop_count
        )
        return ndimage.convolve1d(sums.astype(float), np.ones(2 * _NEARBY_HOPS + 1), mode="constant")

    soft_counts = (1 + np.tanh((log_odds - _SOFT_COUNT_MIDPOINT_LOG_ODDS) / 2)) / 2  # This is the logistic function.
    candidate_counts = np.minimum(sum_nearby(np.ones(len(log_odds))), _MAX_CANDIDATE_COUNT)
    click_shares = sum_nearby(soft_counts) / (_CANDIDATE_PSEUDO_COUNT + candidate_counts)
    crackle = np.interp(click_shares, (_CLEAN_CLICK_SHARE, _CRACKLE_CLICK_SHARE), (0, 1))
    possible_click_counts = sum_nearby(log_odds > _POSSIBLE_CLICK_LOG_ODDS).clip(1)
    clean_thresholds = _CLEAN_THRESHOLD + POSSIBLE_CLICK_COUNT_SLOPE * np.log(possible_click_counts)
    return clean_thresholds + crackle * (_CRACKLE_THRESHOLD - clean_thresholds)


def _find_thumps(samples: np.ndarray, bands: list[Band], positions: np.ndarray, sizes: Sizes) -> list[int]:
    """Return the `positions` at which the lower bands of `samples` still show a click, after its burst is removed.

    `bands` are those from before the removal. Of positions that lie close together, the first one given is kept.
    """
    cells = positions[:, None] // sizes.cell + _THUMP_CELL_OFFSETS
    remaining_prominences = np.zeros(len(positions))
    for band, band_samples in zip(bands[1:], decimate_to_bands(samples, sizes)[1:], strict=True):
        repaired_band = band._replace(error=prediction_error(band_samples, band.filters))
        by_cell = repaired_band.prominences().reshape(len(band.background), -1)
        remaining_prominences = np.maximum(remaining_prominences, by_cell[cells].max(axis=(1, 2)))
    distances = np.arange(_STROKE_NEAR_CELLS * sizes.cell, _STROKE_FAR_CELLS * sizes.cell)
    thumps: list[int] = []
    for position in positions[remaining_prominences > _MIN_THUMP_PROMINENCE].tolist():
        is_stroke = samples[position + distances].std() > STROKE_LEVEL_RATIO * samples[position - distances].std()
        if not is_stroke and all(abs(position - other) > _MIN_THUMP_SPACING_CELLS * sizes.cell for other in thumps):
            thumps.append(position)
    return thumps
