"""The jobs that remix a file, or separate it into one file for each source.

Each works either from a fresh separation, or from an edits file that the editor saved.

As in every job, the argument `source` is the input file. Everywhere else here, a source is one voice or instrument in
the mix. The last stem, which is named "rest", is the residual of the separation: the mix minus all sources.
"""

from __future__ import annotations

from pathlib import Path

from ..edits.document import read_edits
from ..edits.exporting import export_mix, export_notes, export_stems, prepare_mixdown, stem_paths
from ..errors import InputError
from ..io.audio.description import DescribedRecording
from ..io.audio.multiple_outputs import create_audio_files
from ..io.audio.reading import open_audio
from ..io.audio.writing import SampleEncoding, audio_suffix
from ..io.partials.formats import model_format
from ..io.paths import FilePath, as_path, is_standard_stream
from ..model import Model
from ..sources.finding.specification import RESIDUAL_NAME, Guides, Sources, SourceSpecification
from ..sources.remixing import Gains, parse_gains, remix_blocks, sources_named_in
from ..sources.separation import Separation, source_model, stems_and_residual
from ..sources.summary import LeadKind, SourceSummary
from .reports import RemixReport, SeparateReport, StemRow
from .shared import base_report, check_comparison, check_output_paths, draw_comparison, draw_partials


def _refuse_options_with_edits(*conflicting_options: object) -> None:
    """Raise `InputError` if any of the options that an edits file replaces was given too."""
    if any(option is not None for option in conflicting_options):
        raise InputError("an edits file names its own sources and gains; give nothing with it but its guides")


def _guide_specification(guides: Guides | None, mix_path: FilePath) -> SourceSpecification | None:
    """Return the source specification for the guide stems, if there are any. An edits file holds only their names."""
    return None if guides is None else SourceSpecification(guides=guides, mix_path=mix_path)


def remix_file(
    source: FilePath,
    output: FilePath,
    gains: Gains | None = None,
    *,
    edits: FilePath | None = None,
    lead: LeadKind | None = None,
    sources: Sources | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: FilePath | None = None,
    guides: Guides | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    track: int | None = None,
) -> RemixReport:
    """Run `remix` from file to file, in bounded memory. Give either `gains` or `edits`.

    The gains may name "lead" (the singer or solo line), "bass", "drums", and "rest", which is all but the lead and the
    named parts. For other sources, give one of `sources`, `score`, `pitch` and `guides`.

    Args:
        source: The audio or video file to read, or "-" for standard input.
        output: The audio file to write, in the format that its suffix names, or "-" for standard output.
        gains: From a source's name or number to dB or "mute", to (dB, start, stop) with times in seconds, or to a list
            of those.
        edits: The edits file that the editor saved, which names its own sources and gains.
        lead: "voice" or "instrument". By default the lead is the voice if there is one, or else the melody instrument.
        sources: A list of "lead", "bass" and "drums"; or a number of pitched parts, up to 8, with "part 1" highest.
        score: A MIDI or MusicXML file, which names the parts.
        align: Whether to fit the score's times to the recording, or else trust them.
        pitch: A text file with the lead's pitch curve, in seconds and Hz.
        guides: Rough stems by name, as arrays, (array, rate) pairs or files; or the folder that a separator wrote.
        plot: A .png, .jpg, .svg or .pdf file, for spectrograms before and after.
        bits: 16, 24, 32 or "float". By default the input's depth, or else 24.
        output_gain_db: A change of level for all that is written, in dB.
        track: Which sound track to read, from 1. By default the file's own choice.

    Returns:
        A `RemixReport`.

    Example:
        >>> report = additive.remix_file("data/song.flac", "out/louder.wav", {"lead": +6})
        >>> [source["name"] for source in report["sources"]]
        ['lead', 'rest']
    """
    check_output_paths([output], [source, score, pitch, edits], plot)
    check_comparison(output, plot)
    if gains is None and edits is None:
        raise InputError("give either gains, or an edits file, which names its own sources and gains")
    if edits is not None:
        audio_suffix(output)
        _refuse_options_with_edits(gains, sources, score, pitch, lead)
        guide_specification = _guide_specification(guides, source)
        check_output_paths([output], guide_specification.files if guide_specification else [], plot)
        with open_audio(source, track) as file:
            mixdown = prepare_mixdown(file, source, read_edits(edits, file), guide_specification)
            export_mix(mixdown, file, output, SampleEncoding(bits, output_gain_db))
            draw_comparison(file, output, plot)
        return {**base_report(source, output, file), "sources": mixdown.decomposition.summary}
    encoding = SampleEncoding(bits, output_gain_db)
    if all(argument is None for argument in (sources, score, pitch, guides)):
        sources = sources_named_in(gains or {})
    specification = SourceSpecification(
        sources=sources, score=score, align=align, pitch=pitch, guides=guides, lead=lead, mix_path=source
    )
    check_output_paths([output], specification.files, plot)
    with open_audio(source, track) as file:
        with create_audio_files([output], file.description, file.length, encoding) as write:
            source_gains = parse_gains(gains or {}, specification, file.length / file.rate)
            separation = Separation(file, specification)
            for block in remix_blocks(separation, source_gains, file.rate):
                write(block)
        draw_comparison(file, output, plot)
    return {**base_report(source, output, file), "sources": separation.summary()}


def separate_file(
    source: FilePath,
    folder: FilePath,
    *,
    edits: FilePath | None = None,
    lead: LeadKind | None = None,
    sources: Sources | None = None,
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
) -> SeparateReport:
    """Run `separate` from a file into a folder, with one file for each source, in bounded memory.

    By default the one source is "lead", the singer or solo line. To name others, give one of `sources`, `score`,
    `pitch` and `guides`.

    Args:
        source: The audio or video file to read, or "-" for standard input.
        folder: Where to write the sources. It is made if need be.
        edits: The edits file that the editor saved. The stems are then its sources, with its edits but not its faders.
        lead: "voice" or "instrument". By default the lead is the voice if there is one, or else the melody instrument.
        sources: A list of "lead", "bass" and "drums"; or a number of pitched parts, up to 8, with "part 1" highest.
        score: A MIDI or MusicXML file, which names the parts.
        align: Whether to fit the score's times to the recording, or else trust them.
        pitch: A text file with the lead's pitch curve, in seconds and Hz.
        guides: Rough stems by name, as arrays, (array, rate) pairs or files; or the folder that a separator wrote.
        midi: A MIDI file for the notes that were found.
        model: A model file for the partials, labelled by source.
        plot: A .png, .jpg, .svg or .pdf file, for a picture of the partials, coloured by source.
        suffix: The stems' file suffix, such as ".flac", which sets their format.
        bits: 16, 24, 32 or "float". By default the input's depth, or else 24.
        output_gain_db: A change of level for all that is written, in dB.
        track: Which sound track to read, from 1. By default the file's own choice.

    Returns:
        A `SeparateReport`.

    Example:
        >>> report = additive.separate_file("data/quartet.flac", "out/parts", score="data/quartet.mid")
        >>> [source["name"] for source in report["sources"]]
        ['violin', 'clarinet', 'horn', 'bassoon', 'rest']
    """
    encoding = SampleEncoding(bits, output_gain_db)
    specification = SourceSpecification(
        sources=sources, score=score, align=align, pitch=pitch, guides=guides, lead=lead, mix_path=source
    )
    if edits:
        _refuse_options_with_edits(sources, score, pitch, lead)
    if is_standard_stream(folder):
        raise InputError("the sources are several files, so they cannot go to standard output; name a folder")
    if model is not None:
        model_format(model)
    with open_audio(source, track) as file:
        saved_edits = None if edits is None else read_edits(edits, file)
        names = saved_edits.names if saved_edits else [*specification.names, RESIDUAL_NAME]
        paths = stem_paths(names, as_path(folder), suffix)
        check_output_paths([*paths, midi, model], [source, score, pitch, edits, *specification.files], plot)
        if saved_edits:
            mixdown = prepare_mixdown(file, source, saved_edits, _guide_specification(guides, source))
            export_stems(mixdown, file, paths, encoding)
            summaries = mixdown.decomposition.summary
            if midi is not None:
                export_notes(mixdown, midi)
        else:
            summaries = _write_separation(file, specification, paths, encoding, midi)
        if model or plot:
            labelled = Model.merge(*(_stem_model(path, name) for path, name in zip(paths, names, strict=True)))
            if model:
                labelled.save(model)
            draw_partials(labelled, file, plot)
    stems: list[StemRow] = [{**summary, "file": str(path)} for summary, path in zip(summaries, paths, strict=True)]
    return {**base_report(source, folder, file), "sources": stems}


def _write_separation(
    file: DescribedRecording,
    specification: SourceSpecification,
    paths: list[Path],
    encoding: SampleEncoding,
    midi: FilePath | None,
) -> list[SourceSummary]:
    """Separate a file, write each stem to its path and the notes to `midi`, and return a summary of each source."""
    # Files appear in the reverse of the order in which they were opened. The paths are reversed so that the stem
    # named "rest" appears last: a batch takes that file as the sign that all stems are written.
    with create_audio_files(paths[::-1], file.description, file.length, encoding) as write:
        separation = Separation(file, specification)
        for block in separation.blocks():
            write(*stems_and_residual(block)[::-1])
    if midi is not None:
        from ..io.scores.midi_writing import write_notes

        write_notes(dict(zip(specification.names, separation.parts, strict=True)), midi)
    return separation.summary()


def _stem_model(path: FilePath, name: str) -> Model:
    """Analyse a stem's file, and return its partials labelled with `name`."""
    with open_audio(path) as stem:
        return source_model(stem, name)
