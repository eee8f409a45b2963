"""Statistics of a whole song, which the post-filter uses to tell the singer from the backing.

The backing tends to repeat, and the singer does not. So the backing in an STFT frame is estimated as the median of its
*repeats*, which are the most similar STFT frames elsewhere in the song. Similarity is the cosine between two
compressed, centred spectra.

The singer's mean spectrum and panning show in the difference between two covariances of the mix's channels: one over
the times at which the lead sounds, and one over those at which it is silent.

Compare Rafii and Pardo, "REpeating Pattern Extraction Technique" (2013).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...dsp.stft import Stft, size_near, summed_power
from ...pitch.grid import STEP_SECONDS
from ...runtime.blocks import ordered_map, spans
from ...runtime.recording import Recording, Spooled

_WINDOW_SECONDS = 0.064  # This is the same as in the fit of a sung line.
_HIGHEST_HZ = 12_000  # The post-filter changes nothing above this.
_BLOCK_HOPS = 256  # The song is transformed in blocks of this length. A hop is about 32 ms.

# With the probability p that the lead sounds, an STFT frame has the weight p ^ 2 in the covariance with the lead. In
# the one without the lead it has (1 - p) ^ 8, with the highest p in its neighbourhood, so only sure silences count.
_WITH_LEAD_EXPONENT = 2
_WITHOUT_LEAD_EXPONENT = 8
_NEIGHBOURHOOD_HOPS = 3
_COVARIANCE_SHRINKAGE = 1  # This is added to the total weight, so a covariance with no data is zero.

_REPEAT_COUNT = 5  # The median is taken over this many repeats.
_MAX_REPEAT_DISTANCE_HOPS = 1400  # Repeats are sought this far on each side of a block, which is about 45 s.
_MIN_REPEAT_DISTANCE_HOPS = 32  # A closer STFT frame is likely to hold the same sung note.
_CONTEXT_HOPS = 8  # A repeat must also match for this long before and after.
_CONTEXT_STRIDE_HOPS = 2  # That context is compared at this spacing.
_PEAK_WIDTH_HOPS = 8  # A repeat must be the most similar STFT frame within a window of this width.
_COMPARED_BINS = 192  # Spectra are compared up to about 3 kHz.
_LEAD_PENALTY = 0.1  # This much similarity is taken from a candidate in which the lead surely sounds.
_LOWEST_SIMILARITY = -1  # This ranks a candidate last.


def postfilter_stft(rate: int) -> tuple[Stft, int]:
    """Return the post-filter's STFT at this sample rate, and the number of its bins that are used."""
    stft = Stft(size_near(_WINDOW_SECONDS, rate), overlap=2, window_exponent=1)
    return stft, int(np.count_nonzero(stft.frequencies(rate) < _HIGHEST_HZ))


class Repeats(NamedTuple):
    """The estimate of the repeating backing in some consecutive STFT frames."""

    power: np.ndarray  # This is the median power spectrum of each STFT frame's repeats, as (STFT frames, bins).
    similarity: np.ndarray  # This is their mean similarity to that STFT frame, as (STFT frames, 1).


class SongStatistics:
    """The spectrogram of a whole song, and the covariances of its channels with and without the lead.

    Args:
        recording: The song.
        lead_probabilities: The probability that the lead sounds, at times that lie `STEP_SECONDS` seconds apart.

    Attributes:
        covariance_with_lead, covariance_without_lead: The covariances, as (bins, channels, channels).
    """

    def __init__(self, recording: Recording, lead_probabilities: np.ndarray) -> None:
        stft, bin_count = postfilter_stft(recording.rate)
        self._hop = stft.hop
        stft_frame_count = recording.length // stft.hop + 1
        times_in_steps = np.arange(stft_frame_count) * stft.hop / recording.rate / STEP_SECONDS
        self._lead_probabilities = np.interp(times_in_steps, np.arange(len(lead_probabilities)), lead_probabilities)
        weights = _covariance_weights(self._lead_probabilities)
        covariances = np.zeros((len(weights), bin_count, recording.channels, recording.channels), np.float32)

        def measure_block(span: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
            """Return the power spectra of these STFT frames, and their terms of the two covariances."""
            first, stop = span
            sound = recording.read_planar((first - 1) * stft.hop, stop * stft.hop)
            spectra = stft.forward_unpadded(sound)[..., :bin_count]
            products = (spectra[:, None] * spectra.conj()).real  # (channels, channels, STFT frames, bins)
            weighted_sums = weights[:, first:stop] @ products  # (channels, channels, 2 covariances, bins)
            terms = weighted_sums.transpose(2, 3, 0, 1)  # (2 covariances, bins, channels, channels)
            return summed_power(spectra), terms

        def power_blocks() -> Iterator[np.ndarray]:
            """Yield the spectrogram in blocks, and add up the covariances in the same pass."""
            for power, terms in ordered_map(measure_block, spans(stft_frame_count, _BLOCK_HOPS)):
                covariances[:] += terms
                yield power

        # The spectrogram is kept in a temporary file. `Spooled` stores its bins as if they were channels.
        self._spectrogram = Spooled(power_blocks(), recording, np.float32, channels=bin_count, length=stft_frame_count)
        self.covariance_with_lead, self.covariance_without_lead = covariances

    def find_repeats(self, start: int, backing: np.ndarray) -> Repeats:
        """Return the repeats of the STFT frames that begin at sample `start`.

        `backing` (STFT frames, bins) is a first estimate of those STFT frames' power without the lead.
        """
        first, song_length = round(start / self._hop), self._spectrogram.length
        stop = first + len(backing)
        search_first = max(first - _MAX_REPEAT_DISTANCE_HOPS, 0)
        search_stop = min(stop + _MAX_REPEAT_DISTANCE_HOPS, song_length)
        candidates = self._spectrogram.read(search_first, search_stop)

        penalties = _LEAD_PENALTY * self._lead_probabilities[search_first:search_stop].astype(np.float32)
        similarity = _similarity_matrix(backing, candidates) - penalties
        query_indices = np.arange(first, stop).clip(0, song_length - 1)
        distances = np.abs(query_indices[:, None] - np.arange(search_first, search_stop))
        similarity[distances < _MIN_REPEAT_DISTANCE_HOPS] = _LOWEST_SIMILARITY
        is_off_peak = similarity < ndimage.maximum_filter1d(similarity, _PEAK_WIDTH_HOPS)
        similarity[is_off_peak] = _LOWEST_SIMILARITY

        count = min(_REPEAT_COUNT, len(candidates))
        best = np.argpartition(-similarity, count - 1, axis=1)[:, :count]
        median_power = np.sort(candidates[best], axis=1)[:, count // 2]
        return Repeats(median_power, np.take_along_axis(similarity, best, 1).mean(axis=1, keepdims=True))


def _covariance_weights(lead_probabilities: np.ndarray) -> np.ndarray:
    """Return each STFT frame's weight (2, STFT frames) in the covariance with the lead, and in that without it."""
    with_lead = lead_probabilities**_WITH_LEAD_EXPONENT
    without_lead = (1 - ndimage.maximum_filter1d(lead_probabilities, _NEIGHBOURHOOD_HOPS)) ** _WITHOUT_LEAD_EXPONENT
    weights = np.stack([with_lead, without_lead])
    return (weights / (weights.sum(axis=1, keepdims=True) + _COVARIANCE_SHRINKAGE)).astype(np.float32)


def _compress(powers: np.ndarray) -> np.ndarray:
    """Return powers ^ 0.25, so that faint bins count in a similarity too, and not only the loudest peaks."""
    magnitudes = np.sqrt(powers)
    return np.sqrt(magnitudes)


def _similarity_matrix(queries: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Return the similarity (queries, candidates) between two runs of power spectra, averaged over their context."""
    powers = np.concatenate([queries[:, :_COMPARED_BINS], candidates[:, :_COMPARED_BINS]])
    vectors = _compress(powers)
    vectors -= vectors.mean(axis=0)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-20
    cosines = np.pad(vectors[: len(queries)] @ vectors[len(queries) :].T, _CONTEXT_HOPS)
    # A shift of both times by the same amount moves along a diagonal, so the mean is taken along diagonals.
    shifts = range(0, 2 * _CONTEXT_HOPS + 1, _CONTEXT_STRIDE_HOPS)
    diagonal_sum = sum(cosines[shift : shift + len(queries), shift : shift + len(candidates)] for shift in shifts)
    return np.asarray(diagonal_sum) / len(shifts)
