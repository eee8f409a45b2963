"""The job that analyses a recording and synthesises its model into another audio file.

A plain stretch or transposition needs no model, and is handed to the phase vocoder in `stretching.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..analysis.settings import Settings
from ..dsp.windows import WindowSpec
from ..errors import InputError
from ..io.audio.description import Description
from ..io.audio.multiple_outputs import create_audio_files
from ..io.audio.reading import AudioFile, open_audio
from ..io.audio.writing import SampleEncoding, audio_suffix
from ..io.paths import FilePath
from ..model import Model
from ..tracking.matchers import Matcher
from ..transform.timing import Stretch
from .analysis import run_analysis
from .loading import ModelTransform, measure_hiss
from .reports import ResynthReport
from .shared import analysis_report, check_output_paths, draw_partials, noise_file
from .streamed_analysis import StreamedAnalysis
from .synthesis import write_synthesis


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
    matcher: Matcher = Settings.matcher,
    refine: bool = Settings.refine,
    noise_part: bool = Settings.noise_part,
    denoise: bool = False,
    noise: FilePath | tuple[float, float] | None = None,
) -> ResynthReport:
    """Analyse a file and synthesise its partials into another.

    With `stretch`, `transpose` or `keep_formants`, the phase vocoder is used instead, as in `resynth`. It takes neither
    a `transform` nor the options of the analysis. With `compact`, those three change the model, after any `transform`.

    Memory stays bounded, unless a `transform` or a `plot` needs the whole model at once.

    Args:
        source: The audio or video file to read, or "-" for standard input.
        output: The audio file to write, in the format that its suffix names, or "-" for standard output.
        stretch: How many times as long to make it, or a map of (seconds before, seconds after) pairs.
        transpose: Semitones, up to 48 either way.
        keep_formants: Whether to leave the spectral envelope where it was when transposing.
        loop: Whether to keep the whole file a seamless loop, if it has no loop markers of its own.
        residual: An audio file for what the partials leave out.
        transform: A function that takes the `Model` and returns the one to synthesise.
        plot: A .png, .jpg, .svg or .pdf file, for a picture of the partials.
        bits: 16, 24, 32 or "float". By default the input's depth, or else 24.
        output_gain_db: A change of level for all that is written, in dB.
        track: Which sound track to read, from 1. By default the file's own choice.
        compact: Whether to make a small model of sines, transients and noise, as in `analyze`. It has one partial for
            each harmonic of a note, whereas the default model uses many short ones to fit the waveform.
        window: Any window of `scipy.signal.get_window`, such as "hann" or ("kaiser", 8.6).
        window_duration: The window's length in seconds. By default each partial gets the length that suits it.
        min_spacing: The distance in Hz of the closest partials to resolve. It is another way to set that length.
        hop_duration: Seconds between breakpoints.
        max_partials: The most partials that sound at one time. The most audible are kept.
        floor_db: Peaks under this level are ignored. It is in dB relative to the frame's strongest, so it is negative.
        min_duration: Partials shorter than this many seconds, fades included, are dropped.
        matcher: "compiled", or the much slower "networkx", which gives the same partials. Or a function from each
            frame's networkx graph to its matched edges, as `track_peaks` describes.
        refine: Whether to fit the amplitudes and phases to the waveform, by least squares.
        noise_part: Whether to keep the residual in the model, as band energies from which noise is synthesised. This
            is wanted sound, such as breath, unlike the hiss of `denoise` and `noise`.
        denoise: Whether to filter out the recording's hiss first, so that only the music's partials are found.
        noise: A sample of the unwanted hiss alone, as `denoise_file` takes it. It implies `denoise`.

    Returns:
        A `ResynthReport`. With the phase vocoder, its figures on the partials are None, unless a `residual` or a
        `plot` needed an analysis.

    Example:
        >>> additive.resynth_file("data/flute.flac", "out/flute.wav")["signal_to_residual_db"] > 30
        True
    """
    settings = Settings.from_arguments(locals())  # Each setting is taken from the argument of the same name.
    if compact:
        if loop:
            raise InputError("a compact model cannot be kept a seamless loop; leave out compact, or loop")
        transform = partial(_transform_model, transform, stretch, transpose, keep_formants)
    elif stretch is not None or transpose is not None or keep_formants or loop:
        if transform or settings != Settings() or denoise or noise is not None:
            raise InputError(
                "stretch and transpose change the whole sound, and take no transform or analysis options; "
                "to change the partials alone, call Model.stretch or Model.transpose in the transform"
            )
        # On a first run, spare cores compile the vocoder's kernels if its module has been imported. Importing it only
        # here spares them that work in a job that does not use the vocoder.
        from .stretching import stretch_file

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
    check_output_paths([output, residual], [source, noise_file(noise)], plot)
    audio_suffix(output)  # This refuses an unknown suffix before the work begins.
    encoding = SampleEncoding(bits, output_gain_db)
    # The analysis synthesises the partials as it goes. If nothing is changed or added, that sound is the output.
    sines_output = None if transform or settings.noise_part else output
    with open_audio(source, track) as file:
        with create_audio_files(
            [sines_output, residual], file.description, file.length, encoding
        ) as write_sines_and_residual:
            hiss = measure_hiss(file, source, denoise, noise)
            keep_partials = bool(transform or plot)
            analysis = run_analysis(file, settings, hiss, write_sines_and_residual, keep_partials=keep_partials)
            if transform:
                model = transform(analysis.model())
                write_synthesis(model, output, _output_description(model, file), "cubic", encoding)
            elif settings.noise_part and isinstance(analysis, StreamedAnalysis):
                with create_audio_files([output], file.description, file.length, encoding) as write_output:
                    for block in analysis.synthesize_with_noise():
                        write_output(block)
        if plot and transform:
            draw_partials(model, None, plot)  # A changed model does not match the recording's spectrogram.
        elif plot:
            draw_partials(analysis.model(), file, plot)
    return {**analysis_report(source, output, file, analysis), "engine": "partials"}


def _transform_model(
    transform: ModelTransform | None,
    stretch: Stretch | None,
    transpose: float | None,
    keep_formants: bool,
    model: Model,
) -> Model:
    """Apply any transform to a model, then any transposition, and then any stretch."""
    if transform:
        model = transform(model)
    if transpose is not None:
        model = model.transpose(transpose, keep_formants=keep_formants)
    if stretch is not None:
        model = model.stretch(stretch)
    return model


def _output_description(model: Model, file: AudioFile) -> Description:
    """Return the input's format and metadata, with its key and its markers changed as the model was changed."""
    description = file.description.transposed(model.semitones)
    for old_times, new_times in model.stretches:
        if new_times[0] > new_times[-1]:  # The sound was reversed, so a cue would mark the end of what it began.
            return description.without_times()
        description = description.retimed(partial(np.interp, xp=old_times, fp=new_times))
    return description
