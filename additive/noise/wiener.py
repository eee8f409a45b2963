"""This module lowers a known noise floor with an empirical Wiener filter.

Spectral subtraction gives a first estimate of the clean sound. With S the power of that estimate and N that of the
noise, the filter then removes the share N / (N + S) of each bin of the input. That share is called the noise mask
here; it is one minus the Wiener gain. The result is the estimate for the next iteration.

The filter runs at three frame lengths at once. Each region of time and frequency follows the length at which the sound
is sparsest: short for attacks, and long for held notes. Channels with about the same floor share every gain, so the
stereo image does not move.

The method follows Boll, "A spectral subtraction algorithm for suppression of acoustic noise in speech" (1979), and
Ghael, Sayeed and Baraniuk, "Improved wavelet denoising via empirical Wiener filtering" (1997).
"""

from collections.abc import Generator

import numpy as np
from scipy import ndimage

from ..dsp.interpolation import interpolate_along
from ..dsp.masks import softmask
from ..dsp.stft import Stft, apply_spectral_gains, size_near, summed_power
from ..runtime.blocks import MEMORY, ordered_map, report, spans
from ..runtime.recording import Recording
from .floor import MIN_POWER, NoiseFloor

_SHORT, _MIDDLE, _LONG = range(3)  # These are the indices into every list that has one item for each frame length.
_MIDDLE_FRAME_SECONDS = 0.046
_MIN_MIDDLE_FRAME_SAMPLES = 64  # This limit takes over at a very low sample rate.
_FRAME_LENGTH_RATIO = 4  # Each frame length is so many times the one before it.
_WINDOW_EXPONENT = 1.5  # The window is a sine window raised to this power.
ITERATIONS = 2
_ESTIMATE_POWER_WEIGHT = 0.7  # An estimate still holds some noise, so its power is discounted by this.
_MAX_SHARED_FLOOR_DIFFERENCE_DB = 6  # Channels share their gains if their floors differ by less, on average.

_MARGIN_LONG_FRAMES = 4  # A block's result depends on a margin of so many long frames on each side.
BLOCK_LENGTH_IN_MARGINS = 10  # Longer blocks waste less time on their margins, but take more memory.
_WORKING_BYTES_PER_SAMPLE = 200  # The filter was measured to need at most this much memory for each sample.

# These settings are for following a hiss that swells.
_SWELL_BAND_COUNT = 16  # The rise over the floor is measured in so many bands of equal width.
_SWELL_SMOOTHING_FRAMES = 21
_SWELL_QUANTILE = 0.25  # The swell is this quantile of the bands' rises, so the bands that hold music do not count.
# The floor follows a rise of the power's natural logarithm up to this size, which is about 2 dB.
_MAX_SWELL_LOG_POWER = 0.5

# These settings are for the spectral subtraction.
_SUBTRACTION_SMOOTHING_FRAMES = 15
_OVERSUBTRACTION = 1.7  # The smoothed power of noise alone seldom reaches so many times its mean.

# The frame length is chosen in tiles, which have so many frames and bins of the middle length.
_TILE_FRAMES = 4
_TILE_BINS = 8
_BLUR_TRUNCATION_SIGMAS = 2  # Each blur over the tiles is a Gaussian, which is cut off at this distance.
_CHOICE_SIGMA_TILES = 1.5  # Each length's mean gain is blurred with this standard deviation.
_CHOICE_EXPONENT = 8  # The higher it is, the more decisively the sparsest length wins.
_CHOICE_GAIN_OFFSET = 0.01  # It is added to each length's mean gain, so that in pure noise all lengths count equally.
BASS_HZ = 110  # Below this only the long frames resolve the notes, so only they are used.

# These settings are for sound that is too faint to show in any one bin.
_FAINT_SIGMA_TILES = 2  # Its power is averaged under a Gaussian with this standard deviation.
# This is added to the weights of that average, so that it tends to 0 in a region with hardly any bins of noise.
_FAINT_WEIGHT_OFFSET = 1e-3
_MAX_CHANCE_POWER_RATIO = 1.15  # A region of noise alone can have so many times the floor's power by chance.
# The Wiener gain is blurred with these standard deviations, in time and in frequency, to show where sound is near.
_NEAR_SOUND_SIGMA_TILES = (6, 3)
NEAR_SOUND_GAIN = 0.3  # This gain is kept where that blurred gain is 1, right next to audible sound.

# These settings are for tones in the noise. A tone has this many times the median floor of this many long bins.
_MIN_TONE_RATIO = 4
_TONE_MEDIAN_BINS = 41
_TONE_REACH_BINS = 2  # It spreads over so many bins of the middle length on each side.
_TONE_SURGE_RATIO = 2  # A motor's tone wavers, so it may have so many times its mean power.

# These settings are for strong rumble.
_MAX_RUMBLE_HZ = 22
_RUMBLE_REFERENCE_HZ = (60, 200)  # The rumble is compared with the noise in this band.
_MIN_RUMBLE_POWER_RATIO = 40  # Rumble is strong if it has so many times that band's power.
RUMBLE_GUST_RATIO = 30  # A gust of rumble may reach so many times its mean power.


class WienerFilter:
    """A stream of a recording without the noise of a given floor."""

    def __init__(self, recording: Recording, floor: NoiseFloor) -> None:
        self._recording = recording
        self._floor = floor
        self._channel_groups = _group_channels(floor)
        middle_size = max(size_near(_MIDDLE_FRAME_SECONDS, recording.rate), _MIN_MIDDLE_FRAME_SAMPLES)
        sizes = middle_size // _FRAME_LENGTH_RATIO, middle_size, middle_size * _FRAME_LENGTH_RATIO
        self._stfts = [Stft(size, window_exponent=_WINDOW_EXPONENT) for size in sizes]
        self._is_bass = self._stfts[_MIDDLE].frequencies(recording.rate) < BASS_HZ
        self._margin = _MARGIN_LONG_FRAMES * sizes[_LONG]

    def blocks(self) -> Generator[np.ndarray, None, None]:
        """Yield consecutive blocks of shape (samples, channels). A channel that has no noise does not change."""
        recording = self._recording
        bytes_per_margin = self._margin * recording.channels * _WORKING_BYTES_PER_SAMPLE
        # With many channels at a high rate, a block of the usual length would not fit into memory by itself.
        margins = min(max(MEMORY // bytes_per_margin - 2, 1), BLOCK_LENGTH_IN_MARGINS)
        block_size = margins * self._margin
        block_spans = spans(recording.length, block_size)
        blocks = ordered_map(self._filter_block, block_spans, footprint=(margins + 2) * bytes_per_margin)
        for (_, stop), block in zip(block_spans, blocks, strict=True):
            report("removing the noise", stop, recording.length)
            yield block

    def _filter_block(self, span: tuple[int, int]) -> np.ndarray:
        """Return the filtered samples of one block, with the shape (samples, channels)."""
        (start, stop), margin = span, self._margin
        # The last block is padded to a multiple of the margin, so that it holds whole frames and tiles of all lengths.
        padding = -stop % margin
        samples = self._recording.read(start - margin, stop + padding + margin)
        inside = slice(margin, margin + stop - start)
        block = np.array(samples[inside], float)
        for channels in self._channel_groups:
            floors = []
            for stft in self._stfts:
                times = (start - margin + np.arange(0, len(samples) + 1, stft.hop)) / self._recording.rate
                floors.append(self._floor.power(stft.size, times)[channels].sum(axis=0))
            noisy = np.ascontiguousarray(samples.T[channels], np.float32)
            block[:, channels] = self._filter(noisy, floors).T[inside]
        return block

    def _filter(self, noisy: np.ndarray, floors: list[np.ndarray]) -> np.ndarray:
        """Return `noisy` (channels, samples) without its noise, given the channels' summed floor at each length."""
        spectra = [stft.forward(noisy) for stft in self._stfts]
        powers = [summed_power(spectrum) for spectrum in spectra]
        is_tone = _tone_bins(floors[_LONG])
        swell = _measure_swell(powers[_MIDDLE] / floors[_MIDDLE])
        floors = [floor * _resample_gains(swell, len(power)) for floor, power in zip(floors, powers, strict=True)]
        self._raise_floor_of_rumble(floors[_LONG])
        if is_tone.any():
            floors[_LONG] = floors[_LONG] * np.where(is_tone, np.float32(_TONE_SURGE_RATIO), np.float32(1))
        # A tone of the noise is narrow only in the long frames, and so is told from the music beside it only there.
        spread = ndimage.maximum_filter1d(is_tone, 2 * _TONE_REACH_BINS * _FRAME_LENGTH_RATIO + 1)
        needs_long_frames = self._is_bass | spread[::_FRAME_LENGTH_RATIO]

        estimate = self._subtract_spectrally(noisy, spectra, powers, floors)
        regulariser = 0  # The noise floor is always positive, so the masks need no guard against 0 / 0.
        for iteration in range(ITERATIONS):
            noise_masks = [
                softmask(floor, _ESTIMATE_POWER_WEIGHT * summed_power(stft.forward(estimate)), regulariser)
                for stft, floor in zip(self._stfts, floors, strict=True)
            ]
            weights = _frame_length_weights(noise_masks, needs_long_frames)
            if iteration == ITERATIONS - 1:
                faint_gain = faint_sound_gain(powers[_MIDDLE], noise_masks[_MIDDLE], floors[_MIDDLE])
                faint_gain[:, needs_long_frames] = 0
                removed_share = 1 - faint_gain
                weights = [weight * removed_share for weight in weights]
            estimate = noisy - self._blend_noise(spectra, noise_masks, weights, noisy.shape[1])
        return estimate

    def _subtract_spectrally(
        self, noisy: np.ndarray, spectra: list[np.ndarray], powers: list[np.ndarray], floors: list[np.ndarray]
    ) -> np.ndarray:
        """Return the first estimate of the clean sound: the mean of a spectral subtraction at each frame length."""
        estimate = np.zeros_like(noisy)
        for stft, spectrum, power, floor in zip(self._stfts, spectra, powers, floors, strict=True):
            smoothed = ndimage.uniform_filter1d(power, _SUBTRACTION_SMOOTHING_FRAMES, axis=0, mode="nearest")
            subtracted = _OVERSUBTRACTION * floor
            gain = (1 - subtracted / np.maximum(smoothed, subtracted, out=smoothed)) / len(self._stfts)
            estimate += stft.inverse(apply_spectral_gains(spectrum, gain), noisy.shape[1])
        return estimate

    def _blend_noise(
        self, spectra: list[np.ndarray], noise_masks: list[np.ndarray], weights: list[np.ndarray], length: int
    ) -> np.ndarray:
        """Return the noise to remove as (channels, samples): a weighted sum of what each frame length finds.

        The sum is taken in the middle length's STFT, because only within one transform do the weights add up exactly.
        """
        middle = self._stfts[_MIDDLE]
        blend = apply_spectral_gains(spectra[_MIDDLE], noise_masks[_MIDDLE] * weights[_MIDDLE])
        for index in (_SHORT, _LONG):
            noise = self._stfts[index].inverse(apply_spectral_gains(spectra[index], noise_masks[index]), length)
            apply_spectral_gains(middle.forward(noise), weights[index], blend)  # This adds to the blend in place.
        return middle.inverse(blend, length)

    def _raise_floor_of_rumble(self, long_floor: np.ndarray) -> None:
        """Raise the lowest bins of the long frames' floor in place, wherever they hold strong rumble.

        Such rumble comes in gusts that lie far over its mean, and there is no music to lose at those frequencies.
        """
        hz = self._stfts[_LONG].frequencies(self._recording.rate)
        reference_low_hz, reference_high_hz = _RUMBLE_REFERENCE_HZ
        is_rumble, is_reference = hz < _MAX_RUMBLE_HZ, (hz > reference_low_hz) & (hz < reference_high_hz)
        rumble_power = long_floor[..., is_rumble].mean(axis=-1)
        is_strong = rumble_power > _MIN_RUMBLE_POWER_RATIO * long_floor[..., is_reference].mean(axis=-1)
        long_floor[np.ix_(is_strong, is_rumble)] *= RUMBLE_GUST_RATIO


def _group_channels(floor: NoiseFloor) -> list[list[int]]:
    """Return the channels that have noise, in groups that have about the same floor."""
    spectra_db = 10 * np.log10(floor.mean_spectra())
    groups: list[list[int]] = []
    for channel in np.flatnonzero(floor.noisy).tolist():
        for group in groups:
            if np.abs(spectra_db[group[0]] - spectra_db[channel]).mean() < _MAX_SHARED_FLOOR_DIFFERENCE_DB:
                group.append(channel)
                break
        else:
            groups.append([channel])
    return groups


def _tone_bins(floor: np.ndarray) -> np.ndarray:
    """Flag the bins in which a floor (times, bins) has a tone, as of a motor or a fan. Only a sample's floor can."""
    return np.asarray(floor[0] > _MIN_TONE_RATIO * ndimage.median_filter(floor[0], _TONE_MEDIAN_BINS, mode="nearest"))


def _measure_swell(power_over_floor: np.ndarray) -> np.ndarray:
    """Return the factor by which the hiss has risen over its floor in each frame, given (frames, bins).

    Real hiss swells a little in all bands at once, as a reel or a disc turns. The filter would take that for sound.
    """
    band_ratios = power_over_floor[:, 1:].reshape(len(power_over_floor), _SWELL_BAND_COUNT, -1).mean(axis=2)
    rises = ndimage.uniform_filter1d(np.log(band_ratios + MIN_POWER), _SWELL_SMOOTHING_FRAMES, axis=0, mode="nearest")
    rise = np.quantile(rises, _SWELL_QUANTILE, axis=1)
    # A rise beyond the limit is probably music. There the swell falls again, and reaches 0 at twice the limit.
    log_swell = np.where(rise <= _MAX_SWELL_LOG_POWER, rise, 2 * _MAX_SWELL_LOG_POWER - rise)
    return np.exp(log_swell.clip(0))


def _resample_gains(gains: np.ndarray, frame_count: int) -> np.ndarray:
    """Return one gain a frame for another number of frames over the same time, with the shape (frames, 1)."""
    return np.interp(np.linspace(0, 1, frame_count), np.linspace(0, 1, len(gains)), gains)[:, None].astype(np.float32)


def _frame_length_weights(noise_masks: list[np.ndarray], needs_long_frames: np.ndarray) -> list[np.ndarray]:
    """Return the weight of each frame length in each of the middle length's frames and bins. They add up to 1.

    The expected error of a Wiener filter is the noise power times its gain. So the length with the lowest mean gain,
    at which the sound is sparsest, gets the most weight.
    """
    # A tile covers the same time and band at every length, so it has more short frames and fewer of their bins.
    tile_shapes = [
        (_TILE_FRAMES * _FRAME_LENGTH_RATIO, _TILE_BINS // _FRAME_LENGTH_RATIO),
        (_TILE_FRAMES, _TILE_BINS),
        (_TILE_FRAMES // _FRAME_LENGTH_RATIO, _TILE_BINS * _FRAME_LENGTH_RATIO),
    ]
    scores = []
    for noise_mask, tile_shape in zip(noise_masks, tile_shapes, strict=True):
        mean_gain = 1 + _CHOICE_GAIN_OFFSET - _blurred_tile_means(noise_mask, _CHOICE_SIGMA_TILES, tile_shape)
        scores.append(mean_gain**-_CHOICE_EXPONENT)
    total = sum(scores)
    weights = [_interpolate_tiles(score / total) for score in scores]
    weights[_SHORT][:, needs_long_frames] = 0
    weights[_MIDDLE][:, needs_long_frames] = 0
    weights[_LONG][:, needs_long_frames] = 1
    return weights


def faint_sound_gain(power: np.ndarray, noise_mask: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Return a smooth gain that keeps sound that is too faint to show in any one bin, such as breath.

    Such sound shows as more power than the floor's over a wide region. It is also likely wherever audible sound is
    near. The arguments and the result have the middle length's shape (frames, bins).
    """
    weight = noise_mask * noise_mask  # Only the bins that the filter takes for noise are measured.
    weighted_ratio = _blurred_tile_means(weight * power / floor, _FAINT_SIGMA_TILES)
    mean_ratio = weighted_ratio / (_blurred_tile_means(weight, _FAINT_SIGMA_TILES) + _FAINT_WEIGHT_OFFSET)
    faint_snr = np.maximum(mean_ratio - _MAX_CHANCE_POWER_RATIO, 0)
    regional_wiener_gain = softmask(faint_snr, 1)  # This is SNR / (SNR + 1).

    mean_gain_nearby = np.maximum(1 - _blurred_tile_means(noise_mask, _NEAR_SOUND_SIGMA_TILES), 0)
    # The square root raises small means, so that even a few audible bins keep some of the sound around them.
    near_sound_gain = NEAR_SOUND_GAIN * np.sqrt(mean_gain_nearby)
    return _interpolate_tiles(np.maximum(near_sound_gain, regional_wiener_gain))


def _blurred_tile_means(
    values: np.ndarray,
    sigma_tiles: float | tuple[float, float],
    tile_shape: tuple[int, int] = (_TILE_FRAMES, _TILE_BINS),
) -> np.ndarray:
    """Return the mean of `values` (frames, bins) in each tile, smoothed by a Gaussian with a sigma of `sigma_tiles`.

    An STFT has one frame and one bin more than whole tiles hold, so the last of each is left out.
    """
    frames, bins = tile_shape
    over_frames = values[:-1, :-1].reshape(-1, frames, values.shape[1] - 1).mean(axis=1)
    tiles = over_frames.reshape(len(over_frames), -1, bins) @ np.full(bins, 1 / bins, np.float32)
    return ndimage.gaussian_filter(tiles, sigma_tiles, mode="nearest", truncate=_BLUR_TRUNCATION_SIGMAS)


def _interpolate_tiles(tiles: np.ndarray) -> np.ndarray:
    """Return a value for each of the middle length's frames and bins, interpolated between the tiles' centres."""
    for axis, size in ((1, _TILE_BINS), (0, _TILE_FRAMES)):
        centres = size * np.arange(tiles.shape[axis]) + (size - 1) / 2
        tiles = interpolate_along(tiles, centres, np.arange(size * len(centres) + 1), axis)
    return tiles
