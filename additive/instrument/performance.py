"""A performance is a score played on an instrument. It gives one model, or its sound a few seconds at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from os import PathLike

import numpy as np

from ..errors import InputError, check_number, warn
from ..io.paths import FilePath
from ..io.scores.formats import read_parts
from ..io.scores.midi_writing import velocities_of
from ..io.scores.part import DEFAULT_VELOCITY, MAX_VELOCITY
from ..model import Model, Note
from ..model.breakpoints import MAX_SECONDS, concatenate_partials, no_partials
from ..model.noise_bands import NoiseBands, nearest_coherence_frames
from ..model.pitch_units import hz_of, midi_of
from ..runtime.blocks import ordered_map, report, spans
from ..synthesis import playback
from .frames import HOP_SECONDS
from .instrument import Instrument
from .voice import Played, Voice

Playable = FilePath | Iterable[Note | Sequence[float]]

MAX_VOICES = 256  # This many notes may sound at once.
MAX_BREAKPOINTS = 50_000_000  # A model of this many takes about 1 GB.
BLOCK_SAMPLES = 4 * playback.BLOCK
_CONTEXT_SECONDS = 0.15  # Each block's noise depends on the frames this far outside it.
_HIGHEST_KEY = 127


class Performance:
    """A score on an instrument.

    Attributes:
        notes: What is played, in order of start.
        length: In samples, with the last release.
    """

    def __init__(self, instrument: Instrument, score: Playable, keep_formants: bool) -> None:
        self._instrument, self._keep_formants = instrument, keep_formants
        self.notes = sorted(_notes_of(score), key=lambda note: note.start)
        if not self.notes:
            raise InputError("the score holds no notes")
        self._ends, self._frame_count = np.empty(len(self.notes)), 0
        for index, voice in enumerate(map(self._voice, self.notes)):
            self._ends[index] = voice.end
            self._frame_count += voice.frame_count
        self._check_notes()
        self.length = round(self._ends.max() * instrument.model.rate)

    def _voice(self, note: Played) -> Voice:
        return Voice(self._instrument, note, self._keep_formants)

    def _check_notes(self) -> None:
        """Refuse a score that is too long or too dense, and warn of notes that are too high to sound."""
        starts = np.array([note.start for note in self.notes])
        sounding = np.arange(1, len(starts) + 1) - np.searchsorted(np.sort(self._ends), starts, "right")
        if sounding.max() > MAX_VOICES:
            time = starts[sounding.argmax()]
            raise InputError(f"{sounding.max():,} notes sound at once at {time:.1f} s; the limit is {MAX_VOICES}")
        if self._ends.max() > MAX_SECONDS:
            raise InputError(f"the score lasts over {MAX_SECONDS / 3600:g} hours, which is the limit")
        if count := int(np.sum(hz_of([note.key for note in self.notes]) >= self._instrument.model.rate / 2)):
            warn(f"{count:,} of the notes lie above half the sample rate, so they are silent")

    def model(self) -> Model:
        """Return the whole performance as one model."""
        sounding_partials = np.count_nonzero(self._instrument.frames.powers()) / len(self._instrument.frames.hz)
        if self._frame_count * sounding_partials > MAX_BREAKPOINTS:
            raise InputError(
                f"the score needs over {MAX_BREAKPOINTS:,} breakpoints, which is too many for one model; "
                "play_file and `additive play` can write any length"
            )
        return self._excerpt([self._voice(note) for note in self.notes], 0, self._ends.max())

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield the sound of `model()` as (samples, channels), and hold only the notes that are sounding."""
        rate = self._instrument.model.rate

        def excerpts() -> Iterator[tuple[Model, int, int]]:
            voices: list[Voice] = []
            begun = 0
            for start, stop in spans(self.length, BLOCK_SAMPLES):
                early, late = start / rate - _CONTEXT_SECONDS, stop / rate + _CONTEXT_SECONDS
                while begun < len(self.notes) and self.notes[begun].start < late:
                    voices.append(self._voice(self.notes[begun]))
                    begun += 1
                voices = [voice for voice in voices if voice.end > early]
                report("playing", start, self.length)
                yield self._excerpt(voices, early, late), start, stop

        return ordered_map(lambda excerpt: playback.synthesize_span(*excerpt), excerpts())

    def _excerpt(self, voices: list[Voice], start: float, stop: float) -> Model:
        """Return a model of the whole length, which is right from `start` to `stop` seconds."""
        recorded = self._instrument.model
        noise_times = HOP_SECONDS * np.arange(max(int(start / HOP_SECONDS), 0), int(stop / HOP_SECONDS) + 2)
        noise_powers = np.zeros((len(noise_times), *self._instrument.frames.noise_powers.shape[1:]), np.float32)
        partials = [no_partials(recorded.channels)]
        for voice in voices:
            points, times, powers = voice.excerpt(start - HOP_SECONDS, stop + 2 * HOP_SECONDS)
            partials.append(points)
            during = slice(*np.searchsorted(noise_times, times[[0, -1]]))
            noise_powers[during] += powers[np.searchsorted((times[1:] + times[:-1]) / 2, noise_times[during])]
        transients = sorted((each for voice in voices for each in voice.transients()), key=lambda each: each.time)
        return replace(
            recorded,
            breakpoints=concatenate_partials(partials),
            length=self.length,
            labels=None,
            transients=tuple(transients),
            noise=noise_of(self._instrument, noise_times, noise_powers),
            compact=True,  # Each note has frames of its own.
            stretches=(),
            semitones=0.0,
        )


def noise_of(instrument: Instrument, times: np.ndarray, powers: np.ndarray) -> NoiseBands | None:
    """Return noise with these powers, and the stereo image that the instrument has at its loudest. It may have none."""
    if (noise := instrument.model.noise) is None:
        return None
    loudest = nearest_coherence_frames(noise, noise.times[[noise.powers.sum(axis=(1, 2)).argmax()]])
    return NoiseBands(times, noise.edges, powers, np.zeros(1), noise.coherences[loudest])


def _notes_of(score: Playable) -> list[Played]:
    """Return the notes of a score's file, or of a list of notes and rows."""
    if isinstance(score, str | PathLike):
        return [Played._make([*row, part.bends]) for part in read_parts(score) for row in part.notes.tolist()]
    if not isinstance(score, Iterable):
        raise InputError(f"the score is a {type(score).__name__}; give a MIDI or MusicXML file, or a list of notes")
    given = list(score)
    notes = [note for note in given if isinstance(note, Note)]
    found = [
        (note.start, note.end, float(midi_of(note.pitch)), velocity)
        for note, velocity in zip(notes, velocities_of(notes), strict=True)
    ]
    return [_check_row(row) for row in [*found, *(row for row in given if not isinstance(row, Note))]]


def _check_row(row: object) -> Played:
    """Return the note in a row of start, end and key, and perhaps velocity."""
    if isinstance(row, np.ndarray):
        row = row.tolist()
    if not isinstance(row, tuple | list) or len(row) not in (3, 4):
        raise InputError(f"the score holds {row!r}; give a Note, (start, end, key) or (start, end, key, velocity)")
    start = check_number("a note's start", row[0], 0, MAX_SECONDS, "seconds")
    return Played(
        start,
        check_number(f"the end of the note at {start:g} s", row[1], start, MAX_SECONDS, "seconds"),
        check_number("a note's key", row[2], 0, _HIGHEST_KEY, "as a MIDI note number, and not in Hz"),
        check_number("a note's velocity", row[3], 0, MAX_VELOCITY) if len(row) == 4 else DEFAULT_VELOCITY,
    )
