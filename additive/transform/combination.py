"""Making one model from several: merging them, or morphing between two notes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError, check_number
from ..model import Model
from ..model.breakpoints import Breakpoints, Labels, concatenated
from ..model.model import checked_model, source_of_each
from ..model.noise_bands import NoiseBands, bands_at, nearest_moments, powers_at
from ..model.transient import CodedSpectra, Transient, spectra_of
from ..pitch.fundamental import estimate_pitch
from ..pitch.stiff_string import partial_ratios

_HOP = 0.005  # seconds between a morph's breakpoints
_MAX_HARMONICS = 200
_LOUDEST, _LOWEST_HZ = 30, 20  # the partials that have a say in a note's pitch
_ON_A_HARMONIC = 0.3  # of the pitch
_HARMONIC_SHARE = 0.8  # of its energy that must lie so, for a sound to be one note
_FAINT = 1e-5  # of its loudest moment, under which its pitch is the mean one


def _channels(models: Sequence[Model]) -> int:
    if strangers := [type(model).__name__ for model in models if not isinstance(model, Model)]:
        raise InputError(f"expected a Model, but got a {strangers[0]}; use additive.analyze or additive.load first")
    counts = {model.channels for model in models}
    if len(counts - {1}) > 1:
        raise InputError(f"the models have {sorted(counts)} channels; they need the same number, or one")
    return max(counts)


def _widened(points: Breakpoints, channels: int) -> Breakpoints:
    amplitudes, phases = (np.repeat(values, channels // values.shape[1], axis=1) for values in points[3:])
    return points._replace(amplitudes=amplitudes, phases=phases)


def merge(models: Sequence[Model]) -> Model:
    """Return one model that holds all the parts of several, at the first one's rate."""
    channels, first = _channels(models), models[0]
    points = concatenated([_widened(model.breakpoints, channels) for model in models])
    labels = Labels.of([name for model in models for name in source_of_each(model)])
    merged = checked_model(points, first.rate, round(max(model.duration for model in models) * first.rate), labels)
    transients = [_widened_transient(transient, channels) for model in models for transient in model.transients]
    return replace(
        merged,
        layout=first.layout if first.channels == channels else merged.layout,
        transients=tuple(sorted(transients, key=lambda transient: transient.time)),
        noise=_summed([model.noise for model in models if model.noise], channels),
        compact=any(model.compact for model in models),
        stretches=first.stretches,
        semitones=first.semitones,
    )


def _widened_transient(transient: Transient, channels: int) -> Transient:
    spectra = (np.repeat(values, channels // len(values), axis=0) for values in spectra_of(transient))
    return Transient(transient.time, transient.rate, CodedSpectra(*spectra))


def _summed(noises: list[NoiseBands], channels: int) -> NoiseBands | None:
    """Add noises, on the frames of all and in the bands of the widest. Coherences are averaged by power."""
    if not noises:
        return None
    edges = max((noise.edges for noise in noises), key=lambda edges: edges[-1])
    times = np.unique(np.concatenate([noise.times for noise in noises]))
    moments = np.unique(np.concatenate([noise.coherence_times for noise in noises]))
    powers = np.zeros((len(times), channels, len(edges) - 1), np.float32)
    products = np.zeros((len(moments), len(edges) - 1, channels, channels), complex)
    for noise in noises:
        powers += powers_at(noise, times, edges)
        levels = np.sqrt(powers_at(noise, moments, edges) + 1e-60).transpose(0, 2, 1)
        coherences = noise.coherences[nearest_moments(noise, moments)][:, bands_at(noise, (edges[1:] + edges[:-1]) / 2)]
        products += coherences * levels[..., None] * levels[..., None, :]
    levels = np.sqrt(np.einsum("mbcc->mbc", products).real)
    coherences = products / (levels[..., None] * levels[..., None, :])
    return NoiseBands(times, edges, powers, moments, coherences.astype(np.complex64))


class _Note(NamedTuple):
    """A note's harmonics, at equal steps through its length."""

    pitches: np.ndarray  # (steps,)
    ratios: np.ndarray  # (harmonics,): each one's frequency over the pitch
    amplitudes: np.ndarray  # (harmonics, steps, channels)


def _as_note(model: Model, which: str, steps: int, channels: int) -> _Note:
    points, times = model.breakpoints, np.linspace(0, model.duration, steps)
    energies = points.per_partial(points.energies())
    means, loudest = points.mean_frequencies(), np.argsort(-energies)[:_LOUDEST]
    if not (energies * (means > _LOWEST_HZ)).any():
        raise InputError(f"the {which} sound to morph is silent; each must hold one harmonic note")
    pitch, stiffness, _ = estimate_pitch(means[loudest], energies[loudest] * (means[loudest] > _LOWEST_HZ))
    numbers = np.arange(1, _MAX_HARMONICS + 1)
    ratios = partial_ratios(numbers, stiffness)
    nearest = np.rint(np.interp(means / pitch, ratios, numbers - 1)).astype(int)
    harmonic = np.abs(means / pitch - ratios[nearest]) < _ON_A_HARMONIC
    if energies[harmonic].sum() < _HARMONIC_SHARE * energies.sum():
        raise InputError(f"the {which} sound to morph is not one harmonic note; select a single note from it first")
    powers, pull, weight = np.zeros((_MAX_HARMONICS, steps, model.channels)), np.zeros(steps), np.zeros(steps)
    for index in np.flatnonzero(harmonic & (energies > 0)):
        rows = slice(*points.offsets[index : index + 2])
        own = points.times[rows]
        during = slice(np.searchsorted(times, own[0]), np.searchsorted(times, own[-1], "right"))
        power = np.column_stack([np.interp(times[during], own, a) ** 2 for a in points.amplitudes[rows].T])
        powers[nearest[index], during] += power
        say = power.sum(axis=1) * energies[index]  # the brief partials of an attack have little
        pull[during] += say * np.interp(times[during], own, points.frequencies[rows]) / ratios[nearest[index]]
        weight[during] += say
    faint = _FAINT * weight.max() + 1e-300
    pitches = np.maximum((pull + faint * pitch) / (weight + faint), 1)
    return _Note(pitches, ratios, np.repeat(np.sqrt(powers), channels // model.channels, axis=2))


def morph(one: Model, other: Model, amount: float | tuple[float, float]) -> Model:
    """Length, pitch and level move between the two, and each harmonic with its namesake. The result has no phases."""
    channels = _channels([one, other])
    ends = [
        check_number("the morph's amount", a, 0, 1) for a in (amount if isinstance(amount, tuple | list) else [amount])
    ]
    duration = one.duration + float(np.mean(ends)) * (other.duration - one.duration)
    steps = int(duration / _HOP) + 2
    a, b, share = (
        _as_note(one, "first", steps, channels),
        _as_note(other, "second", steps, channels),
        np.linspace(ends[0], ends[-1], steps),
    )
    hz = (a.ratios[:, None] * a.pitches) ** (1 - share) * (b.ratios[:, None] * b.pitches) ** share
    # Cube roots blend like loudness does: a harmonic that only one note has neither vanishes nor dominates.
    amplitudes = ((1 - share[:, None]) * np.cbrt(a.amplitudes) + share[:, None] * np.cbrt(b.amplitudes)) ** 3
    levels = [np.sqrt(np.sum(values**2, axis=(0, 2))) for values in (a.amplitudes, b.amplitudes, amplitudes)]
    amplitudes *= (((1 - share) * levels[0] + share * levels[1]) / (levels[2] + 1e-300))[:, None]
    present = np.flatnonzero(amplitudes.any(axis=(1, 2)))
    points = Breakpoints(
        np.arange(len(present) + 1) * steps,
        np.tile(np.linspace(0, duration, steps), len(present)),
        hz[present].ravel(),
        amplitudes[present].reshape(-1, channels),
        np.full((len(present) * steps, channels), np.nan),
    )
    return checked_model(points, one.rate, round(duration * one.rate))
