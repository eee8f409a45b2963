"""Playing a model's transients, each at its time."""

from collections.abc import Sequence

import numpy as np
import soxr

from ..model.transient import Transient, decode_transient


class TransientPlayer:
    """Adds the transients to any stretch of a sound at `rate` Hz."""

    def __init__(self, transients: Sequence[Transient], rate: int) -> None:
        self._transients, self._rate = transients, rate
        self._starts = np.array([round(transient.time * rate) for transient in transients], np.int64)
        self._stops = self._starts + [transient.duration * rate + 1 for transient in transients]

    def add_to(self, out: np.ndarray, start: int) -> None:
        """Add the transients to `out` (channels, samples), which begins at sample `start`."""
        for index in np.flatnonzero((self._starts < start + out.shape[1]) & (self._stops > start)).tolist():
            transient, offset = self._transients[index], self._starts[index] - start
            sound = decode_transient(transient)
            if transient.rate != self._rate:
                sound = soxr.resample(sound.T, transient.rate, self._rate).T
            sound = sound[:, max(-offset, 0) : out.shape[1] - offset]
            out[:, max(offset, 0) :][:, : sound.shape[1]] += sound
