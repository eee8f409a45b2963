"""This module measures a recording's noise floor, from a sample of the noise if there is one, and otherwise blindly."""

import math

from ..dsp.resampling import Resampled
from ..errors import InputError, advice, check_number, warn
from ..runtime.recording import Passage, Recording
from .blind_floor import BlindFloor
from .floor import NoiseFloor
from .sample import NoiseSample
from .sampled_floor import SampledFloor


def measure_noise_floor(recording: Recording, noise: NoiseSample) -> NoiseFloor:
    """Return the recording's noise floor. Warn if no noise is found, or if the sample seems to hold music."""
    if noise is None:
        blind = BlindFloor(recording)
        if not blind.noisy.any():
            remedy = "if you hear some, give a sample of it alone with --noise (noise=)"
            warn(advice("no sign of hiss was found, so none was removed", "noise", remedy))
        return blind
    sample = noise if isinstance(noise, Recording) else _cut_sample(recording, noise)
    sampled = SampledFloor(Resampled(sample, recording.rate), recording)
    if sampled.holds_music():
        warn(
            "the noise sample seems to hold music, or to be louder than the noise, so music will be removed too; "
            "choose a stretch with the noise alone"
        )
    return sampled


def _cut_sample(recording: Recording, seconds: tuple[float, float]) -> Recording:
    """Return the passage between two times, or raise `InputError` if the recording has no such passage."""
    start, stop = (round(check_number("a time in the noise range", time) * recording.rate) for time in seconds)
    if not 0 <= start < stop <= recording.length:
        # The duration is rounded down to whole milliseconds, so that the range in the message is itself valid.
        duration = math.floor(1000 * recording.length / recording.rate) / 1000
        raise InputError(
            f"the noise range is {seconds[0]:g}:{seconds[1]:g}; it must run forward within 0:{duration:g} s"
        )
    return Passage(recording, start, stop)
