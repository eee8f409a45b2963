"""The extraction of stems from a mix whose notes are known, one block at a time.

A source's stem is the sum of three parts:

    stem = its notes' fitted harmonics + low-band mask * residual + treble mask * residual

Each block goes through these steps. The first three work on the mix resampled to `WORK_RATE`.

1. `pitch_refinement.py` corrects each note's pitch curve.
2. `struck.py` finds the struck and plucked sources, and gives their notes fixed pitches and inharmonicity.
3. `unmixing.py` fits the harmonics of all notes together, and shares out the residual of the low band.
4. `treble.py` shares out the band above the fitted harmonics.

Blocks start on whole seconds, so that they start on a sample at every rate. Each is processed with a margin on both
sides, and is crossfaded with the block before it.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import soxr

from ...dsp.fades import fade_in
from ...dsp.resampling import Resampled
from ...model.note import Note, crop_note, first_frame, powers_of, stop_frame, with_powers
from ...pitch.grid import FRAMES_PER_SECOND, WORK_RATE
from ...runtime.blocks import ordered_map, report, spans
from ...runtime.recording import Recording
from ...synthesis.harmonic_bank import Harmonics
from .pitch_refinement import refine_pitches
from .priors import Priors
from .struck import find_struck_notes, tune_struck_notes
from .treble import add_treble
from .unmixing import Unmixing

BLOCK_SECONDS = 16  # Timbres are learned within a block, so it must hold many notes.
_MARGIN_SECONDS = 1  # This much more is processed on each side of a block.
_CROSSFADE_SECONDS = 0.25  # The crossfade lies well inside the margin.
_MIN_FRAMES_IN_BLOCK = 2  # Harmonics are synthesised from one frame to the next, so a note needs two in the block.
_SILENCE_RMS = 1e-15  # A quieter block cannot be normalised in float32.

# These are the measured peaks of memory use for each sample of a block: a fixed part, and a part for each stem.
_BYTES_PER_SAMPLE = 60
_BYTES_PER_STEM_SAMPLE = 20

# A post-filter is called as `postfilter(fit, mix, start)`. From the first source's stem and the mix, which are
# (channels, samples) and begin at sample `start` of the recording, it makes new stems (stems, channels, samples).
Postfilter = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


class Block(NamedTuple):
    """A stretch of the mix, with the same stretch of every stem."""

    start: int  # This is the index of its first sample in the recording.
    mix: np.ndarray  # (samples, channels)
    stems: np.ndarray  # (stems, samples, channels)


class _BlockResult(NamedTuple):
    """What the extraction finds in one block and its margins."""

    stems: np.ndarray  # (stems, channels, samples)
    measured_notes: dict[int, Note]  # This holds each note, by its index, as measured in this block.


def block_footprint(recording: Recording, stem_count: int) -> int:
    """Return the bytes of memory that the extraction of one block needs."""
    samples = (BLOCK_SECONDS + 2 * _MARGIN_SECONDS) * recording.rate * recording.channels
    return samples * (_BYTES_PER_SAMPLE + _BYTES_PER_STEM_SAMPLE * stem_count)


class Extraction:
    """The extraction of all stems of one recording, which `blocks` yields piece by piece.

    Args:
        recording: The mix.
        parts: Each source's notes. The notes of one source are assumed to have a similar timbre.
        priors: The parameters of the signal model.
        stem_indices: The stem that each note is added to, for the notes of all parts in order. By default each source
            has one stem.
        fitted_channel: The one channel in which the notes are fitted, if they lie in no other.
        postfilter: A function whose stems replace those of each block.
        postfilter_bytes: The memory that it needs for one block.
    """

    def __init__(
        self,
        recording: Recording,
        parts: list[list[Note]],
        priors: Priors,
        *,
        stem_indices: np.ndarray | None = None,
        fitted_channel: int | None = None,
        postfilter: Postfilter | None = None,
        postfilter_bytes: int = 0,
    ) -> None:
        self._recording = recording
        self._priors = priors
        self._fitted_channels = slice(None) if fitted_channel is None else slice(fitted_channel, fitted_channel + 1)
        self._postfilter, self._postfilter_bytes = postfilter, postfilter_bytes
        self._notes = [note for part in parts for note in part]
        self._source_count = len(parts)
        self._source_indices = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        self._stem_indices = self._source_indices if stem_indices is None else stem_indices
        self._stem_count = len(parts) if stem_indices is None else int(stem_indices.max()) + 1
        self._first_frames = np.array([first_frame(note) for note in self._notes])
        self._stop_frames = np.array([stop_frame(note) for note in self._notes])
        # These are copies, which each block overwrites with its measurements.
        self._measured_notes = [crop_note(note, first_frame(note), stop_frame(note)) for note in self._notes]

    @property
    def parts(self) -> list[list[Note]]:
        """Each source's notes. Once `blocks` has run, they have their measured pitch, power and inharmonicity."""
        return [
            [self._measured_notes[index] for index in np.flatnonzero(self._source_indices == source)]
            for source in range(self._source_count)
        ]

    def blocks(self) -> Generator[Block, None, None]:
        """Yield the mix and its stems, in consecutive blocks that cover the recording."""
        recording, rate = self._recording, self._recording.rate
        block_spans = _block_spans(recording)
        footprint = block_footprint(recording, self._stem_count) + self._postfilter_bytes
        results = ordered_map(self._process_block, block_spans, footprint=footprint)
        margin = _MARGIN_SECONDS * rate
        fade = fade_in(int(_CROSSFADE_SECONDS * rate)).astype(np.float32)
        previous_tail = None
        for (start_second, stop_second), (stems, measured_notes) in zip(block_spans, results, strict=True):
            if previous_tail is not None:
                head = stems[..., margin : margin + len(fade)]
                head += (1 - fade) * (previous_tail - head)
            previous_tail = stems[..., -margin:][..., : len(fade)].copy()
            for index, note in measured_notes.items():
                self._store_measurement(index, note, start_second * FRAMES_PER_SECOND, stop_second * FRAMES_PER_SECOND)
            start, stop = start_second * rate, min(stop_second * rate, recording.length)
            report("separating", stop, recording.length)
            without_margins = stems[..., margin : margin + stop - start]
            yield Block(start, recording.read(start, stop), without_margins.transpose(0, 2, 1))

    def _store_measurement(self, index: int, measured: Note, first: int, stop: int) -> None:
        """Write the pitch and power that a block measured, from frame `first` to `stop`, into the note at `index`."""
        note = self._measured_notes[index]
        first, stop = max(first, first_frame(note)), min(stop, stop_frame(note))
        if first < stop:
            frames = slice(first - first_frame(note), stop - first_frame(note))
            piece = crop_note(measured, first, stop)
            note.frequencies[frames] = piece.frequencies
            stored_powers = powers_of(note)  # This is the note's own array, since `crop_note` gave it one.
            stored_powers[frames] = powers_of(piece)
            self._measured_notes[index] = replace(note, inharmonicity=measured.inharmonicity)

    def _process_block(self, span: tuple[int, int]) -> _BlockResult:
        """Extract and post-filter the stems between two whole seconds, with a margin on each side."""
        start_second, stop_second = span[0] - _MARGIN_SECONDS, span[1] + _MARGIN_SECONDS
        rate = self._recording.rate
        mix = self._recording.read_planar(start_second * rate, stop_second * rate)
        result = self._extract(mix, start_second, stop_second)
        if self._postfilter:
            return result._replace(stems=self._postfilter(result.stems[0], mix, start_second * rate))
        return result

    def _extract(self, mix: np.ndarray, start_second: int, stop_second: int) -> _BlockResult:
        """Run the module's four steps on `mix` (channels, samples), which is the recording between these seconds."""
        recording, priors = self._recording, self._priors
        first, stop = start_second * FRAMES_PER_SECOND, stop_second * FRAMES_PER_SECOND
        starts_in_time = self._first_frames <= stop - _MIN_FRAMES_IN_BLOCK
        lasts_long_enough = self._stop_frames >= first + _MIN_FRAMES_IN_BLOCK
        in_block = np.flatnonzero(starts_in_time & lasts_long_enough)
        low_band = Resampled(recording, WORK_RATE).read_planar(start_second * WORK_RATE, stop_second * WORK_RATE)
        low_band = low_band[self._fitted_channels]
        rms = low_band.std(dtype=float)
        stems = np.zeros((self._stem_count, *mix.shape), np.float32)
        if not len(in_block) or rms < _SILENCE_RMS:
            return _BlockResult(stems, {})
        low_band /= rms

        extended = [_extend_note(self._notes[index], priors, first, stop) for index in in_block]
        notes = [note for note, _ in extended]
        presence = np.concatenate([note_presence for _, note_presence in extended])
        harmonics = Harmonics(notes, first)
        source_indices, stem_indices = self._source_indices[in_block], self._stem_indices[in_block]

        given_hz = harmonics.fundamentals
        refine_pitches(low_band, harmonics, max_cents=priors.pitch_error_cents)
        is_struck = np.zeros(len(notes), bool)
        if priors.may_be_struck:
            is_struck = find_struck_notes(low_band, harmonics, given_hz, source_indices, presence)
        if is_struck.any():
            tune_struck_notes(low_band, harmonics, given_hz, is_struck, source_indices)

        unmixing = Unmixing(low_band, harmonics, source_indices, presence, is_struck, priors)
        fitted_mix, fitted_stems = mix[self._fitted_channels], stems[:, self._fitted_channels]
        for stem, low_stem in zip(fitted_stems, unmixing.stems(stem_indices, self._stem_count), strict=True):
            stem[:] = soxr.resample(low_stem.T, WORK_RATE, recording.rate).T
        powers = unmixing.powers.sum(axis=1)
        add_treble(fitted_stems, fitted_mix / np.float32(rms), recording.rate, harmonics, powers, stem_indices, priors)
        stems *= rms

        measured_notes = _measured_notes(notes, harmonics, powers.sum(axis=1) * rms**2)
        return _BlockResult(stems, dict(zip(in_block, measured_notes, strict=True)))


def _block_spans(recording: Recording) -> list[tuple[int, int]]:
    """Return the start and stop, in whole seconds, of blocks of nearly equal length that cover the recording."""
    seconds = math.ceil(recording.length / recording.rate)
    block_count = math.ceil(seconds / BLOCK_SECONDS)
    return spans(seconds, math.ceil(seconds / block_count))


def _extend_note(note: Note, priors: Priors, block_first: int, block_stop: int) -> tuple[Note, np.ndarray]:
    """Return the note, extended by its margins and cut to the block's frames, and its presence in each frame."""
    first = first_frame(note) - priors.onset_margin_frames
    stop = stop_frame(note) + priors.offset_margin_frames
    extended = crop_note(note, max(first, block_first), min(stop, block_stop))
    frames = np.arange(first_frame(extended), stop_frame(extended))
    corners = first, first_frame(note), stop_frame(note) - 1, stop - 1
    amplitude = np.interp(frames, corners, (0, 1, 1, 0)).astype(np.float32)
    # The amplitude fades linearly across each margin. Presence scales powers, so it is the square.
    return extended, amplitude**2


def _measured_notes(notes: list[Note], harmonics: Harmonics, row_powers: np.ndarray) -> list[Note]:
    """Return the `notes` with the pitch curves and inharmonicity of `harmonics`, and with these powers."""
    measured = []
    for index, note in enumerate(notes):
        rows = slice(harmonics.offsets[index], harmonics.offsets[index + 1])
        retuned = Note(first_frame(note), harmonics.fundamentals[rows], float(harmonics.inharmonicities[index]))
        measured.append(with_powers(retuned, row_powers[rows]))
    return measured
