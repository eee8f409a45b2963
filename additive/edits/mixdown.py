"""How a set of edits sounds. Any stretch of time can be rendered alone.

As with a source's gain, an edit adds (gain - 1) times the partials that it selects, so all else passes untouched.
"""

import numpy as np

from ..io.audio.reading import AudioFile
from ..io.audio.writing import Encoding, create_audio
from ..io.paths import FilePath
from ..restoration.denoise import Denoiser
from ..runtime.blocks import ordered_map, report, spans
from ..runtime.recording import Recording
from ..synthesis.oscillator import FADE, play
from .document import Edits
from .parts import Parts, scratch

_FULL_REDUCTION_DB = 200


def hiss_of(recording: Recording) -> np.ndarray:
    """All that denoising can remove, as (samples, channels)."""
    hiss, position = scratch(recording.length, recording.channels), 0
    for original, clean in Denoiser(recording, None, _FULL_REDUCTION_DB, False, False).blocks():
        hiss[position : position + len(clean)] = original - clean
        position += len(clean)
    return hiss


class Mixdown:
    def __init__(self, parts: Parts, edits: Edits, hiss: np.ndarray | None) -> None:
        self.parts, self.edits, self._hiss = parts, edits, hiss
        lengths = np.diff(parts.points.offsets)
        # Each breakpoint's gain, and the source whose fader it answers to.
        self.gains, self.owners = np.ones(lengths.sum(), np.float32), np.repeat(parts.sources.astype(np.int8), lengths)
        self._edited = np.zeros(len(lengths), bool)
        for step in edits.steps:
            rows = parts.selected(step.selection)
            self.gains[rows] = np.minimum(self.gains[rows] * step.gain, 1e4)
            if step.to is not None:
                self.owners[rows] = parts.names.index(step.to)
            self._edited[np.searchsorted(parts.points.offsets, rows, "right") - 1] = True

    def changed_since(self, other: "Mixdown") -> tuple[float, float] | None:
        """The time in which the stems differ from those of another mixdown of the same parts."""
        times = self.parts.points.times[(self.gains != other.gains) | (self.owners != other.owners)]
        return (float(times.min()) - 0.02, float(times.max()) + 0.02) if len(times) else None

    def _seconds(self, start: int, stop: int) -> tuple[float, float]:
        return start / self.parts.recording.rate - 2 * FADE, stop / self.parts.recording.rate + 2 * FADE

    def stems(self, start: int, stop: int) -> np.ndarray:
        """Each source (sources, samples, channels) with the selections' edits, before its fader."""
        parts, seconds = self.parts, self._seconds(start, stop)
        stems, partials = np.array(parts.stems[:, start:stop]), parts.during(*seconds)
        partials = partials[self._edited[partials]]
        points, rows = parts.excerpt(partials, *seconds)
        origins, owners = parts.sources[partials][points.owners()], self.owners[rows]
        for source in np.union1d(origins, owners):
            change = self.gains[rows] * (owners == source) - (origins == source)
            changed = points._replace(amplitudes=points.amplitudes * change[:, None])
            stems[source] += play(changed, parts.recording.rate, start, stop).T
        return stems

    def hiss(self, start: int, stop: int) -> np.ndarray:
        return np.zeros_like(self.parts.stems[0, start:stop]) if self._hiss is None else self._hiss[start:stop]

    def residual(self, start: int, stop: int) -> np.ndarray:
        """What the partials leave of the recording."""
        parts = self.parts
        played = play(parts.points, parts.recording.rate, start, stop, parts.during(*self._seconds(start, stop)))
        return parts.recording.read(start, stop) - played.T

    def render(self, start: int, stop: int) -> np.ndarray:
        """The edited sound. Hiss is taken from the rest, where it lies."""
        gains = np.array(self.edits.gains)
        changes = np.tensordot(gains, self.stems(start, stop), 1) - np.tensordot(
            np.ones(len(gains)), self.parts.stems[:, start:stop], 1
        )
        removed = gains[-1] * (1 - 10 ** (-self.edits.denoise_db / 20)) * self.hiss(start, stop)
        return self.parts.recording.read(start, stop) + changes - removed


def export(mixdown: Mixdown, like: AudioFile, path: FilePath, encoding: Encoding) -> None:
    blocks = spans(like.length, 1 << 17)
    with create_audio(path, like.description, like.length, encoding) as writer:
        for (_, stop), sound in zip(blocks, ordered_map(lambda span: mixdown.render(*span), blocks), strict=True):
            writer.write(sound)
            report("exporting", stop, like.length)
