"""The expected power of each harmonic, which is its prior variance in the fit of `unmixing.py`.

    power[row, channel, n] = envelope[row] * share[row, n] * note gain * panning[channel]

The envelope is the note's total power over time. A harmonic's *share* is its fraction of that total, and blends two
estimates:

    log share = c * log(measured share) + (1 - c) * log(share that the source's timbre predicts)

The confidence c is near 1 where the harmonic is isolated, and near 0 where other notes or the background hide it. In
the same way, the note gain moves a note that is hidden as a whole toward the level of its source's neighbouring notes.
"""

import numpy as np

from ...dsp.masks import softmask
from ...model.note import FRAME_SECONDS
from ...synthesis.harmonic_bank import Harmonics
from .timbre import predict_levels

NEGLIGIBLE_POWER = 1e-9  # This guards divisions and logarithms. The mix is scaled to a mean power of 1.

_MIN_RELIABILITY = 1e-6  # This keeps weighted means defined where a harmonic is never seen.
_OVERLAPPED_WEIGHT = 0.02  # With this weight, overlapped harmonics decide the envelope only if a note has no others.
_ENVELOPE_SMOOTHING_SECONDS = 0.025  # This is short enough to follow an attack.
_MAX_ENVELOPE_RATIO = 2  # The envelope is at most this many times the power that was observed in the same row.
_TIMBRE_PRIOR_WEIGHT = 0.5  # At this reliability, a harmonic's measured and predicted shares weigh the same.
_NEIGHBOUR_PRIOR_WEIGHT = 0.1  # At this reliability, a note's own level and that of its neighbours weigh the same.
_NEIGHBOUR_SECONDS = 3.0  # A neighbour's weight falls by a factor e over this time, which is about a phrase.


class PowerModel:
    """An estimator of the expected powers of one block's harmonics, from measurements that are partly unreliable.

    Args:
        harmonics: The notes' harmonics.
        source_indices: Each note's source.
        presence: Each row's presence, from 0 to 1.
        averaging_seconds: The time over which a harmonic's measured share is averaged.
    """

    def __init__(
        self, harmonics: Harmonics, source_indices: np.ndarray, presence: np.ndarray, averaging_seconds: float
    ) -> None:
        self._harmonics = harmonics
        self._source_indices = source_indices
        self._presence = presence
        self._averaging_seconds = averaging_seconds
        self._note_lengths = harmonics.per_note(presence) + NEGLIGIBLE_POWER  # These are in frames.
        starts = harmonics.frames[harmonics.offsets[:-1]] * FRAME_SECONDS
        same_source = source_indices[:, None] == source_indices
        self._neighbour_weights = np.exp(-np.abs(starts[:, None] - starts) / _NEIGHBOUR_SECONDS) * same_source

    def expected_powers(self, observed: np.ndarray, wiener_gains: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """Return the expected powers, as (rows, channels, harmonics).

        Args:
            observed: The measured powers, in the same shape.
            wiener_gains: Each harmonic's power over all the power at its frequency, as (rows, harmonics).
            previous: The expected powers of the round before.
        """
        harmonics = self._harmonics
        powers = observed.sum(axis=1) + NEGLIGIBLE_POWER
        # A measurement's reliability is the cube of its Wiener gain, so it falls quickly with any overlap.
        cubed_gains = wiener_gains * wiener_gains * wiener_gains
        reliability = cubed_gains * harmonics.in_band * self._presence[:, None] + _MIN_RELIABILITY
        previous_powers = previous.sum(axis=1)
        previous_totals = previous_powers.sum(axis=1, keepdims=True) + NEGLIGIBLE_POWER
        previous_shares = previous_powers / previous_totals + NEGLIGIBLE_POWER

        envelope = self._envelope(powers, reliability + _OVERLAPPED_WEIGHT * wiener_gains, previous_shares)
        expected = envelope * np.exp(self._log_shares(powers, envelope, reliability)) * harmonics.in_band

        note_gains = self._note_gains(expected, np.sum(reliability * previous_shares, axis=1))
        channel_powers = harmonics.per_note(np.einsum("rch,rh->rc", observed, reliability)) + NEGLIGIBLE_POWER**2
        # A channel's gain is the note's gain times the panning, which is the note's fraction of power in it.
        channel_gains = channel_powers * (note_gains[:, None] / channel_powers.sum(axis=1, keepdims=True))
        return expected[:, None] * channel_gains[harmonics.notes, :, None].astype(np.float32)

    def _envelope(self, powers: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return each row's total power (rows, 1), from its harmonics' `powers` and their `shares` of that total."""
        measured_sum = np.sum(weights * np.sqrt(powers), axis=1)
        unit_sum = np.sum(weights * np.sqrt(shares), axis=1)  # A note of power 1 would give this sum.
        amplitude = measured_sum / (unit_sum + NEGLIGIBLE_POWER**2)
        smoothed_power = self._harmonics.smooth(amplitude, _ENVELOPE_SMOOTHING_SECONDS) ** 2
        # The limit keeps the smoothing from spreading power to the time before an attack.
        envelope = np.minimum(smoothed_power, _MAX_ENVELOPE_RATIO * powers.sum(axis=1))
        return (envelope * self._presence)[:, None] + NEGLIGIBLE_POWER

    def _log_shares(self, powers: np.ndarray, envelope: np.ndarray, reliability: np.ndarray) -> np.ndarray:
        """Return each harmonic's log share (rows, harmonics) of the envelope, blended as the module describes."""
        harmonics, seconds = self._harmonics, self._averaging_seconds
        reliable_envelope = harmonics.smooth(reliability * envelope, seconds)
        confidence = softmask(reliable_envelope, _TIMBRE_PRIOR_WEIGHT * harmonics.smooth(envelope, seconds), 0)
        measured = np.log(harmonics.smooth(reliability * powers, seconds) / reliable_envelope)
        predicted = self._predicted_log_shares(powers, envelope, reliability).astype(np.float32)[harmonics.notes]
        return confidence * measured + (1 - confidence) * predicted

    def _predicted_log_shares(self, powers: np.ndarray, envelope: np.ndarray, reliability: np.ndarray) -> np.ndarray:
        """Return each harmonic's log share (notes, harmonics), as its source's timbre model predicts it."""
        harmonics = self._harmonics
        reliable_envelope = harmonics.per_note(reliability * envelope)
        log_shares = np.log(harmonics.per_note(reliability * powers) / reliable_envelope)
        mean_reliability = reliable_envelope / harmonics.per_note(envelope)
        pitches = harmonics.per_note(harmonics.fundamentals) / np.diff(harmonics.offsets)
        for source in np.unique(self._source_indices):
            notes = self._source_indices == source
            log_shares[notes] = predict_levels(log_shares[notes], mean_reliability[notes], pitches[notes])
        return log_shares

    def _note_gains(self, expected: np.ndarray, row_reliability: np.ndarray) -> np.ndarray:
        """Return a power gain for each note, which moves it toward its neighbours' level as far as it is unreliable."""
        harmonics = self._harmonics
        levels = np.log(harmonics.per_note(expected.sum(axis=1)) / self._note_lengths + NEGLIGIBLE_POWER)
        reliability = harmonics.per_note(row_reliability) / self._note_lengths
        # A neighbour counts more the nearer, the more reliable and the longer it is. The root of its length is taken,
        # so that one long note does not outweigh all others.
        length_weights = np.sqrt(self._note_lengths)
        weights = self._neighbour_weights * (reliability + NEGLIGIBLE_POWER) * length_weights
        neighbour_levels = weights @ levels / weights.sum(axis=1)

        # The new level is a weighted mean of the note's own, which weighs `reliability`, and that of its neighbours.
        total_weights = _NEIGHBOUR_PRIOR_WEIGHT + reliability
        level_changes = (neighbour_levels - levels) * _NEIGHBOUR_PRIOR_WEIGHT / total_weights
        return np.exp(level_changes)
