"""Stretching and transposing, from file to file."""

from ..errors import warn
from ..io.audio.loops import loops_in
from ..io.audio.reading import open_audio
from ..io.audio.together import writing
from ..io.audio.writing import Encoding, audio_suffix
from ..io.paths import FilePath
from ..transform.timing import Stretch
from ..vocoder.stretching import stretched_of
from .reports import ResynthReport
from .shared import analysis_report, check_names, draw_partials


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
    measure: bool = False,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    track: int | None = None,
) -> ResynthReport:
    """Stretch or transpose the whole sound. With `measure`, report on its partials too."""
    check_names([output, residual], [source], plot)
    audio_suffix(output)
    encoding, analysed = Encoding(bits, output_gain_db), None
    with open_audio(source, track) as file:
        loops = loops_in(file.description.chunks, file.length) or [(0, file.length)] * loop
        stretched = stretched_of(file, stretch, transpose, keep_formants, loops[0] if loops else None)
        if len(loops) > 1:
            warn(f"{source}: marks {len(loops)} loops, and only the first is kept seamless")
        same_times = stretched.length == file.length and stretched.times.changes_nothing
        like = file.description if same_times else file.description.moved(stretched.moved)
        with writing([output], like.transposed(transpose or 0), stretched.length, encoding) as write:
            for block in stretched.blocks():
                write(block)
        if residual or plot or measure:
            from ..analysis.settings import Settings  # only when needed, for a quick start
            from .analysing import Analysed

            with writing([None, residual], file.description, file.length, encoding) as write:
                analysed = Analysed(file, Settings(), write, keep=bool(plot))
        if analysed and plot:
            model = analysed.model().transpose(transpose or 0, keep_formants=keep_formants)
            draw_partials(model.stretch(1 if stretch is None else stretch), None, plot)
    return {**analysis_report(source, output, file, analysed), "engine": "vocoder"}
