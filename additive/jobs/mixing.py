"""Remixing and separating from file to file."""

from ..edits.document import read_edits
from ..edits.mixdown import Mixdown, export, hiss_of
from ..edits.parts import Parts
from ..errors import InputError
from ..io.audio.reading import open_audio
from ..io.audio.writing import Encoding, audio_suffix
from ..io.partials.formats import model_format
from ..io.paths import FilePath, as_path, blaming, is_standard, safe_names
from ..model import Model
from ..sources.naming import REST, Guides, Naming
from ..sources.remixing import Gains, read_gains, remixed
from ..sources.separation import Separation, source_model, with_rest
from ..transform.combination import merge
from .shared import Report, check_comparison, check_names, draw_comparison, draw_partials, report_of, writing


def _apply_edits(
    source: FilePath, output: FilePath, path: FilePath, encoding: Encoding, plot: FilePath | None, track: int | None
) -> Report:
    audio_suffix(output)
    with open_audio(source, track) as file:
        edits = read_edits(path, file)
        with blaming(source):
            parts = Parts(file, edits.naming)
        export(Mixdown(parts, edits, hiss_of(file) if edits.denoise_db else None), file, output, encoding)
        draw_comparison(file, output, plot)
    return report_of(source, output, file, sources=parts.summary)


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
    guides: Guides | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    track: int | None = None,
) -> Report:
    """`remix` from file to file. Give either `gains`, or the `edits` file that the editor saved."""
    check_names([output], [source, score, pitch, edits], plot)
    check_comparison(output, plot)
    if (gains is None) == (edits is None) or (
        edits and any(way is not None for way in (sources, score, pitch, guides))
    ):
        raise InputError("give either gains, or an edits file, which names its own sources and gains")
    if edits is not None:
        return _apply_edits(source, output, edits, Encoding(bits, output_gain_db), plot, track)
    encoding, naming = Encoding(bits, output_gain_db), Naming(sources, score, align, pitch, guides, source)
    check_names([output], naming.files, plot)
    with open_audio(source, track) as file:
        with writing([output], file.description, file.length, encoding) as write:
            changes = read_gains(gains or {}, naming, file.length / file.rate)
            separation = Separation(file, naming)
            for block in separation.blocks():
                write(remixed(block, changes, file.rate))
        draw_comparison(file, output, plot)
    return report_of(source, output, file, sources=separation.summary())


def separate_file(
    source: FilePath,
    folder: FilePath,
    *,
    sources: int | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: FilePath | None = None,
    guides: Guides | None = None,
    midi: FilePath | None = None,
    model: FilePath | None = None,
    plot: FilePath | None = None,
    suffix: str = ".wav",
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    track: int | None = None,
) -> Report:
    """`separate` from a file into a folder, one file a source.

    `midi` gets the notes that were found, and `model` the partials, labelled by source.
    """
    encoding, naming = Encoding(bits, output_gain_db), Naming(sources, score, align, pitch, guides, source)
    if is_standard(folder):
        raise InputError("the sources are several files, so they cannot go to standard output; name a folder")
    paths = [as_path(folder) / f"{name}.{suffix.lstrip('.')}" for name in safe_names([*naming.names, REST])]
    check_names([*paths, midi, model], [source, score, pitch, *naming.files], plot)
    if model is not None:
        model_format(model)
    with open_audio(source, track) as file:
        # The first file opened is the last to appear, so the rest marks a finished folder.
        with writing(paths[::-1], file.description, file.length, encoding) as write:
            separation = Separation(file, naming)
            for block in separation.blocks():
                write(*with_rest(block)[::-1])
        if midi is not None:
            from ..io.scores.midi import write_notes

            write_notes(dict(zip(naming.names, separation.parts, strict=True)), midi)
        if model or plot:
            labelled = merge([_stem_model(path, name) for path, name in zip(paths, [*naming.names, REST], strict=True)])
            if model:
                labelled.save(model)
            draw_partials(labelled, file, plot)
    summary = [row | {"file": str(path)} for row, path in zip(separation.summary(), paths, strict=True)]
    return report_of(source, folder, file, sources=summary)


def _stem_model(path: FilePath, name: str) -> Model:
    with open_audio(path) as stem:
        return source_model(stem, name)
