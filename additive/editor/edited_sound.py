"""The edited mix as a recording, from which the page's waveform and spectrogram are drawn."""

from functools import lru_cache

import numpy as np

from ..edits.mixdown import Mixdown
from ..runtime.recording import Recording, Rendered

# A picture reads many short pieces, so the mix is rendered in blocks, of which the latest are kept.
_BLOCK_SAMPLES = 1 << 16
_KEPT_BLOCKS = 48


@lru_cache(1)
def edited_sound(mixdown: Mixdown) -> Recording:
    """Return the mix after all steps and faders."""
    if not mixdown.edits.needs_sources or not mixdown.decomposition.is_editable:
        return mixdown.restoration.sound

    @lru_cache(_KEPT_BLOCKS)
    def block(index: int) -> np.ndarray:
        return mixdown.render(index * _BLOCK_SAMPLES, (index + 1) * _BLOCK_SAMPLES).astype(np.float32)

    def read(start: int, stop: int) -> np.ndarray:
        pieces = []
        for index in range(start // _BLOCK_SAMPLES, (stop - 1) // _BLOCK_SAMPLES + 1):
            origin = index * _BLOCK_SAMPLES
            pieces.append(block(index)[max(start - origin, 0) : stop - origin])
        return np.concatenate(pieces)

    return Rendered(mixdown.restoration.recording, read, mixdown.length)
