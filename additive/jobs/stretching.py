"""The job that stretches or transposes a recording with the phase vocoder."""

from ..errors import warn
from ..io.audio.loops import forward_loops
from ..io.audio.multiple_outputs import create_audio_files
from ..io.audio.reading import open_audio
from ..io.audio.writing import SampleEncoding, audio_suffix
from ..io.paths import FilePath
from ..transform.timing import Stretch
from ..vocoder.stretching import make_vocoder
from .reports import ResynthReport
from .shared import analysis_report, check_output_paths, draw_partials


def stretch_file(
    source: FilePath,
    output: FilePath,
    *,
    stretch: Stretch | None = None,
    transpose: float | None = None,
    keep_formants: bool = False,
    loop: bool = False,
    residual: FilePath | None = None,
    plot: FilePath | None = None,
    report_partials: bool = False,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    track: int | None = None,
) -> ResynthReport:
    """Stretch or transpose a recording with the phase vocoder, and keep its markers and its first loop.

    The options are as in `resynth_file`. The vocoder needs no partials, so the recording is analysed only for a
    `residual`, for a `plot`, or if `report_partials` asks for their count and fit in the report.
    """
    check_output_paths([output, residual], [source], plot)
    audio_suffix(output)  # This refuses an unknown suffix before the work begins.
    encoding = SampleEncoding(bits, output_gain_db)
    analysis = None
    with open_audio(source, track) as file:
        loops = forward_loops(file.description.chunks, file.length)  # Each is its (start, stop), in samples.
        if loop and not loops:
            loops = [(0, file.length)]
        stretched = make_vocoder(file, stretch, transpose, keep_formants, loops[0] if loops else None)
        if len(loops) > 1:
            warn(f"{source}: marks {len(loops)} loops, and only the first is kept seamless")

        keeps_timing = stretched.length == file.length and stretched.time_map.changes_nothing
        description = file.description if keeps_timing else file.description.retimed(stretched.output_time)
        with create_audio_files([output], description.transposed(transpose or 0), stretched.length, encoding) as write:
            for block in stretched.blocks():
                write(block)

        if residual or plot or report_partials:
            # These are imported only when they are needed, so that a plain stretch starts quickly.
            from ..analysis.settings import Settings
            from .streamed_analysis import StreamedAnalysis

            # Each block comes as the partials' sound and the residual. Only the second has a file.
            with create_audio_files([None, residual], file.description, file.length, encoding) as write:
                analysis = StreamedAnalysis(file, Settings(), write, keep_partials=bool(plot))
        if analysis and plot:
            model = analysis.model().transpose(transpose or 0, keep_formants=keep_formants)
            draw_partials(model.stretch(1 if stretch is None else stretch), None, plot)
    return {**analysis_report(source, output, file, analysis), "engine": "vocoder"}
