"""What a user may have of the noise alone."""

from typing import TypeGuard

from numpy.typing import ArrayLike

from ..errors import InputError
from ..runtime.recording import ArrayRecording, Recording

NoiseSample = Recording | tuple[float, float] | None  # the noise alone, the seconds that hold it, or nothing


def is_range(noise: object) -> TypeGuard[tuple[float, float]]:
    return isinstance(noise, tuple | list) and len(noise) == 2


def sample_of(noise: ArrayLike | None, rate: int) -> NoiseSample:
    """From the `noise` argument of a function on arrays."""
    if noise is None or is_range(noise):
        return noise
    try:
        return ArrayRecording(noise, rate)
    except InputError as error:
        raise InputError(f"in the noise sample, {error}") from None
