"""The job that analyses a recording and saves its model."""

from __future__ import annotations

from ..analysis.settings import Settings
from ..dsp.windows import WindowSpec
from ..io.audio.reading import AudioFile, open_audio
from ..io.partials.formats import check_model_output
from ..io.paths import FilePath, as_path
from ..noise.floor import NoiseFloor
from ..tracking.matchers import Matcher
from .compact_analysis import CompactAnalysis
from .loading import measure_hiss
from .reports import AnalysisReport
from .shared import analysis_report, check_output_paths, draw_partials, noise_file
from .streamed_analysis import BlockHandler, StreamedAnalysis


def run_analysis(
    file: AudioFile,
    settings: Settings,
    hiss: NoiseFloor | None,
    on_block: BlockHandler | None = None,
    *,
    keep_partials: bool,
    on_disk: bool = False,
) -> StreamedAnalysis | CompactAnalysis:
    """Run the default or the compact analysis, as `settings` says. The arguments are those of `StreamedAnalysis`."""
    if settings.compact:
        return CompactAnalysis(file, on_block, hiss=hiss)
    return StreamedAnalysis(file, settings, on_block, hiss=hiss, keep_partials=keep_partials, on_disk=on_disk)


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
    matcher: Matcher = Settings.matcher,
    refine: bool = Settings.refine,
    noise_part: bool = Settings.noise_part,
    denoise: bool = False,
    noise: FilePath | tuple[float, float] | None = None,
) -> AnalysisReport:
    """Analyse a file and save its model. Memory stays bounded if the output is .npz and there is no `plot`.

    Args:
        source: The audio or video file to read, or "-" for standard input.
        output: The model file to write: .npz, .sdif, .ats, .txt (SPEAR) or .csv.
        plot: A .png, .jpg, .svg or .pdf file, for a picture of the partials.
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
        An `AnalysisReport`.

    Example:
        >>> report = additive.analyze_file("data/piano.flac", "out/piano.npz", max_partials=40)
        >>> report["partials"] == len(additive.load("out/piano.npz").partials)
        True
    """
    check_output_paths([output], [source, noise_file(noise)], plot)
    check_model_output(output)  # This refuses an unknown suffix before the work begins.
    settings = Settings.from_arguments(locals())  # Each setting is taken from the argument of the same name.
    # An .npz file stores one partial after another, so it can be copied from temporary files. The other formats, and
    # a picture, need the whole model in memory.
    on_disk = as_path(output).suffix.lower() == ".npz" and not plot
    with open_audio(source, track) as file:
        hiss = measure_hiss(file, source, denoise, noise)
        analysis = run_analysis(file, settings, hiss, keep_partials=True, on_disk=on_disk)
        if on_disk:
            analysis.save_npz(output)
        else:
            model = analysis.model()
            model.save(output)
            # A compact model is drawn over its own noise part, which the recording's spectrogram would replace.
            spectrogram_sound = None if compact else file
            draw_partials(model, spectrogram_sound, plot)
    return analysis_report(source, output, file, analysis)
