"""The separation of a mix by its guides, which are rough stems from another separator.

Each guide, aligned to the mix in delay and gain, is used as its source's stem. There is one exception. If the guide of
the voice was made by masking the mix, the voice's harmonics are fitted to the mix, and `postfilter.py` uses that fit to
improve the guide.
"""

import re
from collections.abc import Generator

import numpy as np

from ...model.note import Note, with_powers
from ...runtime.blocks import BLOCK, report, spans
from ...runtime.recording import Recording
from ..finding.guides import Guide
from ..finding.lead import find_lead
from ..finding.multipitch import estimate_notes
from .postfilter import improve_guide
from .priors import SUNG
from .stems import Block, Extraction

_VOICE_NAME = re.compile(r"(lead[ _-]?)?(voice|vocals?|vox|singer|lead)", re.IGNORECASE)


class GuideSeparator:
    """A separator whose stems are the `guides`. Its `parts` are the notes that are found in each guide."""

    def __init__(self, recording: Recording, guides: dict[str, Guide]) -> None:
        self._recording = recording
        self._guides = list(guides.values())
        self._voice = next((guide for name, guide in guides.items() if _VOICE_NAME.fullmatch(name)), None)
        lead = find_lead(self._voice) if self._voice else None
        self._voice_phrases = lead.phrases if lead else []
        self.parts: list[list[Note]] = [
            [_with_powers_in(guide, note) for note in lead.notes]
            if lead and guide is self._voice
            else estimate_notes(guide)
            for guide in self._guides
        ]

    def blocks(self) -> Generator[Block, None, None]:
        """Yield the mix and its stems, in consecutive blocks that cover the recording."""
        if self._voice and self._voice.is_masked:
            return self._blocks_with_improved_voice(self._voice)
        return self._blocks_of_guides()

    def _blocks_of_guides(self) -> Generator[Block, None, None]:
        recording = self._recording
        for start, stop in spans(recording.length, BLOCK):
            report("separating", stop, recording.length)
            stems = np.array([guide.read(start, stop) for guide in self._guides])
            yield Block(start, recording.read(start, stop), stems)

    def _blocks_with_improved_voice(self, voice: Guide) -> Generator[Block, None, None]:
        def postfilter(fit: np.ndarray, mix: np.ndarray, start: int) -> np.ndarray:
            guide = voice.read_planar(start, start + mix.shape[1])
            return (improve_guide(fit, mix, self._recording.rate, guide) if fit.any() else guide)[None]

        for block in Extraction(self._recording, [self._voice_phrases], SUNG, postfilter=postfilter).blocks():
            start, stop = block.start, block.start + len(block.mix)
            stems = [block.stems[0] if guide is voice else guide.read(start, stop) for guide in self._guides]
            yield block._replace(stems=np.array(stems))


def _with_powers_in(stem: Recording, note: Note) -> Note:
    """Return the note with the power of its stem in each frame, as the sum of its sinusoids' squared amplitudes."""
    samples = stem.read(round(note.start * stem.rate), round(note.end * stem.rate))
    frames = np.array_split(np.square(samples, dtype=float).sum(axis=1), len(note.frequencies))
    return with_powers(note, np.array([2 * frame.mean() for frame in frames]))
