"""The job that draws a model's partials over a spectrogram."""

from contextlib import ExitStack

from ..analyses import model_of_recording
from ..analysis.settings import Settings
from ..io.audio.reading import AudioFile, open_audio
from ..io.paths import FilePath
from ..io.pictures import save_picture
from ..plot import model_figure
from .loading import is_model_file, load_or_analyze
from .reports import ModelReport
from .shared import check_output_paths, model_report


def plot_file(
    source: FilePath, output: FilePath, *, audio: FilePath | None, scale: str, color: str | None, track: int | None
) -> ModelReport:
    """Draw the partials of a model or a recording into the picture `output`.

    Args:
        source: A model file, or a recording to analyse.
        output: A .png, .jpg, .svg or .pdf file.
        audio: The recording whose spectrogram lies behind the partials. By default it is `source`, if that is one.
        scale: The frequency axis, "log" or "linear".
        color: What the colours show: "level", "source" or "note". None chooses by what the model holds.
        track: Which sound track of a recording to read, from 1.
    """
    check_output_paths([], [source, audio], output)
    recording: AudioFile | None
    with ExitStack() as open_files:
        if audio is None and not is_model_file(source):
            # The source is opened only once, since standard input cannot be read twice.
            recording = open_files.enter_context(open_audio(source, track))
            model = model_of_recording(recording, Settings())
        else:
            recording = open_files.enter_context(open_audio(audio, track)) if audio else None
            model = load_or_analyze(source, track)
        save_picture(model_figure(model, recording, scale, color), output)
    return model_report(source, output, model)
