"""The job that synthesises a model file into an audio file."""

from dataclasses import replace

from ..io.audio.description import Description
from ..io.audio.multiple_outputs import create_audio_files
from ..io.audio.writing import SampleEncoding
from ..io.paths import FilePath
from ..model import Model
from ..runtime.recording import check_rate
from ..synthesis import playback
from .loading import ModelTransform, load_and_edit
from .reports import ModelReport
from .shared import check_output_paths, draw_partials, model_report


def synth_file(
    source: FilePath,
    output: FilePath,
    *,
    interpolation: str = "cubic",
    rate: int | None = None,
    edits: FilePath | None = None,
    transform: ModelTransform | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
) -> ModelReport:
    """Synthesise the model in `source` into the audio file `output`, after any `edits` and `transform`.

    `interpolation` and `rate` are as in `Model.synthesize`, and the other options as in `resynth_file`.
    """
    check_output_paths([output], [source, edits], plot)
    encoding = SampleEncoding(bits, output_gain_db)
    model = load_and_edit(source, edits, transform)
    output_rate = model.rate if rate is None else check_rate(rate)
    write_synthesis(model, output, Description(output_rate, model.channels, None), interpolation, encoding)
    draw_partials(model, None, plot)
    return model_report(source, output, model)


def write_synthesis(
    model: Model, output: FilePath, description: Description, interpolation: str, encoding: SampleEncoding
) -> None:
    """Synthesise a model block by block into an audio file that has the rate and metadata of `description`."""
    description = replace(description, channels=model.channels)
    with create_audio_files([output], description, playback.length_at(model, description.rate), encoding) as write:
        for block in playback.stream(model, interpolation, description.rate):
            write(block)
