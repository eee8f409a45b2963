"""An instrument holds its note as tables with a row for each frame. Every note that is played has the same frames.

The first frames lie close together, to follow the attack. All later ones are evenly spaced.
"""

from typing import NamedTuple

import numpy as np

HOP_SECONDS = 0.0116  # This is the hop of the noise part too. It gives a vibrato 14 frames in each cycle.
ATTACK_FRAMES = 32
_ATTACK_HOP_SECONDS = HOP_SECONDS / 8
_ATTACK_SECONDS = ATTACK_FRAMES * _ATTACK_HOP_SECONDS


def times_of(frames: np.ndarray | int) -> np.ndarray:
    """Return the seconds from a note's start to some of its frames."""
    return np.minimum(frames, ATTACK_FRAMES) * _ATTACK_HOP_SECONDS + np.maximum(frames - ATTACK_FRAMES, 0) * HOP_SECONDS


def frame_at(seconds: float) -> int:
    """Return the frame that is nearest to a time since a note's start."""
    if seconds < _ATTACK_SECONDS:
        return max(round(seconds / _ATTACK_HOP_SECONDS), 0)
    return ATTACK_FRAMES + round((seconds - _ATTACK_SECONDS) / HOP_SECONDS)


class Frames(NamedTuple):
    """A note's sound in some frames. In each channel, a partial is Re(phasor * exp(2 pi i * integral of hz))."""

    hz: np.ndarray  # (frames, partials)
    phasors: np.ndarray  # complex (frames, partials, channels)
    noise_powers: np.ndarray  # (frames, channels, bands)

    def at(self, frames: np.ndarray) -> "Frames":
        """Return these frames, in this order."""
        return Frames(self.hz[frames], self.phasors[frames], self.noise_powers[frames])

    def scaled(self, gains: np.ndarray) -> "Frames":
        """Return the sound with a gain for each frame."""
        gains = gains[:, None, None]
        return Frames(self.hz, self.phasors * gains, self.noise_powers * gains**2)

    def powers(self) -> np.ndarray:
        """Return each partial's squared amplitude as (frames, partials), averaged over the channels."""
        return np.asarray(np.mean(np.abs(self.phasors) ** 2, axis=2))


def cross_fade(first: Frames, second: Frames, shares: np.ndarray) -> Frames:
    """Mix two sounds, with these shares of the second in each frame. Amplitudes add whatever their phases are."""
    shares = shares[:, None, None]
    leaving, entering = (1 - shares) * first.phasors, shares * second.phasors
    amplitudes = np.abs(leaving) + np.abs(entering)
    # A partial's frequency is the mean of the two, weighted by amplitude. Between two silences, it is by the shares.
    weights = (np.abs(entering) + 1e-30 * shares).sum(axis=2) / (amplitudes + 1e-30).sum(axis=2)
    return Frames(
        first.hz + weights * (second.hz - first.hz),
        amplitudes * np.exp(1j * np.angle(leaving + entering)),
        (1 - shares) * first.noise_powers + shares * second.noise_powers,
    )
