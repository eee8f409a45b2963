"""Moving partials in time and in frequency."""

from dataclasses import replace

import numpy as np

from ..errors import InputError, check_number
from ..model import AnyModel, contents_of, holding
from ..model.breakpoints import MAX_SECONDS
from .coherence import rephased, rephased_sparse
from .formants import formant_gains, sparse_formant_gains
from .noise import stretched_noise
from .timing import Stretch, TimeMap

_SPARED_SECONDS = 0.05  # from a transient's start: its length, and the frame in which the noise part takes over


def stretch(model: AnyModel, factor: Stretch) -> AnyModel:
    """Move every time along a map. Around a transient, the partials and the noise keep their pace."""
    contents, whole = contents_of(model), TimeMap.of(factor)
    points, duration = contents.points, whole.moved(model.duration)
    starts = np.unique([transient.time for transient in contents.transients])
    spared = whole.unstretched_around(starts, 1.0, _SPARED_SECONDS, (0, model.duration))
    times = spared.forward(points.times)
    if max(duration, np.abs(times).max(initial=0)) > MAX_SECONDS:
        raise InputError(f"the stretched model would last over {MAX_SECONDS / 3600:g} hours; stretch it less")
    old, new = np.diff(points.times, prepend=0), np.diff(times, prepend=0)
    ratios = np.divide(new, old, np.ones(len(old)), where=old > 0)
    phases = rephased_sparse(points, ratios, spared.forward) if contents.compact else rephased(points, ratios)
    contents = replace(
        contents,
        points=points._replace(times=times, phases=phases),
        noise=contents.noise and stretched_noise(contents.noise, spared),
        transients=tuple(replace(transient, time=whole.moved(transient.time)) for transient in contents.transients),
        stretches=contents.stretches if whole.changes_nothing else (*contents.stretches, (whole.before, whole.after)),
    )
    return replace(holding(model, contents), length=round(duration * model.rate))


def transpose(model: AnyModel, semitones: float, keep_formants: bool) -> AnyModel:
    """Scale the partials' frequencies. Noise and transients stay, as breath and a hammer do when the note changes."""
    ratio = 2 ** (check_number("the transposition", semitones, -120, 120, "semitones") / 12)
    contents = contents_of(model)
    points = contents.points
    amplitudes = points.amplitudes
    if keep_formants and len(amplitudes):
        gains = sparse_formant_gains(points, ratio) if contents.compact else formant_gains(points, ratio)
        amplitudes = (amplitudes * gains[:, None]).astype(amplitudes.dtype)
    phases = (
        rephased_sparse(points, ratio, lambda times: ratio * times) if contents.compact else rephased(points, ratio)
    )
    points = points._replace(frequencies=points.frequencies * ratio, amplitudes=amplitudes, phases=phases)
    return holding(model, replace(contents, points=points, semitones=contents.semitones + semitones))


def shift(model: AnyModel, hz: float) -> AnyModel:
    hz, points = check_number("the shift", hz, -1e6, 1e6, "Hz"), contents_of(model).points
    moved = points.frequencies + hz
    phases = ((points.phases + 2 * np.pi * hz * points.times[:, None]) % (2 * np.pi)).astype(points.phases.dtype)
    points = points._replace(
        frequencies=moved.clip(0), amplitudes=points.amplitudes * (moved >= 0)[:, None], phases=phases
    )
    return holding(model, replace(contents_of(model), points=points))
