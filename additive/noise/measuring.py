"""A recording's noise floor, from whatever the user has of the noise."""

import math

from ..dsp.resampling import Resampled
from ..errors import InputError, advice, check_number, warn
from ..runtime.recording import Passage, Recording
from .blind_floor import EstimatedFloor
from .floor import NoiseFloor
from .sample import NoiseSample
from .sampled_floor import SampledFloor


def noise_floor(recording: Recording, noise: NoiseSample) -> NoiseFloor:
    """It warns if there is no noise to take, or if the sample would take music too."""
    if noise is None:
        floor = EstimatedFloor(recording)
        if not floor.noisy.any():
            remedy = "if you hear some, give a sample of it alone with --noise (noise=)"
            warn(advice("no sign of hiss was found, so none was removed", "noise", remedy))
        return floor
    if not isinstance(noise, Recording):
        start, stop = (round(check_number("a time in the noise range", time) * recording.rate) for time in noise)
        if not 0 <= start < stop <= recording.length:
            duration = math.floor(1000 * recording.length / recording.rate) / 1000
            raise InputError(
                f"the noise range is {noise[0]:g}:{noise[1]:g}; it must run forward within 0:{duration:g} s"
            )
        noise = Passage(recording, start, stop)
    sampled = SampledFloor(Resampled(noise, recording.rate), recording)
    if sampled.holds_music():
        warn(
            "the noise sample seems to hold music, or to be louder than the noise, so music will be removed too; "
            "choose a stretch with the noise alone"
        )
    return sampled
