"""The extraction of a few chosen notes from a mix.

The method is that of `stems.py`, on an excerpt around the notes, so its cost does not depend on the recording's length.
Chosen notes that do not overlap in time share a stem, from which each is then cut out. All other notes go to one
further stem, which is discarded.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.note import FRAME_SECONDS, Note, delay_note
from ...pitch.grid import FRAMES_PER_SECOND
from ...runtime.recording import Passage, Recording
from .priors import Priors
from .spectra import REVERB_DECAY_SECONDS
from .stems import Extraction

CONTEXT_SECONDS = 6.0  # The excerpt reaches this far on each side, so that timbres can be learned from other notes.
_TAIL_SECONDS = 4 * REVERB_DECAY_SECONDS  # This much reverberation is extracted with a note.
_FADE_OUT_SECONDS = REVERB_DECAY_SECONDS  # The end of that tail fades out over this time.


class Clip(NamedTuple):
    """A short sound with its position in a recording. It may reach past either end of the recording."""

    start: int  # This is the index of its first sample in the recording.
    samples: np.ndarray  # (samples, channels)

    def add_to(self, block: np.ndarray, start: int) -> None:
        """Add to `block`, which begins at sample `start` of the recording, the part of the clip that lies within it."""
        low = max(self.start, start)
        high = min(self.start + len(self.samples), start + len(block))
        if low < high:
            block[low - start : high - start] += self.samples[low - self.start : high - self.start]


def clip_span(note: Note, priors: Priors) -> tuple[float, float]:
    """Return the start and stop, in seconds, outside which the note's extracted sound is silent."""
    return note.start - priors.onset_margin_frames * FRAME_SECONDS - priors.window_seconds, note.end + _TAIL_SECONDS


def extract_notes(
    recording: Recording, parts: list[list[Note]], priors: Priors, wanted: list[Note], context: float = CONTEXT_SECONDS
) -> list[Clip]:
    """Return the sound of each `wanted` note.

    Args:
        recording: The mix.
        parts: Each source's notes.
        priors: The parameters of the signal model.
        wanted: Some of the notes in `parts`, which lie close together in time.
        context: The seconds of the mix that are also fitted on each side of them. No tail is longer.
    """
    rate = recording.rate
    excerpt_start = max(math.floor(min(note.start for note in wanted) - context), 0)  # This is a whole second.
    excerpt_stop = max(note.end for note in wanted) + context
    excerpt_parts = [
        [note for note in part if note.end > excerpt_start and note.start < excerpt_stop] for part in parts
    ]
    clip_spans = [(clip_span(note, priors)[0], note.end + min(_TAIL_SECONDS, context)) for note in wanted]
    stem_of_note = dict(zip(wanted, _assign_stems(clip_spans), strict=True))
    discarded_stem = max(stem_of_note.values()) + 1
    extraction = Extraction(
        Passage(recording, excerpt_start * rate, round(excerpt_stop * rate)),
        [[delay_note(note, -excerpt_start * FRAMES_PER_SECOND) for note in part] for part in excerpt_parts],
        priors,
        stem_indices=np.array([stem_of_note.get(note, discarded_stem) for part in excerpt_parts for note in part]),
    )
    stems = np.concatenate([block.stems[:discarded_stem] for block in extraction.blocks()], axis=1)

    clips = []
    for note, (start, stop) in zip(wanted, clip_spans, strict=True):
        first_sample = max(round((start - excerpt_start) * rate), 0)
        samples = stems[stem_of_note[note], first_sample : round((stop - excerpt_start) * rate)]
        seconds_to_stop = stop - excerpt_start - (first_sample + np.arange(len(samples))) / rate
        fade_out = np.minimum(seconds_to_stop / _FADE_OUT_SECONDS, 1).astype(np.float32)
        clips.append(Clip(excerpt_start * rate + first_sample, samples * fade_out[:, None]))
    return clips


def _assign_stems(time_spans: list[tuple[float, float]]) -> list[int]:
    """Return a stem for each (start, stop), using as few stems as possible with no overlap within one."""
    stem_stops: list[float] = []
    stems = [0] * len(time_spans)
    for index in sorted(range(len(time_spans)), key=lambda index: time_spans[index]):
        start, stop = time_spans[index]
        free_stems = [stem for stem, stem_stop in enumerate(stem_stops) if stem_stop <= start]
        if free_stems:
            stems[index] = free_stems[0]
            stem_stops[free_stems[0]] = stop
        else:
            stems[index] = len(stem_stops)
            stem_stops.append(stop)
    return stems
