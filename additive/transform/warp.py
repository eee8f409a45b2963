"""Moving partials in time and in frequency."""

from dataclasses import replace

import numpy as np

from ..errors import InputError, check_number
from ..model import AnyModel, contents_of, holding
from ..model.breakpoints import MAX_SECONDS
from .coherence import rephased
from .formants import formant_gains
from .timing import Stretch, TimeMap


def stretch(model: AnyModel, factor: Stretch) -> AnyModel:
    before, after = TimeMap.of(factor)
    contents = contents_of(model)
    points, noise = contents.points, contents.noise
    times, duration = np.interp(points.times, before, after), float(np.interp(model.duration, before, after))
    if max(duration, np.abs(times).max(initial=0)) > MAX_SECONDS:
        raise InputError(f"the stretched model would last over {MAX_SECONDS / 3600:g} hours; stretch it less")
    old, new = np.diff(points.times, prepend=0), np.diff(times, prepend=0)
    points = points._replace(
        times=times, phases=rephased(points, np.divide(new, old, np.ones(len(old)), where=old > 0))
    )
    noise = noise and noise._replace(times=np.interp(noise.times, before, after))
    stretches = contents.stretches if np.array_equal(before, after) else (*contents.stretches, (before, after))
    stretched = holding(model, replace(contents, points=points, noise=noise, stretches=stretches))
    return replace(stretched, length=round(duration * model.rate))


def transpose(model: AnyModel, semitones: float, keep_formants: bool) -> AnyModel:
    """The noise part stays where it is, as breath does when a player changes note."""
    ratio, points = (
        2 ** (check_number("the transposition", semitones, -120, 120, "semitones") / 12),
        contents_of(model).points,
    )
    amplitudes = points.amplitudes
    if keep_formants and len(amplitudes):
        amplitudes = (amplitudes * formant_gains(points, ratio)[:, None]).astype(amplitudes.dtype)
    points = points._replace(
        frequencies=points.frequencies * ratio, amplitudes=amplitudes, phases=rephased(points, ratio)
    )
    contents = contents_of(model)
    return holding(model, replace(contents, points=points, semitones=contents.semitones + semitones))


def shift(model: AnyModel, hz: float) -> AnyModel:
    hz, points = check_number("the shift", hz, -1e6, 1e6, "Hz"), contents_of(model).points
    moved = points.frequencies + hz
    phases = ((points.phases + 2 * np.pi * hz * points.times[:, None]) % (2 * np.pi)).astype(points.phases.dtype)
    points = points._replace(
        frequencies=moved.clip(0), amplitudes=points.amplitudes * (moved >= 0)[:, None], phases=phases
    )
    return holding(model, replace(contents_of(model), points=points))
