"""The job that plays a score on one recorded note, into an audio file."""

from os import PathLike

from ..instrument.instrument import Instrument
from ..instrument.performance import Performance, Playable
from ..io.audio.description import Description
from ..io.audio.multiple_outputs import create_audio_files
from ..io.audio.writing import SampleEncoding, audio_suffix
from ..io.paths import FilePath, check_outputs, naming_file_in_errors
from ..model.pitch_units import hz_of
from .loading import load_or_analyze
from .reports import PlayReport
from .shared import base_report


def play_file(
    source: FilePath,
    output: FilePath,
    *,
    score: Playable,
    time: tuple[float | None, float | None] | None = None,
    keep_formants: bool = False,
    struck: bool | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    track: int | None = None,
) -> PlayReport:
    """Play a score on one recorded note, as `Model.play` does. Memory stays bounded however long the score is.

    Args:
        source: A recording or a model of one note. A recording gets the compact analysis.
        output: The audio file to write.
        score: A MIDI or MusicXML file, or a list of notes, as in `Model.play`.
        time: The range of seconds in which the note lies, if `source` holds more than that note.
        keep_formants: Whether to leave the spectral envelope where it was.
        struck: True lets each note decay, and False holds it. By default the recording's level decides.
        bits: The sample format, as in `resynth_file`.
        output_gain_db: A gain for the output. Chords may need a negative one.
        track: Which sound track of a video to read, from 1.

    Returns:
        A `PlayReport`.

    Example:
        >>> additive.play_file("data/piano.flac", "out/chord.wav", score=[(0, 1, 48), (0, 1, 55)])["notes"]
        2
    """
    check_outputs([output], [source, score if isinstance(score, str | PathLike) else None])
    audio_suffix(output)  # This refuses an unknown suffix before the work begins.
    encoding = SampleEncoding(bits, output_gain_db)
    model = load_or_analyze(source, track, compact=True)
    with naming_file_in_errors(source):
        instrument = Instrument.of(model if time is None else model.select(time=time), struck)
    performance = Performance(instrument, score, keep_formants)
    description = Description(model.rate, model.channels, None)
    with create_audio_files([output], description, performance.length, encoding) as write:
        for block in performance.blocks():
            write(block)
    return {
        **base_report(source, output, model),
        "notes": len(performance.notes),
        "played_duration": performance.length / model.rate,
        "pitch": float(hz_of(instrument.key)),
        "struck": instrument.loop is None,
    }
