"""This module moves partials in time and in frequency."""

from dataclasses import replace

import numpy as np

from ..errors import InputError, check_number
from ..model import Model
from ..model.breakpoints import MAX_SECONDS, Breakpoints
from ..model.model import AppliedStretch
from .formants import compact_formant_gains, formant_gains
from .noise import stretch_noise
from .phase_adjustment import adjust_compact_phases, adjust_phases
from .timing import Stretch, TimeMap

# This much after a transient's start is not stretched. It covers the transient, and the frame in which the noise part
# takes over.
_PRESERVED_SECONDS = 0.05
_MAX_SEMITONES = 120
_MAX_SHIFT_HZ = 1e6


def stretch(model: Model, factor: Stretch) -> Model:
    """Move every time of a model along a time map. Around a transient, partials and noise are not stretched."""
    requested_map = TimeMap.of(factor)
    points, duration = model.breakpoints, requested_map.output_time(model.duration)
    transient_times = np.unique([transient.time for transient in model.transients])
    preserving_map = requested_map.unstretched_around(
        transient_times, strengths=1.0, seconds_after=_PRESERVED_SECONDS, bounds=(0, model.duration)
    )
    times = preserving_map.forward(points.times)
    if max(duration, np.abs(times).max(initial=0)) > MAX_SECONDS:
        raise InputError(f"the stretched model would last over {MAX_SECONDS / 3600:g} hours; stretch it less")
    old_hops, new_hops = np.diff(points.times, prepend=0), np.diff(times, prepend=0)
    ratios = np.divide(new_hops, old_hops, np.ones(len(old_hops)), where=old_hops > 0)
    phases = (
        adjust_compact_phases(points, ratios, preserving_map.forward)
        if model.compact
        else adjust_phases(points, ratios)
    )
    # The stretch is recorded, so that the cue points and loops of the original audio file can be moved to match.
    stretches = model.stretches
    if not requested_map.changes_nothing:
        stretches = (*stretches, AppliedStretch(requested_map.input_times, requested_map.output_times))
    return replace(
        model,
        length=round(duration * model.rate),
        breakpoints=points._replace(times=times, phases=phases),
        noise=model.noise and stretch_noise(model.noise, preserving_map),
        transients=tuple(
            replace(transient, time=requested_map.output_time(transient.time)) for transient in model.transients
        ),
        stretches=stretches,
    )


def transpose_partials(points: Breakpoints, semitones: float, *, keep_formants: bool, compact: bool) -> Breakpoints:
    """Scale every frequency. `compact` says that the partials are a compact model's, and so share no frames."""
    ratio = 2 ** (check_number("the transposition", semitones, -_MAX_SEMITONES, _MAX_SEMITONES, "semitones") / 12)
    amplitudes = points.amplitudes
    if keep_formants and len(amplitudes):
        gains = compact_formant_gains(points, ratio) if compact else formant_gains(points, ratio)
        amplitudes = (amplitudes * gains[:, None]).astype(amplitudes.dtype)
    phases = (
        adjust_compact_phases(points, ratio, lambda times: ratio * times) if compact else adjust_phases(points, ratio)
    )
    return points._replace(frequencies=points.frequencies * ratio, amplitudes=amplitudes, phases=phases)


def shift_partials(points: Breakpoints, hz: float) -> Breakpoints:
    """Add `hz` to every frequency, and silence whatever falls below 0 Hz."""
    hz = check_number("the shift", hz, -_MAX_SHIFT_HZ, _MAX_SHIFT_HZ, "Hz")
    frequencies = points.frequencies + hz
    phases = ((points.phases + 2 * np.pi * hz * points.times[:, None]) % (2 * np.pi)).astype(points.phases.dtype)
    amplitudes = points.amplitudes * (frequencies >= 0)[:, None]
    return points._replace(frequencies=frequencies.clip(0), amplitudes=amplitudes, phases=phases)
