"""Analysis, synthesis, conversion and pictures, from file to file."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from ..analyses import model_of_recording
from ..analysis.settings import Settings
from ..dsp.windows import WindowSpec
from ..errors import InputError
from ..io.audio.description import Description
from ..io.audio.reading import AudioFile, open_audio
from ..io.audio.together import writing
from ..io.audio.writing import Encoding, audio_suffix
from ..io.partials.formats import FORMATS, load, model_format
from ..io.paths import FilePath, as_path, check_outputs
from ..io.pictures import save_picture
from ..model import Model
from ..noise.floor import NoiseFloor
from ..noise.measuring import noise_floor
from ..runtime.recording import check_rate
from ..synthesis import bank
from ..transform.timing import Stretch
from .analysing import Analysed
from .compacting import Compacted
from .reports import AnalysisReport, ModelReport, ResynthReport
from .shared import Noise, analysis_report, check_names, draw_partials, noise_file, report_of, sample_in


def _hiss(file: AudioFile, source: FilePath, denoise: bool, noise: Noise) -> NoiseFloor | None:
    if not denoise and noise is None:
        return None
    with sample_in(noise, source) as sample:
        return noise_floor(file, sample)


def _analysed(
    file: AudioFile,
    settings: Settings,
    hiss: NoiseFloor | None,
    use: Callable[[np.ndarray, np.ndarray], None] = lambda played, residual: None,
    *,
    keep: bool,
    on_disk: bool = False,
) -> Analysed | Compacted:
    """Run the analysis that the settings name."""
    if not settings.compact:
        return Analysed(file, settings, use, hiss=hiss, keep=keep, on_disk=on_disk)
    return Compacted(file, use, hiss=hiss)


def _then_changed(
    transform: Callable[[Model], Model] | None,
    stretch: Stretch | None,
    transpose: float | None,
    keep_formants: bool,
    model: Model,
) -> Model:
    """Apply any transform to a model, then any transposition, and then any stretch."""
    model = transform(model) if transform else model
    model = model if transpose is None else model.transpose(transpose, keep_formants=keep_formants)
    return model if stretch is None else model.stretch(stretch)


def _model_report(source: FilePath, output: FilePath, model: Model) -> ModelReport:
    return {**report_of(source, output, model), "partials": len(model.partials)}


def _play(model: Model, output: FilePath, like: Description, interpolation: str, encoding: Encoding) -> None:
    like = replace(like, channels=model.channels)
    with writing([output], like, bank.length_at(model, like.rate), encoding) as write:
        for played in bank.stream(model, interpolation, like.rate):
            write(played)


def _after(model: Model, file: AudioFile) -> Description:
    """The file's description, with its markers where the model's stretches have taken them, and in its new key."""
    description = file.description.transposed(model.semitones)
    for before, after in model.stretches:
        description = description.moved(partial(np.interp, xp=before, fp=after))
    return description


def resynth_file(
    source: FilePath,
    output: FilePath,
    *,
    stretch: Stretch | None = None,
    transpose: float | None = None,
    keep_formants: bool = False,
    loop: bool = False,
    residual: FilePath | None = None,
    transform: Callable[[Model], Model] | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    track: int | None = None,
    compact: bool = False,
    window: WindowSpec = Settings.window,
    window_duration: float | None = None,
    min_spacing: float | None = None,
    hop_duration: float = Settings.hop_duration,
    max_partials: int = Settings.max_partials,
    floor_db: float = Settings.floor_db,
    min_duration: float = Settings.min_duration,
    matcher: str = Settings.matcher,
    refine: bool = Settings.refine,
    noise_part: bool = Settings.noise_part,
    denoise: bool = False,
    noise: FilePath | tuple[float, float] | None = None,
) -> ResynthReport:
    """Analyse a file and play its partials into another, in bounded memory.

    `stretch`, `transpose` and `keep_formants` change the whole sound instead, as in `resynth`, and go with neither a
    `transform` nor the options of the analysis. With `compact` they change that model, after any `transform`. A
    `transform` or a `plot` holds the whole model.

    Args:
        source: The audio or video file to read, or "-" for standard input.
        output: The audio file to write, in the format that its suffix names, or "-" for standard output.
        stretch: How many times as long to make it, or a map of (seconds before, seconds after) pairs.
        transpose: Semitones, up to 48 either way.
        keep_formants: Whether to leave the spectral envelope where it was when transposing.
        loop: Whether a file that marks no loop is one, whose end must still flow into its start.
        residual: An audio file for what the partials leave out.
        transform: A function from the `Model` to the one to play.
        plot: A .png, .jpg, .svg or .pdf file, for a picture of the partials.
        bits: 16, 24, 32 or "float". By default the input's depth, or else 24.
        output_gain_db: A change of level for all that is written, in dB.
        track: Which sound track to read, from 1. By default the file's own choice.
        compact: Whether to describe the sound as true partials, transients and noise, as `analyze` does.
        window: Any window of `scipy.signal.get_window`, such as "hann" or ("kaiser", 8.6).
        window_duration: Its length in seconds. By default each partial is measured with the length that suits it.
        min_spacing: Sets the length instead, to resolve partials this many Hz apart.
        hop_duration: Seconds between breakpoints.
        max_partials: The most that sound at one time. The most audible are kept.
        floor_db: Peaks this many dB under the strongest in their frame are ignored.
        min_duration: Partials shorter than this many seconds, fades included, are dropped.
        matcher: "compiled", or the much slower reference "networkx". They give the same partials.
        refine: Whether to fit the amplitudes and phases to the waveform, by least squares.
        noise_part: Whether to model the residual too, as band energies that are played as shaped noise.
        denoise: Whether to find the music's partials alone, and not those of any hiss.
        noise: A sample of that hiss, as `denoise_file` takes it. It implies `denoise`.

    Returns:
        A `ResynthReport`. A change to the whole sound analyses only for a `residual` or a `plot`.

    Example:
        >>> additive.resynth_file("data/flute.flac", "out/flute.wav")["signal_to_residual_db"] > 30
        True
    """
    settings = Settings.among(locals())
    if compact:
        if loop:
            raise InputError("a compact model cannot be kept a seamless loop; leave out compact, or loop")
        transform = partial(_then_changed, transform, stretch, transpose, keep_formants)
    elif stretch is not None or transpose is not None or keep_formants or loop:
        if transform or settings != Settings() or denoise or noise is not None:
            raise InputError(
                "stretch and transpose change the whole sound, and take no transform or analysis options; "
                "to change the partials alone, call Model.stretch or Model.transpose in the transform"
            )
        from .stretching import stretch_file  # a first run compiles ahead for what has been imported

        return stretch_file(
            source,
            output,
            stretch=stretch,
            transpose=transpose,
            keep_formants=keep_formants,
            loop=loop,
            residual=residual,
            plot=plot,
            bits=bits,
            output_gain_db=output_gain_db,
            track=track,
        )
    check_names([output, residual], [source, noise_file(noise)], plot)
    audio_suffix(output)
    encoding = Encoding(bits, output_gain_db)
    with open_audio(source, track) as file:
        direct = not (transform or settings.noise_part)  # the partials' sound is then the output
        with writing([output if direct else None, residual], file.description, file.length, encoding) as write:
            hiss = _hiss(file, source, denoise, noise)
            analysed = _analysed(file, settings, hiss, write, keep=bool(transform or plot))
            if transform:
                model = transform(analysed.model())
                _play(model, output, _after(model, file), "cubic", encoding)
            elif not direct and isinstance(analysed, Analysed):
                with writing([output], file.description, file.length, encoding) as write_output:
                    for block in analysed.with_noise():
                        write_output(block)
        if plot:
            draw_partials(model if transform else analysed.model(), None if transform else file, plot)
    return {**analysis_report(source, output, file, analysed), "engine": "partials"}


def analyze_file(
    source: FilePath,
    output: FilePath,
    *,
    plot: FilePath | None = None,
    track: int | None = None,
    compact: bool = False,
    window: WindowSpec = Settings.window,
    window_duration: float | None = None,
    min_spacing: float | None = None,
    hop_duration: float = Settings.hop_duration,
    max_partials: int = Settings.max_partials,
    floor_db: float = Settings.floor_db,
    min_duration: float = Settings.min_duration,
    matcher: str = Settings.matcher,
    refine: bool = Settings.refine,
    noise_part: bool = Settings.noise_part,
    denoise: bool = False,
    noise: FilePath | tuple[float, float] | None = None,
) -> AnalysisReport:
    """Analyse a file and save its model. Into .npz, and with no `plot`, it works in bounded memory.

    Args:
        source: The audio or video file to read, or "-" for standard input.
        output: The model file to write: .npz, .sdif, .ats, .txt (SPEAR) or .csv.
        plot: A .png, .jpg, .svg or .pdf file, for a picture of the partials.
        track: Which sound track to read, from 1. By default the file's own choice.
        compact: Whether to describe the sound as true partials, transients and noise, as `analyze` does.
        window: Any window of `scipy.signal.get_window`, such as "hann" or ("kaiser", 8.6).
        window_duration: Its length in seconds. By default each partial is measured with the length that suits it.
        min_spacing: Sets the length instead, to resolve partials this many Hz apart.
        hop_duration: Seconds between breakpoints.
        max_partials: The most that sound at one time. The most audible are kept.
        floor_db: Peaks this many dB under the strongest in their frame are ignored.
        min_duration: Partials shorter than this many seconds, fades included, are dropped.
        matcher: "compiled", or the much slower reference "networkx". They give the same partials.
        refine: Whether to fit the amplitudes and phases to the waveform, by least squares.
        noise_part: Whether to model the residual too, as band energies that are played as shaped noise.
        denoise: Whether to find the music's partials alone, and not those of any hiss.
        noise: A sample of that hiss, as `denoise_file` takes it. It implies `denoise`.

    Returns:
        An `AnalysisReport`.

    Example:
        >>> report = additive.analyze_file("data/piano.flac", "out/piano.npz", max_partials=40)
        >>> report["partials"] == len(additive.load("out/piano.npz").partials)
        True
    """
    check_names([output], [source, noise_file(noise)], plot)
    model_format(output)
    settings = Settings.among(locals())
    with open_audio(source, track) as file:
        streams = as_path(output).suffix.lower() == ".npz" and not plot  # other formats go by time, not by partial
        analysed = _analysed(file, settings, _hiss(file, source, denoise, noise), keep=True, on_disk=streams)
        if streams:
            analysed.save_npz(output)
        else:
            model = analysed.model()
            model.save(output)
            draw_partials(model, None if compact else file, plot)
    return analysis_report(source, output, file, analysed)


def _changed(source: FilePath, edits: FilePath | None, transform: Callable[[Model], Model] | None) -> Model:
    model = load(source)
    if edits is not None:
        from ..edits.model_mixdown import edited_model  # which brings all of the editor's signal code

        model = edited_model(model, edits)
    return transform(model) if transform else model


def synth_file(
    source: FilePath,
    output: FilePath,
    *,
    interpolation: str = "cubic",
    rate: int | None = None,
    edits: FilePath | None = None,
    transform: Callable[[Model], Model] | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
) -> ModelReport:
    """Play the model in `source` into `output`."""
    check_names([output], [source, edits], plot)
    encoding, model = Encoding(bits, output_gain_db), _changed(source, edits, transform)
    like = Description(model.rate if rate is None else check_rate(rate), model.channels, None)
    _play(model, output, like, interpolation, encoding)
    draw_partials(model, None, plot)
    return _model_report(source, output, model)


def convert_file(
    source: FilePath,
    output: FilePath,
    *,
    edits: FilePath | None = None,
    transform: Callable[[Model], Model] | None = None,
) -> ModelReport:
    check_outputs([output], [source, edits])
    model_format(output)
    model = _changed(source, edits, transform)
    model.save(output)
    return _model_report(source, output, model)


def model_in(
    path: FilePath, track: int | None = None, denoise: bool = False, noise: Noise = None, compact: bool = False
) -> Model:
    """Load a model, or analyse a recording."""
    if as_path(path).suffix.lower() in FORMATS:
        if denoise or noise is not None:
            raise InputError(f"{path}: is a model, and hiss can only be told from music in a recording; denoise that")
        return load(path)
    with open_audio(path, track) as file:
        return model_of_recording(file, Settings(compact=compact), _hiss(file, path, denoise, noise))


def plot_file(
    source: FilePath, output: FilePath, *, audio: FilePath | None, scale: str, color: str | None, track: int | None
) -> ModelReport:
    """Draw a model over `audio`, or a recording's partials over itself."""
    from ..plot import model_figure

    check_names([], [source, audio], output)
    own = audio is None and as_path(source).suffix.lower() not in FORMATS
    with open_audio(audio or source, track) if audio or own else nullcontext() as sound:
        model = model_of_recording(sound, Settings()) if sound and own else model_in(source, track)
        save_picture(model_figure(model, sound, scale, color), output)
    return _model_report(source, output, model)
