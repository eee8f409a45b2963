"""This module defines the forms in which a user can give a sample of the noise alone."""

from typing import TypeGuard

from numpy.typing import ArrayLike

from ..errors import InputError
from ..runtime.recording import ArrayRecording, Recording

# A sample is a recording of its own, or the (start, stop) seconds of a passage of the input. None means no sample.
NoiseSample = Recording | tuple[float, float] | None


def is_range(noise: object) -> TypeGuard[tuple[float, float]]:
    """Return whether a `noise` argument is a (start, stop) pair of seconds, and not audio."""
    return isinstance(noise, tuple | list) and len(noise) == 2


def as_noise_sample(noise: ArrayLike | None, rate: int) -> NoiseSample:
    """Check the `noise` argument of a function on arrays, and return it as a `NoiseSample`."""
    if noise is None or is_range(noise):
        return noise
    try:
        return ArrayRecording(noise, rate)
    except InputError as error:
        raise InputError(f"in the noise sample, {error}") from None
