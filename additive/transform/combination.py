"""This module merges several models into one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model import Model
from ..model.breakpoints import Breakpoints, Labels, concatenate_partials, no_partials
from ..model.model import checked_model, source_of_each
from ..model.noise_bands import NoiseBands, bands_at, nearest_coherence_frames, powers_at
from ..model.transient import CodedSpectra, Transient, spectra_of


def common_channels(models: Sequence[Model]) -> int:
    """Check that `models` can be combined, and return the number of channels that the result has."""
    if wrong_types := [type(model).__name__ for model in models if not isinstance(model, Model)]:
        raise InputError(f"expected a Model, but got a {wrong_types[0]}; use additive.analyze or additive.load first")
    counts = {model.channels for model in models}
    if len(counts - {1}) > 1:
        raise InputError(f"the models have {sorted(counts)} channels; they need the same number, or one")
    return max(counts)


def _repeat_channels(points: Breakpoints, channels: int) -> Breakpoints:
    """Return partials with `channels` channels. Mono partials are copied into each channel."""
    copies = channels // points.amplitudes.shape[1]
    return points._replace(
        amplitudes=np.repeat(points.amplitudes, copies, axis=1), phases=np.repeat(points.phases, copies, axis=1)
    )


def merge(models: Sequence[Model]) -> Model:
    """Return one model that holds all the parts of several, at the first one's rate."""
    channels, first = common_channels(models), models[0]
    points = concatenate_partials([_repeat_channels(model.breakpoints, channels) for model in models])
    labels = Labels.of([name for model in models for name in source_of_each(model)])
    merged = checked_model(points, first.rate, round(max(model.duration for model in models) * first.rate), labels)
    transients = [_repeat_transient_channels(transient, channels) for model in models for transient in model.transients]
    return replace(
        merged,
        layout=first.layout if first.channels == channels else merged.layout,
        transients=tuple(sorted(transients, key=lambda transient: transient.time)),
        noise=sum_noises([model.noise for model in models if model.noise], channels),
        compact=any(model.compact for model in models),
        # These record how the first model was stretched and transposed, so that the markers and the musical key of its
        # audio file can be changed to match. Only one such record can be kept, and it goes with the rate and layout.
        stretches=first.stretches,
        semitones=first.semitones,
    )


def with_channels(model: Model, channels: int) -> Model:
    """Return a model with `channels` channels. A mono one is copied into each."""
    silence = replace(model, breakpoints=no_partials(channels), labels=None, transients=(), noise=None)
    return model if model.channels == channels else merge([model, silence])


def _repeat_transient_channels(transient: Transient, channels: int) -> Transient:
    """Return a transient with `channels` channels. A mono transient is copied into each channel."""
    spectra = (np.repeat(values, channels // len(values), axis=0) for values in spectra_of(transient))
    return Transient(transient.time, transient.rate, CodedSpectra(*spectra))


def sum_noises(noises: list[NoiseBands], channels: int) -> NoiseBands | None:
    """Add noise parts, or return None if there are none.

    The sum has the frames of all, and the bands of the one that reaches the highest frequency. The coherences are found
    by adding the cross-powers between the channels, and normalising them.
    """
    if not noises:
        return None
    edges = max((noise.edges for noise in noises), key=lambda edges: edges[-1])
    times = np.unique(np.concatenate([noise.times for noise in noises]))
    coherence_times = np.unique(np.concatenate([noise.coherence_times for noise in noises]))
    powers = np.zeros((len(times), channels, len(edges) - 1), np.float32)
    cross_powers = np.zeros((len(coherence_times), len(edges) - 1, channels, channels), complex)
    band_centres = (edges[1:] + edges[:-1]) / 2
    for noise in noises:
        powers += powers_at(noise, times, edges)
        amplitudes = np.sqrt(powers_at(noise, coherence_times, edges) + 1e-60).transpose(0, 2, 1)
        frames, bands = nearest_coherence_frames(noise, coherence_times), bands_at(noise, band_centres)
        coherences = noise.coherences[frames][:, bands]
        cross_powers += coherences * amplitudes[..., None] * amplitudes[..., None, :]
    amplitudes = np.sqrt(np.diagonal(cross_powers, axis1=2, axis2=3).real)
    coherences = cross_powers / (amplitudes[..., None] * amplitudes[..., None, :])
    return NoiseBands(times, edges, powers, coherence_times, coherences.astype(np.complex64))
