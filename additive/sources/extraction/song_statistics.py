"""Statistics of a whole song, which the post-filter uses to tell the singer from the backing.

The backing tends to repeat, and the singer does not. So the backing in a frame is estimated as the median spectrum of
the most similar frames elsewhere in the song. Similarity is the cosine between two compressed, centred spectra.

The singer's mean spectrum and panning show in the difference between two covariances of the mix's channels: one over
the frames in which the lead sounds, and one over those in which it is silent.

In this module, "frames" are those of the post-filter's STFT.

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
_BLOCK_FRAMES = 256  # The song is transformed in blocks of this length.

# With the probability p that the lead sounds, a frame has the weight p ^ 2 in the covariance with the lead. In the one
# without the lead it has (1 - p) ^ 8, with the highest p among its neighbours, so that only sure silences count.
_WITH_LEAD_EXPONENT = 2
_WITHOUT_LEAD_EXPONENT = 8
_NEIGHBOUR_FRAMES = 3
_COVARIANCE_SHRINKAGE = 1  # This is added to the total weight, so a covariance with no frames is zero.

_REPEAT_COUNT = 5  # The median is taken over this many repeats.
_MAX_REPEAT_DISTANCE_FRAMES = 1400  # Repeats are sought this far on each side of a block, which is about 45 s.
_MIN_REPEAT_DISTANCE_FRAMES = 32  # A closer frame is likely to hold the same sung note.
_CONTEXT_FRAMES = 8  # A repeat must also match over this many frames before and after.
_CONTEXT_STRIDE_FRAMES = 2
_PEAK_WIDTH_FRAMES = 8  # A repeat must be the most similar frame within a window of this width.
_COMPARED_BINS = 192  # Spectra are compared up to about 3 kHz.
_LEAD_PENALTY = 0.1  # This much similarity is taken from a frame in which the lead surely sounds.
_LOWEST_SIMILARITY = -1  # This rules a frame out.


def postfilter_stft(rate: int) -> tuple[Stft, int]:
    """Return the post-filter's STFT at this sample rate, and the number of its bins that are used."""
    stft = Stft(size_near(_WINDOW_SECONDS, rate), overlap=2, window_exponent=1)
    return stft, int(np.count_nonzero(stft.frequencies(rate) < _HIGHEST_HZ))


class Repeats(NamedTuple):
    """The estimate of the repeating backing in some consecutive frames."""

    power: np.ndarray  # This is the median power spectrum of each frame's repeats, as (frames, bins).
    similarity: np.ndarray  # This is their mean similarity to that frame, as (frames, 1).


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
        frame_count = recording.length // stft.hop + 1
        frame_steps = np.arange(frame_count) * stft.hop / recording.rate / STEP_SECONDS
        self._lead_probabilities = np.interp(frame_steps, np.arange(len(lead_probabilities)), lead_probabilities)
        weights = _covariance_weights(self._lead_probabilities)
        covariances = np.zeros((len(weights), bin_count, recording.channels, recording.channels), np.float32)

        def measure_block(span: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
            """Return the power spectra of these frames, and their terms of the two covariances."""
            first, stop = span
            sound = recording.read_planar((first - 1) * stft.hop, stop * stft.hop)
            spectra = stft.forward_unpadded(sound)[..., :bin_count]
            products = (spectra[:, None] * spectra.conj()).real  # (channels, channels, frames, bins)
            return summed_power(spectra), (weights[:, first:stop] @ products).transpose(2, 3, 0, 1)

        def power_blocks() -> Iterator[np.ndarray]:
            """Yield the spectrogram in blocks, and add up the covariances in the same pass."""
            for power, terms in ordered_map(measure_block, spans(frame_count, _BLOCK_FRAMES)):
                covariances[:] += terms
                yield power

        # The spectrogram is kept in a temporary file. `Spooled` stores its frames as samples, and its bins as channels.
        self._spectrogram = Spooled(power_blocks(), recording, np.float32, channels=bin_count, length=frame_count)
        self.covariance_with_lead, self.covariance_without_lead = covariances

    def find_repeats(self, start: int, backing: np.ndarray) -> Repeats:
        """Return the repeats of the frames that begin at sample `start`.

        `backing` (frames, bins) is a first estimate of those frames' power without the lead.
        """
        first, song_length = round(start / self._hop), self._spectrogram.length
        stop = first + len(backing)
        search_first = max(first - _MAX_REPEAT_DISTANCE_FRAMES, 0)
        search_stop = min(stop + _MAX_REPEAT_DISTANCE_FRAMES, song_length)
        candidates = self._spectrogram.read(search_first, search_stop)

        penalties = _LEAD_PENALTY * self._lead_probabilities[search_first:search_stop].astype(np.float32)
        similarity = _similarity_matrix(backing, candidates) - penalties
        frames = np.arange(first, stop).clip(0, song_length - 1)
        is_too_close = np.abs(frames[:, None] - np.arange(search_first, search_stop)) < _MIN_REPEAT_DISTANCE_FRAMES
        similarity[is_too_close] = _LOWEST_SIMILARITY
        is_off_peak = similarity < ndimage.maximum_filter1d(similarity, _PEAK_WIDTH_FRAMES)
        similarity[is_off_peak] = _LOWEST_SIMILARITY

        count = min(_REPEAT_COUNT, len(candidates))
        best = np.argpartition(-similarity, count - 1, axis=1)[:, :count]
        median_power = np.sort(candidates[best], axis=1)[:, count // 2]
        return Repeats(median_power, np.take_along_axis(similarity, best, 1).mean(axis=1, keepdims=True))


def _covariance_weights(lead_probabilities: np.ndarray) -> np.ndarray:
    """Return each frame's weight (2, frames) in the covariance with the lead, and in that without it."""
    with_lead = lead_probabilities**_WITH_LEAD_EXPONENT
    without_lead = (1 - ndimage.maximum_filter1d(lead_probabilities, _NEIGHBOUR_FRAMES)) ** _WITHOUT_LEAD_EXPONENT
    weights = np.stack([with_lead, without_lead])
    return (weights / (weights.sum(axis=1, keepdims=True) + _COVARIANCE_SHRINKAGE)).astype(np.float32)


def _similarity_matrix(queries: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Return the similarity (queries, candidates) between two runs of power spectra, averaged over their context."""
    powers = np.concatenate([queries[:, :_COMPARED_BINS], candidates[:, :_COMPARED_BINS]])
    vectors = np.sqrt(np.sqrt(powers))
    vectors -= vectors.mean(axis=0)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-20
    cosines = np.pad(vectors[: len(queries)] @ vectors[len(queries) :].T, _CONTEXT_FRAMES)
    # Moving both frames by the same time moves along a diagonal of the matrix, so the mean is taken along diagonals.
    shifts = range(0, 2 * _CONTEXT_FRAMES + 1, _CONTEXT_STRIDE_FRAMES)
    diagonal_sum = sum(cosines[shift : shift + len(queries), shift : shift + len(candidates)] for shift in shifts)
    return np.asarray(diagonal_sum) / len(shifts)
