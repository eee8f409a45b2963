"""The evidence that a track is a sinusoid, and not noise, is how far and how long it stands out of the noise.

The noise at a track is estimated in two ways in each frame. One is the level of the spectral valleys on both sides. The
other works where partials are crowded: a steady or decaying sinusoid has X[t]^2 = X[t - 1] X[t + 1] in its bin, so the
error of that prediction is noise. A frame's evidence is the higher of the two signal-to-noise ratios (SNR) in dB, less
what noise reaches by chance. It is summed along the track, as in Page's CUSUM test, and the best run of frames counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..dsp.decimation import halve_rate
from ..dsp.stft import Stft, size_near, summed_power
from ..model.breakpoints import Breakpoints
from ..runtime.jit import inlined, kernel

# A valley is sought between these distances from a peak. Hann's main lobe ends at 2 bins.
_MIN_VALLEY_DISTANCE_BINS = 2
_MAX_VALLEY_DISTANCE_BINS = 7
# The prediction error is divided by this to give the noise's power. Noise then reaches about the same SNR both ways.
_PREDICTION_ERROR_PER_NOISE = 3.0
# A bin counts for at most this many times the track's own power, so that a louder neighbour's peak is no evidence.
_MAX_BIN_TO_TRACK_POWER = 2.0
_SNR_OFFSET = 1.0  # This is added to the ratio of powers, so that one deep null counts as no less than 0 dB.
_CHANCE_SNR_DB = 13.0  # A track through noise stays under this SNR.
_MAX_SNR_DB = 26.0  # A higher SNR gives no more evidence, so that one frame never decides.
# For a longer window the sound is decimated, since only low partials are steady for so long.
_MAX_WINDOW_SAMPLES = 2048
_MARGIN_FRAMES = 2  # A track is kept for this many frames beyond each end of its best run.

STRONG_EVIDENCE_DB = 36.0  # Noise reaches this value less often than once in ten minutes.
WEAK_EVIDENCE_DB = 10.0  # One in fifteen tracks through noise reaches this value.


class Evidence(NamedTuple):
    """The best run of frames of each track, for each length of window. The arrays are (windows, tracks)."""

    db: np.ndarray  # the evidence, summed over the run
    starts: np.ndarray  # in seconds
    ends: np.ndarray

    def trim(self, tracks: Breakpoints, min_db: np.ndarray | float) -> Breakpoints:
        """Cut each track down to the time that its runs with over `min_db` cover. A track with none is dropped."""
        enough = self.db > min_db
        starts = self.starts.min(axis=0, where=enough, initial=np.inf)
        ends = self.ends.max(axis=0, where=enough, initial=-np.inf)
        owners = tracks.owners()
        trimmed, _ = tracks.select_rows((tracks.times >= starts[owners]) & (tracks.times <= ends[owners]))
        return trimmed


def measure_evidence(tracks: Breakpoints, audio: np.ndarray, rate: int, window_seconds: Sequence[float]) -> Evidence:
    """Measure the evidence for the tracks in `audio` (channels, samples), with windows of rising length."""
    powers, reduced_rate = tracks.summed_powers(), float(rate)
    evidence = Evidence(*np.empty((3, len(window_seconds), len(tracks.offsets) - 1)))
    for window, seconds in enumerate(window_seconds):
        while size_near(seconds, reduced_rate) > _MAX_WINDOW_SAMPLES:
            audio, reduced_rate = halve_rate(audio), reduced_rate / 2
        stft = Stft(size_near(seconds, reduced_rate), overlap=2)
        spectra = stft.forward(audio)
        frames = tracks.times * (reduced_rate / stft.hop)
        bins = tracks.frequencies.astype(float) * (stft.size / reduced_rate)
        # A sinusoid of amplitude A gives its bin the magnitude A sum(window) / 2.
        to_bin_power = stft.taper.sum() ** 2 / 4
        bin_powers = to_bin_power * powers
        runs = np.zeros((3, len(tracks.offsets) - 1))
        _find_best_runs(tracks.offsets, frames, bins, bin_powers, spectra, summed_power(spectra), runs)
        evidence.db[window], first_frames, last_frames = runs
        evidence.starts[window] = (first_frames - _MARGIN_FRAMES) * stft.hop / reduced_rate
        evidence.ends[window] = (last_frames + _MARGIN_FRAMES) * stft.hop / reduced_rate
    return evidence


@inlined
def _valley_power(powers: np.ndarray, peak: int, side: int) -> float:
    """Return the mean of the two lowest `powers` of a spectrum below (`side` is -1) or above (+1) the bin `peak`."""
    lowest, second_lowest, last_bin = np.inf, np.inf, len(powers) - 1
    for distance in range(_MIN_VALLEY_DISTANCE_BINS, _MAX_VALLEY_DISTANCE_BINS + 1):
        # The spectrum is mirrored at 0 Hz, and then at half the sample rate.
        k = abs(peak + side * distance)
        if k > last_bin:
            k = abs(2 * last_bin - k)
        second_lowest = min(second_lowest, max(lowest, powers[k]))
        lowest = min(lowest, powers[k])
    return (lowest + second_lowest) / 2


@inlined
def _prediction_error(spectra: np.ndarray, frame: int, peak: int) -> float:
    """Return |X[t]^2 - X[t - 1] X[t + 1]|^2 / |X[t]|^2 in the bin `peak`, summed over the channels.

    It is infinite in the first and the last frame. It is also infinite near 0 Hz and half the sample rate, where the
    phase cannot rotate.
    """
    if not 0 < frame < spectra.shape[1] - 1 or not 1 < peak < spectra.shape[2] - 2:
        return np.inf
    total = 0.0
    for c in range(len(spectra)):
        current = np.complex128(spectra[c, frame, peak])
        error = current * current - np.complex128(spectra[c, frame - 1, peak]) * spectra[c, frame + 1, peak]
        total += (error.real**2 + error.imag**2) / (current.real**2 + current.imag**2 + 1e-300)
    return total


@kernel
def _find_best_runs(
    offsets: np.ndarray,
    frames: np.ndarray,
    bins: np.ndarray,
    bin_powers: np.ndarray,
    spectra: np.ndarray,
    spectrogram: np.ndarray,
    runs: np.ndarray,
) -> None:
    """Run the CUSUM test along each track.

    Args:
        offsets: Track `i` has the breakpoints from `offsets[i]` up to `offsets[i + 1]`.
        frames, bins: Each breakpoint's fractional position in the spectrogram.
        bin_powers: The power that each breakpoint alone would give its bin.
        spectra: The complex STFT (channels, frames, bins).
        spectrogram: Its power, summed over the channels.
        runs: Zeros (3, tracks). The rows get the best run's evidence in dB, its first frame and its last frame.
    """
    best_db, first_frames, last_frames = runs[0], runs[1], runs[2]
    for track in range(len(best_db)):
        row, last_row = offsets[track], offsets[track + 1] - 1
        run_start = max(int(np.ceil(frames[row])), 0)
        run_db = 0.0
        for frame in range(run_start, min(int(frames[last_row]) + 1, len(spectrogram))):
            # This moves `row` on to the breakpoint that is nearest to the frame.
            while row < last_row and frames[row] + frames[row + 1] < 2 * frame:
                row += 1
            powers = spectrogram[frame]
            peak = int(bins[row] + 0.5)
            if peak >= len(powers):
                break
            valley_noise = max(_valley_power(powers, peak, -1), _valley_power(powers, peak, 1))
            prediction_noise = _prediction_error(spectra, frame, peak) / _PREDICTION_ERROR_PER_NOISE
            noise = min(valley_noise, prediction_noise) + 1e-60
            signal = min(powers[peak], _MAX_BIN_TO_TRACK_POWER * bin_powers[row])
            snr_db = 10 * np.log10(signal / noise + _SNR_OFFSET)
            run_db += min(snr_db, _MAX_SNR_DB) - _CHANCE_SNR_DB
            if run_db <= 0:
                run_db, run_start = 0.0, frame + 1
            elif run_db > best_db[track]:
                best_db[track], first_frames[track], last_frames[track] = run_db, run_start, frame
