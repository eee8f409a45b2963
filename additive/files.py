"""The jobs from file to file. Each streams in bounded memory, and returns its figures as a plain dict."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from .analysis import Analysis, Settings
from .io.models import load, model_format
from .io.paths import FilePath, as_path, blaming, check_outputs, safe_names
from .io.reading import Description, open_audio
from .io.writing import Encoding, create_audio
from .model import Model
from .recording import Recording, check_rate
from .restoration.denoise import Denoiser, NoiseSample, is_range
from .sources.remixing import Gains, read_gains, remixed
from .sources.separation import REST, Naming, Separation, with_rest
from .synthesis import bank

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


def resynth_file(
    source: FilePath,
    output: FilePath,
    *,
    residual: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    **settings: Any,
) -> Report:
    """Analyse `source` and play it into `output`. `settings` are the options of `analyze`."""
    check_outputs([output, residual], [source])
    chosen, encoding = Settings(**settings), Encoding(bits, output_gain_db)
    fidelity, partials = _Fidelity(), 0
    with (
        open_audio(source) as file,
        _writing([output, residual], file.description, file.length, encoding) as write,
        closing(Analysis(file, chosen).resynthesis()) as blocks,
    ):
        for block in blocks:
            write(block.played, fidelity.residual(block.original, block.played))
            partials += block.births
    return _report(source, output, file, partials=partials, signal_to_residual_db=fidelity.db)


def analyze_file(source: FilePath, output: FilePath, **settings: Any) -> Report:
    """Analyse `source` and save the model as `output`."""
    check_outputs([output], [source])
    model_format(output)
    chosen, fidelity, position = Settings(**settings), _Fidelity(), 0
    with open_audio(source) as file:
        model = Analysis(file, chosen).model()
        for played in bank.stream(model, "cubic", model.rate):
            fidelity.residual(file.read(position, position + len(played)), played)
            position += len(played)
    model.save(output)
    return _report(source, output, file, partials=len(model.partials), signal_to_residual_db=fidelity.db)


def synth_file(
    source: FilePath,
    output: FilePath,
    *,
    interpolation: str = "cubic",
    rate: int | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
) -> Report:
    """Play the model in `source` into `output`."""
    check_outputs([output], [source])
    encoding, model = Encoding(bits, output_gain_db), load(source)
    rate = model.rate if rate is None else check_rate(rate)
    with _writing([output], Description(rate, model.channels, None), bank.length_at(model, rate), encoding) as write:
        for played in bank.stream(model, interpolation, rate):
            write(played)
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
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
) -> Report:
    """`denoise` from file to file. `noise` is a file or a (start, stop) range; `removed` gets what was taken out."""
    noise_file = None if isinstance(noise, tuple) else noise
    check_outputs([output, removed], [source, noise_file])
    encoding = Encoding(bits, output_gain_db)
    with ExitStack() as stack:
        file = stack.enter_context(open_audio(source))
        write = stack.enter_context(_writing([output, removed], file.description, file.length, encoding))
        sample: NoiseSample = noise if is_range(noise) else None
        if noise_file is not None:
            sample = stack.enter_context(open_audio(noise_file))
        with blaming(noise_file or source):
            denoiser = Denoiser(file, sample, reduction_db, tonal_only, hum)
        for original, clean in stack.enter_context(closing(denoiser.blocks())):
            write(clean, original - clean)
    return _report(source, output, file, noise_db=denoiser.noise_db, hum_hz=denoiser.hum and denoiser.hum.mains)


def remix_file(
    source: FilePath,
    output: FilePath,
    gains: Gains,
    *,
    sources: int | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
) -> Report:
    """`remix` from file to file."""
    check_outputs([output], [source, score, pitch])
    encoding, naming = Encoding(bits, output_gain_db), Naming(sources, score, align, pitch)
    with open_audio(source) as file, _writing([output], file.description, file.length, encoding) as write:
        changes = read_gains(gains, naming, file.length / file.rate)
        separation = Separation(file, naming)
        with closing(separation.blocks()) as blocks:
            for block in blocks:
                write(remixed(block, changes, file.rate))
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
    suffix: str = ".wav",
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
) -> Report:
    """`separate` from a file into a folder, one file a source. `midi` gets the notes that were found."""
    encoding, naming = Encoding(bits, output_gain_db), Naming(sources, score, align, pitch)
    paths = [as_path(folder) / f"{name}.{suffix.lstrip('.')}" for name in safe_names([*naming.names, REST])]
    check_outputs([*paths, midi], [source, score, pitch])
    with open_audio(source) as file, _writing(paths, file.description, file.length, encoding) as write:
        separation = Separation(file, naming)
        with closing(separation.blocks()) as blocks:
            for block in blocks:
                write(*with_rest(block))
        if midi is not None:
            from .io.midi import write_notes

            write_notes(dict(zip(naming.names, separation.parts, strict=True)), midi)
    summary = [row | {"file": str(path)} for row, path in zip(separation.summary(), paths, strict=True)]
    return _report(source, folder, file, sources=summary)
