"""The reports that the jobs return and `--json` prints. Each is a plain dict, whose keys are declared here."""

from typing import Literal, TypedDict

from ..sources.summary import SourceSummary


class Report(TypedDict):
    """The fields that every report has.

    Attributes:
        input: The file that was read.
        output: The file or folder that was written, or None.
        duration: The input's length, in seconds.
    """

    input: str
    output: str | None
    duration: float


# The jobs that return this report are not public. It has no docstring, which would put it in the API reference.
class ModelReport(Report):
    partials: int


class AnalysisReport(Report):
    """The report of an analysis. The partials and their fit are None if nothing was analysed.

    Attributes:
        partials: How many were found.
        transients: How many attacks a compact model keeps; None for any other.
        signal_to_residual_db: The input's energy over that of what the partials leave out; None in silence.
        noise_db: The rms level of the hiss that `denoise` found and left out, against full scale; or None.
    """

    partials: int | None
    transients: int | None
    signal_to_residual_db: float | None
    noise_db: float | None


class ResynthReport(AnalysisReport):
    """The report of `resynth_file`: an `AnalysisReport`, and the engine that made the sound.

    Attributes:
        engine: "vocoder" for the phase vocoder, or "partials" for a model that was synthesised.
    """

    engine: Literal["vocoder", "partials"]


class PlayReport(Report):
    """The report of `play_file`.

    Attributes:
        notes: How many notes were played.
        played_duration: The output's length, in seconds.
        pitch: That of the recorded note, in Hz.
        struck: Whether the note was taken for a struck one, which decays, and not for a held one.
    """

    notes: int
    played_duration: float
    pitch: float
    struck: bool


class RepairRow(TypedDict):
    """One place that was repaired.

    Attributes:
        kind: "click", "dropout", "gap", or "clipping" for a passage of rebuilt peaks.
        start, stop: In seconds.
        channel: Counted from 1, or None for all.
    """

    kind: Literal["click", "dropout", "gap", "clipping"]
    start: float
    stop: float
    channel: int | None


class DenoiseReport(Report):
    """The report of `denoise_file`. Each level is an rms against full scale, or None if there was nothing.

    Attributes:
        noise_db: The level of the noise that was found.
        channel_noise_db: The same for each channel. The filter leaves one with None untouched.
        noise_removed_db: The level of what was taken out as noise.
        hum_hz: 50 or 60 if there is mains hum, or None.
        hum_removed_db: The level of the hum that was taken out.
        rumble_hz: The rumble filter's frequency, or None.
        repairs: A `RepairRow` for each click and dropout, or None if they were not looked for.
    """

    noise_db: float | None
    channel_noise_db: list[float | None]
    noise_removed_db: float | None
    hum_hz: int | None
    hum_removed_db: float | None
    rumble_hz: float | None
    repairs: list[RepairRow] | None


class ClippingReport(TypedDict):
    """The part of a `RepairReport` that describes the clipping and its repair.

    Attributes:
        percent: The share of all samples that were clipped.
        rails: For each channel, the levels at which it was clipped: none, one or two.
        peak_db: The highest rebuilt level against full scale, before any gain; or None.
        gain_db: The gain that was applied so that the rebuilt peaks fit the output's format, or 0.
    """

    percent: float
    rails: list[list[float]]
    peak_db: float | None
    gain_db: float


class WowReport(TypedDict):
    """The part of a `RepairReport` that describes the wow, the slow variation of the recording's speed.

    Attributes:
        verdict: "steadied"; or with nothing changed, "steady" or "too little evidence".
        depth_percent: The rms error of speed that was taken out, unweighted; or None.
        rate_hz: The frequency of the strongest variation of speed, or None.
        reference_hz: The steady tone that was followed, or None.
    """

    verdict: Literal["steadied", "steady", "too little evidence"]
    depth_percent: float | None
    rate_hz: float | None
    reference_hz: float | None


class RepairReport(Report):
    """The report of `repair_file`.

    Attributes:
        repairs: A `RepairRow` for each place, in order of time.
        clipping: A `ClippingReport`, or None if it was not asked for.
        wow: A `WowReport`, or None if it was not asked for.
    """

    repairs: list[RepairRow]
    clipping: ClippingReport | None
    wow: WowReport | None


class RemixReport(Report):
    """The report of `remix_file`, which lists the sources of the input.

    Attributes:
        sources: A `SourceSummary` for each source, with the rest last.
    """

    sources: list[SourceSummary]


class StemRow(SourceSummary):
    """A `SourceSummary` of a source that was written.

    Attributes:
        file: The file that holds its stem.
    """

    file: str


class SeparateReport(Report):
    """The report of `separate_file`, which lists the stems that were written.

    Attributes:
        sources: A `StemRow` for each source, with the rest last.
    """

    sources: list[StemRow]


class NotePlace(TypedDict):
    """The position of a note in time and in pitch.

    Attributes:
        start, end: In seconds.
        pitch: Its median fundamental, in Hz.
        note: The nearest key, such as "F#4".
    """

    start: float
    end: float
    pitch: float
    note: str


class NoteRow(NotePlace):
    """A `NotePlace`, and what the note is made of.

    Attributes:
        cents: How far the pitch lies above the nearest key.
        level_db: Its rms level against full scale, or None if it has no partials.
        inharmonicity: The coefficient B of a stiff string, by which its harmonics are stretched.
        partials, harmonics: Indices into the model's partials, and each one's harmonic number.
    """

    cents: float
    level_db: float | None
    inharmonicity: float
    partials: list[int]
    harmonics: list[int]


class NotesReport(Report):
    """The report of `notes_file`.

    Attributes:
        partials: How many the model has.
        tuning_cents: How far the recording is tuned above A440. Each note's key and cents are counted from there.
        tempo_bpm: The median beats a minute, or None if they were not asked for or not found.
        notes: A `NoteRow` for each note, in order of start.
    """

    partials: int
    tuning_cents: float
    tempo_bpm: float | None
    notes: list[NoteRow]


class RetouchRow(NotePlace):
    """A `NotePlace` as it was before, and what was done to the note.

    Attributes:
        semitones: How far it was transposed.
        gain_db: Its change of level, or None if it was muted.
        muted: Whether it was muted.
        delay: Seconds by which it was moved.
    """

    semitones: float
    gain_db: float | None
    muted: bool
    delay: float


class RetouchReport(Report):
    """The report of `retouch_file`, which lists the notes that were changed.

    Attributes:
        notes: A `RetouchRow` for each note, in order of start.
    """

    notes: list[RetouchRow]
