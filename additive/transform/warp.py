"""Moving partials in time and in frequency."""

from dataclasses import replace

import numpy as np

from ..errors import InputError, check_number
from ..model import Model
from ..model.breakpoints import MAX_SECONDS, Breakpoints
from .coherence import rephased, rephased_sparse
from .formants import formant_gains, sparse_formant_gains
from .noise import stretched_noise
from .timing import Stretch, TimeMap

_SPARED_SECONDS = 0.05  # from a transient's start: its length, and the frame in which the noise part takes over


def stretch(model: Model, factor: Stretch) -> Model:
    """Move every time along a map. Around a transient, the partials and the noise keep their pace."""
    whole = TimeMap.of(factor)
    points, duration = model.breakpoints, whole.moved(model.duration)
    starts = np.unique([transient.time for transient in model.transients])
    spared = whole.unstretched_around(starts, 1.0, _SPARED_SECONDS, (0, model.duration))
    times = spared.forward(points.times)
    if max(duration, np.abs(times).max(initial=0)) > MAX_SECONDS:
        raise InputError(f"the stretched model would last over {MAX_SECONDS / 3600:g} hours; stretch it less")
    old, new = np.diff(points.times, prepend=0), np.diff(times, prepend=0)
    ratios = np.divide(new, old, np.ones(len(old)), where=old > 0)
    phases = rephased_sparse(points, ratios, spared.forward) if model.compact else rephased(points, ratios)
    return replace(
        model,
        length=round(duration * model.rate),
        breakpoints=points._replace(times=times, phases=phases),
        noise=model.noise and stretched_noise(model.noise, spared),
        transients=tuple(replace(transient, time=whole.moved(transient.time)) for transient in model.transients),
        stretches=model.stretches if whole.changes_nothing else (*model.stretches, (whole.before, whole.after)),
    )


def transpose_partials(points: Breakpoints, semitones: float, *, keep_formants: bool, sparse: bool) -> Breakpoints:
    """Scale every frequency. `sparse` says that the breakpoints share no frames, as in a compact model."""
    ratio = 2 ** (check_number("the transposition", semitones, -120, 120, "semitones") / 12)
    amplitudes = points.amplitudes
    if keep_formants and len(amplitudes):
        gains = sparse_formant_gains(points, ratio) if sparse else formant_gains(points, ratio)
        amplitudes = (amplitudes * gains[:, None]).astype(amplitudes.dtype)
    phases = rephased_sparse(points, ratio, lambda times: ratio * times) if sparse else rephased(points, ratio)
    return points._replace(frequencies=points.frequencies * ratio, amplitudes=amplitudes, phases=phases)


def shift_partials(points: Breakpoints, hz: float) -> Breakpoints:
    """Add `hz` to every frequency, and silence whatever falls below 0 Hz."""
    hz = check_number("the shift", hz, -1e6, 1e6, "Hz")
    moved = points.frequencies + hz
    phases = ((points.phases + 2 * np.pi * hz * points.times[:, None]) % (2 * np.pi)).astype(points.phases.dtype)
    return points._replace(
        frequencies=moved.clip(0), amplitudes=points.amplitudes * (moved >= 0)[:, None], phases=phases
    )
