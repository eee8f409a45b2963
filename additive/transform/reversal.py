"""This module turns a model round in time, so that it plays its own samples backwards."""

from dataclasses import replace

import numpy as np

from ..model import Model
from ..model.breakpoints import Breakpoints, concatenate_ranges
from ..model.mdct import mdct
from ..model.model import AppliedStretch
from ..model.noise_bands import NoiseBands, with_silence_before
from ..model.transient import BANDS, CodedSpectra, Transient, band_of_each_bin, decode_transient, spectra_of

_LARGEST_CODE = np.iinfo(np.int8).max


def reverse(model: Model) -> Model:
    """Return the model whose first sample is this one's last."""
    end = max(model.length - 1, 0) / model.rate
    transients = [_reverse_transient(transient, end) for transient in model.transients]
    return replace(
        model,
        breakpoints=_reverse_partials(model.breakpoints, end),
        noise=model.noise and _reverse_noise(model.noise, end),
        transients=tuple(sorted(transients, key=lambda transient: transient.time)),
        stretches=(*model.stretches, AppliedStretch(np.array([0, end]), np.array([end, 0]))),
    )


def _reverse_partials(points: Breakpoints, end: float) -> Breakpoints:
    """Reverse each partial. Since cos(p) = cos(-p), negated phases run forward again."""
    rows = concatenate_ranges(points.offsets[1:] - 1, np.diff(points.offsets), -1)
    times, phases = end - points.times[rows], -points.phases[rows]
    return Breakpoints(points.offsets, times, points.frequencies[rows], points.amplitudes[rows], phases)


def _reverse_noise(noise: NoiseBands, end: float) -> NoiseBands:
    """Reverse the frames. A channel that lagged now leads, so the coherences are conjugated."""
    coherence_times, coherences = end - noise.coherence_times[::-1], noise.coherences[::-1].conj()
    times, powers = end - noise.times[::-1], noise.powers[::-1].copy()
    return with_silence_before(NoiseBands(times, noise.edges, powers, coherence_times, coherences))


def _reverse_transient(transient: Transient, end: float) -> Transient:
    """Reverse a transient's samples, and code them again with the finest steps that the codes can hold."""
    bins = spectra_of(transient).codes.shape[2]
    spectra, bands = mdct(decode_transient(transient)[:, ::-1], bins), band_of_each_bin(bins)
    peaks = [np.abs(spectra[..., bands == band]).max(axis=2, initial=0) for band in range(BANDS)]
    step_sizes = np.stack(peaks, axis=2).astype(np.float32) / _LARGEST_CODE
    codes = np.rint(spectra / np.maximum(step_sizes[..., bands], np.finfo(np.float32).tiny)).astype(np.int8)
    last_sample_time = transient.time + transient.duration - 1 / transient.rate
    return Transient(end - last_sample_time, transient.rate, CodedSpectra(codes, step_sizes))
