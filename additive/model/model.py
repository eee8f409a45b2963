"""`Model` is the one class that holds a sound's partials, transients and noise.

Its methods are the users' way to the stages in the other folders. Each imports its stage when it is called, because
the stages import this folder, and because some of them load numba, which takes half a second.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, Range, check_whole
from ..limits import MAX_HARMONICS
from ..runtime.recording import MAX_CHANNELS, ArrayRecording, Layout, check_rate
from .breakpoints import MAX_SECONDS, Breakpoints, Labels, no_partials, offsets_of
from .lists import Notes, Partials
from .noise_bands import NoiseBands
from .note import Note
from .partial import Partial, by_channel
from .peak_checks import rising_times
from .peaks import Peaks, unchecked_peaks
from .transient import Transient

# A table from `Model.at` or `Model.harmonics` may have this many cells, which is 0.8 GB for each of its arrays.
_MAX_CELLS = 100_000_000


class AppliedStretch(NamedTuple):
    """A stretch that was applied to a model. It moved each of `input_times` to its match in `output_times`."""

    input_times: np.ndarray  # in seconds
    output_times: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The partials of a sound, and any transients and noise. Get one from `analyze`, `load` or `from_partials`.

    It is immutable: each edit returns a new one. In a notebook it shows its picture, and plays.

    Attributes:
        partials: Its `Partials`.
        transients: Its attacks in order of time, as a tuple of `Transient`. Only a compact model has any.
        noise: Its noise part, as `NoiseBands`, or None.
        compact: Whether it is a compact model, in which each partial has a few breakpoints at times of its own.
        rate: The sample rate, in Hz.
        length: In samples.
        duration: In seconds.
        channels: How many it has.
        sources: The names of the sources that its partials belong to, if they were labelled.
    """

    # The fields that the docstring does not name are the package's own, and may change in any release.
    breakpoints: Breakpoints
    rate: int
    length: int
    layout: Layout
    labels: Labels | None = None
    transients: tuple[Transient, ...] = ()
    noise: NoiseBands | None = None
    compact: bool = False
    # The last two fields record the changes made so far. With them, an audio file that is written from the model can
    # move the original file's cue points and loops, and transpose its tags for musical key and root note.
    stretches: tuple[AppliedStretch, ...] = ()  # in the order in which they were applied
    semitones: float = 0.0  # the sum of the transpositions

    def __post_init__(self) -> None:
        for values in (*self.breakpoints, *(self.noise or ())):
            values.flags.writeable = False

    @property
    def partials(self) -> Partials:
        return Partials(self.breakpoints, self.labels)

    @property
    def channels(self) -> int:
        return self.breakpoints.amplitudes.shape[1]

    @property
    def duration(self) -> float:
        return self.length / self.rate

    @property
    def sources(self) -> tuple[str, ...]:
        return () if self.labels is None else self.labels.names

    @classmethod
    def from_partials(cls, partials: Iterable[Partial], rate: int, length: int | None = None) -> Model:
        """Gather partials into a model.

        Args:
            partials: Each a `Partial`, all with the same number of channels.
            rate: The sample rate, in Hz.
            length: In samples. By default it reaches the last breakpoint.

        Returns:
            A `Model`.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> a.length
            8000
        """
        partials = list(partials)
        if wrong_types := [type(partial).__name__ for partial in partials if not isinstance(partial, Partial)]:
            raise InputError(f"partials holds a {wrong_types[0]}; wrap each one in additive.Partial")
        # Each item holds the amplitudes and phases of one partial. A model with no partials is mono.
        columns = [by_channel(partial) for partial in partials] or [(np.empty((0, 1)), np.empty((0, 1)))]
        counts = sorted({amplitudes.shape[1] for amplitudes, _ in columns})
        if len(counts) > 1 or counts[0] > MAX_CHANNELS:
            raise InputError(f"the partials have {counts} channels; they need one count, of at most {MAX_CHANNELS}")
        points = Breakpoints(
            offsets_of([len(partial.times) for partial in partials]),
            np.concatenate([np.empty(0), *(partial.times for partial in partials)]),
            np.concatenate([np.empty(0), *(partial.frequencies for partial in partials)], dtype=np.float64),
            np.concatenate([amplitudes for amplitudes, _ in columns], dtype=np.float64),
            np.concatenate([phases for _, phases in columns], dtype=np.float64),
        )
        return checked_model(points, rate, length, Labels.of([partial.source for partial in partials]))

    def synthesize(
        self,
        *,
        interpolation: str = "cubic",
        rate: int | None = None,
        sines: bool = True,
        transients: bool = True,
        noise: bool = True,
        seed: int = 0,
    ) -> np.ndarray:
        """Play the partials with a bank of oscillators, and add any transients and noise.

        Args:
            interpolation: "cubic" meets each breakpoint's phase, where phases are known. "linear" ignores them, and
                integrates a linear frequency.
            rate: The sample rate in Hz, if not the model's. Whatever would lie above half of it is left out.
            sines: Whether to play the partials.
            transients: Whether to play the transients, if the model has any.
            noise: Whether to play the noise part, if the model has one.
            seed: A whole number from which that noise is made.

        Returns:
            Samples, laid out like the audio that was analysed.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> a.synthesize(rate=16000).shape
            (16000,)

        References:
            R. J. McAulay and T. F. Quatieri, "Speech Analysis/Synthesis Based on a Sinusoidal Representation", IEEE
                Transactions on Acoustics, Speech, and Signal Processing 34(4), 1986.
        """
        from ..synthesis.playback import synthesize

        played = replace(
            self,
            breakpoints=self.breakpoints if sines else no_partials(self.channels),
            transients=self.transients if transients else (),
            noise=self.noise if noise else None,
        )
        return synthesize(played, interpolation, rate, seed)

    def residual(self, audio: ArrayLike) -> np.ndarray:
        """What the partials leave of a sound.

        Args:
            audio: The samples that were analysed.

        Returns:
            The difference, in the shape of `audio`.

        Example:
            >>> tone = 0.5 * np.cos(2 * np.pi * 440 * np.arange(8000) / 8000)
            >>> bool(additive.analyze(tone, 8000).residual(tone).std() < 0.02)
            True
        """
        recording = _recording_of(self, audio)
        played = self.synthesize(transients=False, noise=False)
        played = played.T if self.layout.channels_first else played.reshape(recording.samples.shape)
        return recording.layout.restore(recording.samples - played)

    def refine(self, audio: ArrayLike) -> Model:
        """Fit the partials' amplitudes and phases to the waveform by least squares, as `analyze` does after tracking.

        Partials that do not lie on evenly spaced frames get a breakpoint every 5.8 ms. They need no phases.

        Args:
            audio: The samples that the partials were found in.

        Returns:
            A new `Model`, with the same partials in the same order.

        Example:
            >>> audio, rate = additive.read_audio("data/flute.flac")
            >>> rough = additive.track_peaks(additive.find_peaks(audio, rate))
            >>> bool(rough.refine(audio).residual(audio).std() < rough.residual(audio).std() / 2)
            True
        """
        from ..analysis.refining import refine_partials

        # A file of text gives no length, so its model only reaches its last breakpoint.
        has_no_length = self.length == checked_model(self.breakpoints, self.rate, None).length
        model = replace(self, length=ArrayRecording(audio, self.rate).length) if has_no_length else self
        return replace(model, breakpoints=refine_partials(self.breakpoints, _recording_of(model, audio)))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model, in the format that the suffix names. Only .npz keeps everything.

        Args:
            path: A .npz, .sdif, .ats, .txt (SPEAR) or .csv file. Or a .sfz file, which makes a sampler's instrument of
                a model of one note. Its samples go into a folder beside it.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> a.save("out/a.npz")
        """
        from ..io.partials.formats import is_sfz, save

        if is_sfz(path):
            from ..instrument.sfz import write_sfz

            write_sfz(self, path)
        else:
            save(self, path)

    def notes(self) -> Notes:
        """Group the partials into notes. It needs no phases, so any model will do.

        A partial belongs to at most one note, and noise and attacks belong to none.

        Returns:
            `Notes`, in order of start.

        Example:
            >>> partials = [additive.Partial([0, 1], [hz, hz], [0.1, 0.1]) for hz in (220, 440, 660, 277, 554, 831)]
            >>> notes = additive.Model.from_partials(partials, 8000).notes()
            >>> [(round(note.pitch), note.partials.tolist()) for note in notes]
            [(220, [0, 1, 2]), (277, [3, 4, 5])]
        """
        from ..grouping.notes import notes_of

        return Notes(notes_of(self.breakpoints))

    def at(self, times: ArrayLike) -> Peaks:
        """The partials at some times, as a matrix of frames by partials, of at most 100 million cells.

        Several channels give their rms amplitude, and no phases.

        Args:
            times: Seconds, rising.

        Returns:
            `Peaks` whose column `i` is partial `i`. Outside its life, its frequency and amplitude are 0.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 660], [0.5, 0.5])], 8000)
            >>> a.at([0.5, 1, 1.5]).frequencies.tolist()
            [[550.0], [660.0], [0.0]]
        """
        from .phases import with_phases
        from .sampling import sample_partials

        times, points = rising_times(times), self.breakpoints
        shape = len(times), len(self.partials)
        if shape[0] * shape[1] > _MAX_CELLS:
            raise InputError(
                f"{shape[0]:,} times by {shape[1]:,} partials is over {_MAX_CELLS:,} cells; take fewer times, or fewer "
                "partials, as with select(duration=(0.1, None))"
            )
        has_phases = self.channels == 1 and not np.isnan(points.phases).all()
        sampled = sample_partials(with_phases(points) if has_phases else points, times)

        def table(values: np.ndarray) -> np.ndarray:
            cells = np.zeros(shape)
            cells[sampled.frames, sampled.partials] = values
            return cells

        levels = np.sqrt(np.mean(sampled.amplitudes**2, axis=1))
        phases = table(sampled.phases[:, 0]) if has_phases else None
        return unchecked_peaks(times, table(sampled.frequencies), table(levels), phases, self.rate, self.length)

    def harmonics(self, times: ArrayLike, count: int = 12) -> tuple[np.ndarray, np.ndarray]:
        """Return the pitch and the harmonics' amplitudes of the strongest note or glide at each time, or zeros.

        Args:
            times: Seconds, rising.
            count: How many harmonics, up to 2,000. The table may have at most 100 million cells.

        Returns:
            Its pitch in Hz as (frames,), and its harmonics' amplitudes as (frames, count), rms over the channels.

        Example:
            >>> partials = [additive.Partial([0, 1], [220 * n] * 2, [0.3 / n] * 2) for n in (1, 2, 3)]
            >>> pitch, amplitudes = additive.Model.from_partials(partials, 8000).harmonics([0.5], count=4)
            >>> pitch.round(), amplitudes.round(2)
            (array([220.]), array([[0.3 , 0.15, 0.1 , 0.  ]]))
        """
        from ..grouping.harmonics import harmonics_of

        times, count = rising_times(times), check_whole("count", count, 1, MAX_HARMONICS)
        if len(times) * count > _MAX_CELLS:
            raise InputError(
                f"{len(times):,} times by {count:,} harmonics is over {_MAX_CELLS:,} cells; take fewer of either"
            )
        return harmonics_of(self.breakpoints, times, count)

    def stretch(self, factor: float | Sequence[tuple[float, float]]) -> Model:
        """Change the length, and keep the pitch. A transient moves to its new time, and stays as sharp as it was.

        Args:
            factor: How many times as long to make it, or a map of (seconds before, seconds after) pairs. Two pairs
                with the same time before hold that moment.

        Returns:
            A new `Model`.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> a.stretch(1.5).duration, a.stretch([(0.5, 0.5), (0.5, 3.5)]).duration
            (1.5, 4.0)
        """
        from ..transform.stretching import stretch

        return stretch(self, factor)

    def transpose(self, semitones: float | Sequence[tuple[float, float]], *, keep_formants: bool = False) -> Model:
        """Scale the frequency of every partial. Transients and noise stay as they are.

        Args:
            semitones: How far, up to 120 either way. Or a curve of (seconds, semitones) pairs, which is straight
                between them and level outside them.
            keep_formants: Whether to leave the spectral envelope where it was.

        Returns:
            A new `Model`.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> a.transpose(12).partials[0].frequencies.tolist()
            [880.0, 880.0]
        """
        from ..transform.transposition import transpose

        return transpose(self, semitones, keep_formants)

    def vibrato(self, depth: float) -> Model:
        """Scale each note's vibrato, with any sway of level that keeps time with it.

        Args:
            depth: 0 for none, 1 for the vibrato as it was played, and up to 10.

        Returns:
            A new `Model`.

        Example:
            >>> t = np.arange(200) / 100
            >>> a = additive.Model.from_partials([additive.Partial(t, 440 + 6 * np.sin(35 * t), 0.5 + 0 * t)], 8000)
            >>> bool(np.ptp(a.vibrato(0).at(t[50:150]).frequencies) < 1)
            True
        """
        from ..transform.vibrato import scale_vibrato

        return scale_vibrato(self, depth)

    def reverse(self) -> Model:
        """Play the sound backwards, with its transients and its noise.

        Returns:
            A new `Model`.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 660], [0.5, 0.5])], 8000)
            >>> a.reverse().partials[0].frequencies.tolist()
            [660.0, 440.0]
        """
        from ..transform.reversal import reverse

        return reverse(self)

    def shift(self, hz: float) -> Model:
        """Add to every frequency. What falls below 0 Hz is silenced.

        Args:
            hz: How much, in Hz.

        Returns:
            A new `Model`.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> a.shift(-40).partials[0].frequencies.tolist()
            [400.0, 400.0]
        """
        from ..transform.transposition import shift_partials

        return replace(self, breakpoints=shift_partials(self.breakpoints, hz))

    def select(
        self,
        *,
        time: Range = None,
        frequency: Range = None,
        level_db: Range = None,
        duration: Range = None,
        source: str | Iterable[str] | None = None,
        notes: Note | Iterable[Note] | None = None,
        harmonics: int | Iterable[int] | None = None,
        part: str | Iterable[str] | None = None,
        gain_db: float | None = None,
    ) -> Model:
        """Keep what meets every condition, or change its level.

        Each range is (low, high), and either end may be None. `time` cuts partials; the others take them whole.
        Transients and noise can be selected by `time` and `frequency`. With `level_db`, `duration`, `source`,
        `notes` or `harmonics`, only partials are selected.

        Args:
            time: A range of seconds.
            frequency: A range of mean frequency, in Hz.
            level_db: A range of peak level, in dB against full scale.
            duration: A range of length, in seconds.
            source: The name of a source, or several.
            notes: One or several of this model's own notes.
            harmonics: The number of a harmonic, or several, in every note or in `notes`. The fundamental is 1.
            part: "sines", "transients" or "noise", or several of them.
            gain_db: Keep everything, and change the selection's level by this many dB instead. `-math.inf` removes it.

        Returns:
            A new `Model`.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> len(a.merge(a.shift(1000)).select(frequency=(1000, None)).partials)
            1
        """
        from ..transform.selection import Selection, select

        return select(self, Selection(time, frequency, level_db, duration, source, notes, harmonics, part), gain_db)

    def merge(self, *others: Model) -> Model:
        """Sound several models together.

        Args:
            others: Models with the same number of channels, or with one.

        Returns:
            A new `Model`, at this one's rate and as long as the longest.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> len(a.merge(a.transpose(4), a.transpose(7)).partials)
            3
        """
        from ..transform.combination import merge

        return merge([self, *others])

    def morph(
        self,
        other: Model,
        amount: float | tuple[float, float] = 0.5,
        *,
        pitch: float | tuple[float, float] | None = None,
        length: float | None = None,
    ) -> Model:
        """Blend any two sounds: their partials, their noise and their attacks.

        Harmonics are paired by number, and other partials by a minimum-cost matching.

        Args:
            other: The model of the other sound.
            amount: From 0 for this sound to 1 for the other, or a (from, to) pair to sweep through.
            pitch: The same for the pitch alone. By default it is `amount`.
            length: The same for the length and the times of the attacks. By default it is the mean of `amount`.

        Returns:
            A new `Model`, at this one's rate.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> round(float(a.morph(a.transpose(24), 0.5).partials[0].frequencies[1]))
            880
        """
        from ..transform.morphing import morph

        return morph(self, other, amount, pitch, length)

    def play(
        self,
        score: str | PathLike[str] | Iterable[Note | Sequence[float]],
        *,
        keep_formants: bool = False,
        struck: bool | None = None,
    ) -> Model:
        """Play a score, with the one note that this model holds as the instrument.

        Each note keeps the attack. A held note sustains for any length and ends with its release, and a struck one
        decays. A velocity of 127 is as loud as the recording.

        Args:
            score: A MIDI or MusicXML file, or a list. Each item of the list is a `Note`, or is (start, end, key) or
                (start, end, key, velocity), in seconds and MIDI numbers. The velocity is 90 by default.
            keep_formants: Whether to leave the spectral envelope where it was.
            struck: True lets each note decay, and False holds it. By default the recording's level decides.

        Returns:
            A new `Model`.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> [round(note.pitch) for note in a.play([(0, 3, 57), (1, 3, 64)]).notes()]
            [220, 330]
        """
        from ..instrument.instrument import Instrument
        from ..instrument.performance import Performance

        return Performance(Instrument.of(self, struck), score, keep_formants).model()

    def plot(self, ax: Any = None, *, audio: ArrayLike | None = None, scale: str = "log", color: str = "level") -> Any:
        """Draw the partials over a spectrogram.

        Args:
            ax: The matplotlib axes to draw on. By default, those of a new figure.
            audio: Samples at the model's rate for the spectrogram. By default, the partials' own sound.
            scale: Of frequency: "log" or "linear".
            color: What colours a partial: "level", "source" or "note".

        Returns:
            The matplotlib axes.

        Example:
            >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
            >>> a.plot(scale="linear").get_ylabel()
            'frequency (Hz)'
        """
        from ..plot import plot_model

        return plot_model(self, ax, audio, scale, color)

    def _repr_html_(self) -> str:
        from ..notebook import model_html

        return model_html(self)

    def __repr__(self) -> str:
        transients = f"{len(self.transients):,} transients, " if self.transients else ""
        return (
            f"<Model: {len(self.partials):,} partials, {len(self.breakpoints.times):,} breakpoints, "
            f"{transients}{self.duration:.2f} s, {self.channels} channel(s) at {self.rate} Hz>"
        )


def _recording_of(model: Model, audio: ArrayLike) -> ArrayRecording:
    """Return samples as a recording, or raise InputError if they cannot be the ones that a model was made of."""
    recording = ArrayRecording(audio, model.rate)
    if (recording.length, recording.channels) != (model.length, model.channels):
        raise InputError(
            f"the audio has {recording.length} samples in {recording.channels} channel(s), but the model has "
            f"{model.length} in {model.channels}; pass the audio that was analysed"
        )
    return recording


def checked_model(points: Breakpoints, rate: int, length: int | None, labels: Labels | None = None) -> Model:
    """Make a model of partials, after checking a rate and a length that came from a user or a file.

    With no `length`, the model reaches its last breakpoint.
    """
    rate = check_rate(rate)
    if length is None:
        length = int(np.ceil(points.times.max(initial=0) * rate - 1e-6))  # A rounding error must not add a sample.
    length = check_whole("length", length, 0, MAX_SECONDS * rate, "samples")
    return Model(points, rate, length, Layout(flat=points.amplitudes.shape[1] == 1), labels)


def source_of_each(model: Model) -> list[str | None]:
    """Return the name of each partial's source, or None where it has none."""
    return model.labels.each() if model.labels else [None] * len(model.partials)
