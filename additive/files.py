"""The jobs from file to file. Each streams in bounded memory, and returns its figures as a plain dict."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from .analysis import Analysis, Settings
from .editing.edits import read_edits
from .editing.mixdown import Mixdown, export, hiss_of
from .editing.parts import Parts
from .errors import InputError
from .io.models import FORMATS, load, model_format
from .io.paths import FilePath, as_path, blaming, check_outputs, safe_names
from .io.pictures import picture_format, save_picture
from .io.reading import AudioFile, Description, open_audio
from .io.writing import Encoding, audio_suffix, create_audio
from .model import Model
from .recording import Recording, check_rate
from .restoration.denoise import Denoiser, NoiseSample, is_range
from .sources.remixing import Gains, read_gains, remixed
from .sources.separation import REST, Naming, Separation, source_model, with_rest
from .synthesis import bank
from .transform.combination import merge

Report = dict[str, Any]


class _Fidelity:
    """Sums the energy of a signal and of what a model leaves of it."""

    def __init__(self) -> None:
        self._signal = self._error = 0.0

    def residual(self, original: np.ndarray, played: np.ndarray) -> np.ndarray:
        residual = original - played
        self._signal += np.einsum("ij,ij", original, original)
        self._error += np.einsum("ij,ij", residual, residual)
        return residual

    @property
    def db(self) -> float | None:
        return 10 * math.log10(self._signal / self._error) if self._signal and self._error else None


@contextmanager
def _writing(
    paths: Sequence[FilePath | None], like: Description, length: int, encoding: Encoding
) -> Iterator[Callable[..., None]]:
    """Yield a function that takes one block for each path. A path of None discards its blocks."""
    with ExitStack() as stack:
        writers = [None if p is None else stack.enter_context(create_audio(p, like, length, encoding)) for p in paths]

        def write(*blocks: np.ndarray) -> None:
            for writer, block in zip(writers, blocks, strict=True):
                if writer:
                    writer.write(block)

        yield write


def _report(source: FilePath, output: FilePath, sound: Recording | Model, **figures: Any) -> Report:
    return {"input": str(source), "output": str(output), "duration": sound.length / sound.rate, **figures}


def _compare(source: FilePath, output: FilePath, picture: FilePath | None) -> None:
    if picture is not None:
        from .plot import comparison_figure

        with open_audio(source) as before, open_audio(output) as after:
            save_picture(comparison_figure(before, after), picture)


def _draw(model: Model, sound: Recording | None, picture: FilePath | None) -> None:
    if picture is not None:
        from .plot import model_figure

        save_picture(model_figure(model, sound), picture)


def _check(outputs: list[FilePath | None], inputs: list[FilePath | None], plot: FilePath | None) -> None:
    """Refuse bad names before the work, not after it."""
    check_outputs([*outputs, plot], inputs)
    if plot is not None:
        picture_format(plot)


def _analyse(file: AudioFile, settings: Settings, keep: Callable[[np.ndarray], None]) -> tuple[Model, Report]:
    """The model and its figures. The residual goes to `keep`, block by block."""
    model, fidelity, position = Analysis(file, settings).model(), _Fidelity(), 0
    for played in bank.stream(replace(model, _noise=None), "cubic", model.rate):
        keep(fidelity.residual(file.read(position, position + len(played)), played))
        position += len(played)
    return model, {"partials": len(model.partials), "signal_to_residual_db": fidelity.db}


def _play(model: Model, output: FilePath, like: Description, interpolation: str, encoding: Encoding) -> None:
    like = replace(like, channels=model.channels)
    with _writing([output], like, bank.length_at(model, like.rate), encoding) as write:
        for played in bank.stream(model, interpolation, like.rate):
            write(played)


def resynth_file(
    source: FilePath,
    output: FilePath,
    *,
    residual: FilePath | None = None,
    transform: Callable[[Model], Model] | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    **settings: Any,
) -> Report:
    """Analyse `source` and play it into `output`. `settings` are the options of `analyze`.

    `transform` edits the model on the way. That, a `plot` or a noise part holds the whole model in memory.
    """
    _check([output, residual], [source], plot)
    audio_suffix(output)
    chosen, encoding = Settings(**settings), Encoding(bits, output_gain_db)
    with open_audio(source) as file:
        if transform or plot or chosen.noise_part:
            with _writing([residual], file.description, file.length, encoding) as write:
                model, figures = _analyse(file, chosen, write)
                model = transform(model) if transform else model
                _play(model, output, file.description, "cubic", encoding)
            _draw(model, None if transform else file, plot)
            return _report(source, output, file, **figures)
        fidelity, partials = _Fidelity(), 0
        with _writing([output, residual], file.description, file.length, encoding) as write:
            for block in Analysis(file, chosen).resynthesis():
                write(block.played, fidelity.residual(block.original, block.played))
                partials += block.births
    return _report(source, output, file, partials=partials, signal_to_residual_db=fidelity.db)


def analyze_file(source: FilePath, output: FilePath, *, plot: FilePath | None = None, **settings: Any) -> Report:
    """Analyse `source` and save the model as `output`. `settings` are the options of `analyze`."""
    _check([output], [source], plot)
    model_format(output)
    chosen = Settings(**settings)
    with open_audio(source) as file:
        model, figures = _analyse(file, chosen, lambda residual: None)
        model.save(output)
        _draw(model, file, plot)
    return _report(source, output, file, **figures)


def synth_file(
    source: FilePath,
    output: FilePath,
    *,
    interpolation: str = "cubic",
    rate: int | None = None,
    transform: Callable[[Model], Model] | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
) -> Report:
    """Play the model in `source` into `output`."""
    _check([output], [source], plot)
    encoding, model = Encoding(bits, output_gain_db), load(source)
    model = transform(model) if transform else model
    like = Description(model.rate if rate is None else check_rate(rate), model.channels, None)
    _play(model, output, like, interpolation, encoding)
    _draw(model, None, plot)
    return _report(source, output, model, partials=len(model.partials))


def convert_file(source: FilePath, output: FilePath) -> Report:
    check_outputs([output], [source])
    model = load(source)
    model.save(output)
    return _report(source, output, model, partials=len(model.partials))


def model_in(path: FilePath) -> Model:
    """Load a model, or analyse a recording."""
    if as_path(path).suffix.lower() in FORMATS:
        return load(path)
    with open_audio(path) as file:
        return Analysis(file, Settings()).model()


def plot_file(source: FilePath, output: FilePath, *, audio: FilePath | None, scale: str, color: str | None) -> Report:
    """Draw a model over `audio`, or a recording's partials over itself."""
    from .plot import model_figure

    _check([], [source, audio], output)
    model, audio = model_in(source), audio or (None if as_path(source).suffix.lower() in FORMATS else source)
    with open_audio(audio) if audio else nullcontext() as sound:
        save_picture(model_figure(model, sound, scale, color), output)
    return _report(source, output, model, partials=len(model.partials))


def denoise_file(
    source: FilePath,
    output: FilePath,
    *,
    noise: FilePath | tuple[float, float] | None = None,
    reduction_db: float | None = None,
    tonal_only: bool = False,
    hum: bool = False,
    removed: FilePath | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
) -> Report:
    """`denoise` from file to file. `noise` is a file or a (start, stop) range; `removed` gets what was taken out."""
    noise_file = None if isinstance(noise, tuple) else noise
    _check([output, removed], [source, noise_file], plot)
    encoding = Encoding(bits, output_gain_db)
    with ExitStack() as stack:
        file = stack.enter_context(open_audio(source))
        write = stack.enter_context(_writing([output, removed], file.description, file.length, encoding))
        sample: NoiseSample = noise if is_range(noise) else None
        if noise_file is not None:
            sample = stack.enter_context(open_audio(noise_file))
        with blaming(noise_file or source):
            denoiser = Denoiser(file, sample, reduction_db, tonal_only, hum)
        for original, clean in denoiser.blocks():
            write(clean, original - clean)
    _compare(source, output, plot)
    return _report(source, output, file, noise_db=denoiser.noise_db, hum_hz=denoiser.hum and denoiser.hum.mains)


def _apply_edits(source: FilePath, output: FilePath, path: FilePath, encoding: Encoding) -> Report:
    audio_suffix(output)
    with open_audio(source) as file:
        edits = read_edits(path, file)
        with blaming(source):
            parts = Parts(file, edits.naming)
        export(Mixdown(parts, edits, hiss_of(file) if edits.denoise_db else None), file, output, encoding)
    return _report(source, output, file, sources=parts.summary)


def remix_file(
    source: FilePath,
    output: FilePath,
    gains: Gains | None = None,
    *,
    edits: FilePath | None = None,
    sources: int | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: FilePath | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
) -> Report:
    """`remix` from file to file. Give either `gains`, or the `edits` file that the editor saved."""
    _check([output], [source, score, pitch, edits], plot)
    if (gains is None) == (edits is None) or (edits and any(way is not None for way in (sources, score, pitch))):
        raise InputError("give either gains, or an edits file, which names its own sources and gains")
    if edits is not None:
        report = _apply_edits(source, output, edits, Encoding(bits, output_gain_db))
        _compare(source, output, plot)
        return report
    encoding, naming = Encoding(bits, output_gain_db), Naming(sources, score, align, pitch)
    with open_audio(source) as file, _writing([output], file.description, file.length, encoding) as write:
        changes = read_gains(gains or {}, naming, file.length / file.rate)
        separation = Separation(file, naming)
        for block in separation.blocks():
            write(remixed(block, changes, file.rate))
    _compare(source, output, plot)
    return _report(source, output, file, sources=separation.summary())


def separate_file(
    source: FilePath,
    folder: FilePath,
    *,
    sources: int | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: FilePath | None = None,
    midi: FilePath | None = None,
    model: FilePath | None = None,
    plot: FilePath | None = None,
    suffix: str = ".wav",
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
) -> Report:
    """`separate` from a file into a folder, one file a source.

    `midi` gets the notes that were found, and `model` the partials, labelled by source.
    """
    encoding, naming = Encoding(bits, output_gain_db), Naming(sources, score, align, pitch)
    paths = [as_path(folder) / f"{name}.{suffix.lstrip('.')}" for name in safe_names([*naming.names, REST])]
    _check([*paths, midi, model], [source, score, pitch], plot)
    if model is not None:
        model_format(model)
    with open_audio(source) as file:
        # The first file opened is the last to appear, so the rest marks a finished folder.
        with _writing(paths[::-1], file.description, file.length, encoding) as write:
            separation = Separation(file, naming)
            for block in separation.blocks():
                write(*with_rest(block)[::-1])
        if midi is not None:
            from .io.midi import write_notes

            write_notes(dict(zip(naming.names, separation.parts, strict=True)), midi)
        if model or plot:
            labelled = merge([_stem_model(path, name) for path, name in zip(paths, [*naming.names, REST], strict=True)])
            if model:
                labelled.save(model)
            _draw(labelled, file, plot)
    summary = [row | {"file": str(path)} for row, path in zip(separation.summary(), paths, strict=True)]
    return _report(source, folder, file, sources=summary)


def _stem_model(path: FilePath, name: str) -> Model:
    with open_audio(path) as stem:
        return source_model(stem, name)
