"""Measuring a residual as a noise part: its power in auditory bands, and the coherence of its channels."""

import numpy as np

from ..dsp.erb import masking_spread
from ..dsp.stft import short_time_spectra, summed_power
from ..model.noise_bands import COHERENCE_FRAMES, NoiseBands, hermitian, noise_times
from ..model.quantization import COHERENCE_STEPS, NOISE_DOUBLE_STEP_DB, amplitudes_of_db_codes, db_codes_of
from ..runtime.blocks import ordered_map, report, spans
from ..runtime.recording import Recording
from ..synthesis.noise import NoiseGrid
from .between_partials import noise_between

_BLOCK_FRAMES = 32 * COHERENCE_FRAMES  # that a thread measures at a time; shorter blocks wait on the interpreter lock
_SAMPLE_BYTES = 80  # a generous guess at what a block holds for each sample of each channel
# A band's detail cannot be heard if it lies this far under the partials around it, or under all sound in its frame.
_MASKED_DB = -10.0
_FAINT_DB = -65.0
_AVERAGED_FRAMES = 8  # over which such a band is given one level
_MIN_SCALE = 1e-30  # a block is scaled to its peak, so that its powers fit a float32 at any level
_RANGE_DB = 100.0  # a band that lies this far under its frame's loudest counts as silent


def measure_noise(sound: Recording, partials: Recording | None = None) -> NoiseBands:
    """Return the noise part that stands for a residual.

    Given the sound of some `partials`, the residual is what they leave of `sound`, less the error of their fit.
    """
    grid = NoiseGrid(sound.rate)
    stft, channels, bands = grid.stft, sound.channels, len(grid.first_bins)
    frames = -(-sound.length // stft.hop) + 1
    times, coherence_times = noise_times(frames, channels, stft.hop, sound.rate)
    powers = np.empty((frames, channels, bands), np.float32)
    coherences = np.ones((len(coherence_times), bands, channels, channels), np.complex64)

    def measure(span: tuple[int, int]) -> int:
        """Fill in the powers and coherences of some frames, and return the frame after their last."""
        first, stop = span
        # One frame more on each side. None reaches past the recording, where the cut would splash over all bands.
        centres = np.arange(first - 1, stop + 1) * stft.hop
        starts = np.clip(centres - stft.size // 2, 0, max(sound.length - stft.size, 0))
        extent, starts = (int(starts[0]), int(starts[-1]) + stft.size), starts - starts[0]
        rows = sound.read_planar(*extent)
        played = partials.read_planar(*extent) if partials else np.zeros_like(rows)
        scale = max(float(np.abs(rows).max()), float(np.abs(played).max()), _MIN_SCALE)
        spectra = short_time_spectra((rows - played) / np.float32(scale), starts, stft.taper)
        noise_powers, partial_powers = np.square(np.abs(spectra)), np.zeros(spectra.shape[1:], np.float32)
        if played.any():
            partial_powers = summed_power(short_time_spectra(played / np.float32(scale), starts, stft.taper))
            noise_powers = noise_between(noise_powers, partial_powers)
        measured = grid.band_powers(noise_powers[:, 1:-1]).transpose(1, 0, 2)
        measured = _average_where_masked(measured, grid.band_powers(partial_powers[1:-1]), grid.edges)
        powers[first:stop] = rounded_powers(measured.astype(float) * scale**2)
        if channels > 1:
            inner_spectra = spectra[:, 1:-1]
            for start in range(0, stop - first, COHERENCE_FRAMES):
                group = inner_spectra[:, start : start + COHERENCE_FRAMES]
                coherences[(first + start) // COHERENCE_FRAMES] = _coherence(group, grid)
        return stop

    footprint = _BLOCK_FRAMES * stft.hop * channels * _SAMPLE_BYTES
    for done in ordered_map(measure, spans(frames, _BLOCK_FRAMES), footprint=footprint):
        report("measuring noise", done, frames)
    return NoiseBands(times, grid.edges, powers, coherence_times, coherences)


def _average_where_masked(powers: np.ndarray, partial_powers: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Average (frames, channels, bands) over several frames wherever the detail cannot be heard, so that it packs well.

    `partial_powers` is the power of the partials, as (frames, bands).
    """
    masking = np.einsum("fb,bc->fc", partial_powers, masking_spread((edges[1:] + edges[:-1]) / 2))
    everything = powers.sum(axis=(1, 2)) + partial_powers.sum(axis=1)
    threshold = 10 ** (_MASKED_DB / 10) * masking + 10 ** (_FAINT_DB / 10) * everything[:, None]
    starts = np.arange(0, len(powers), _AVERAGED_FRAMES)
    counts = np.diff(starts, append=len(powers))
    means = np.add.reduceat(powers, starts) / counts[:, None, None]
    masked = means.sum(axis=1) < np.minimum.reduceat(threshold, starts)
    return np.where(np.repeat(masked, counts, axis=0)[:, None], np.repeat(means, counts, axis=0), powers)


def rounded_powers(powers: np.ndarray) -> np.ndarray:
    """Round (frames, channels, bands) to the steps in dB that a file stores.

    The first channel is rounded to steps of 3 dB, since chance moves a band's power by more than that. The others are
    moved by the same factor, and are then rounded to steps of 1.5 dB, which keeps the pan.
    """
    # The rounding functions are made for amplitudes, so on powers their step is half the dB that they are given.
    first = powers[:, :1].astype(float) + 1e-300
    factors = amplitudes_of_db_codes(db_codes_of(first, 2 * NOISE_DOUBLE_STEP_DB), 2 * NOISE_DOUBLE_STEP_DB) / first
    audible = powers > 10 ** (-_RANGE_DB / 10) * powers.max(axis=(1, 2), keepdims=True)
    moved = powers * np.where(audible[:, :1], factors, 1) * audible
    return amplitudes_of_db_codes(db_codes_of(moved, NOISE_DOUBLE_STEP_DB), NOISE_DOUBLE_STEP_DB)


def _coherence(spectra: np.ndarray, grid: NoiseGrid) -> np.ndarray:
    """Return the rounded correlations (bands, channels, channels) of some spectra (channels, frames, bins)."""
    products = np.array([grid.band_powers(np.sum(channel * spectra.conj(), axis=1)) for channel in spectra], complex)
    products = products.transpose(2, 0, 1)
    levels = np.sqrt(np.einsum("bcc->bc", products).real) + 1e-150
    coherence = products / (levels[:, :, None] * levels[:, None, :])
    return hermitian(np.round(coherence * COHERENCE_STEPS) / COHERENCE_STEPS)
