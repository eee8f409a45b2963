"""The plan of a batch: which files it reads, and where the output of each one goes.

The outputs repeat the folder tree of the inputs. For example, `tapes/a.flac` and `tapes/live/b.mp3`, written into
`out`, give `out/a.flac` and `out/live/b.wav`.
"""

import itertools
import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..io.audio.formats import FORMATS, LOSSY, VIDEO
from ..io.audio.writing import audio_suffix
from ..io.partials.formats import check_model_output
from ..io.paths import check_outputs, file_identity, is_standard_stream, safe_names
from .tasks import Job, Task

# These formats can be read, besides those that can also be written.
_READ_ONLY_AUDIO = "aac ac3 aifc alac amr ape bwf m4b mka mp2 oga rf64 snd tta wave wma wv"
_READ_ONLY_VIDEO = "3gp avi m4v mpeg mpg wmv"
_RECORDING_SUFFIXES = {*FORMATS, *(f".{name}" for name in f"{_READ_ONLY_AUDIO} {_READ_ONLY_VIDEO}".split())}
_LOSSLESS_SUFFIXES = FORMATS.keys() - {*LOSSY, *VIDEO}


def plan(
    job: Job, inputs: list[Path], output: Path, suffix: str | None, arguments: dict[str, Any], other_inputs: list[Path]
) -> list[Task]:
    """Return one task for each recording among `inputs`, or raise `InputError` if an output could overwrite an input.

    Args:
        job: What to do with each recording.
        inputs: Files, and folders to search for recordings.
        output: The folder for the outputs.
        suffix: The outputs' suffix, such as ".flac". None chooses it from the job and from each input.
        arguments: The job's keyword arguments. "removed" names a second folder, for what restoration takes out.
        other_inputs: Further files that the job reads, such as a noise sample.
    """
    removed_folder = arguments.get("removed")
    output_folders = {"--midi" if job is Job.NOTES else "-o": output}
    if removed_folder:
        output_folders["--removed"] = removed_folder
    for flag, folder in output_folders.items():
        _check_is_folder(folder, flag)
    if suffix:
        check_suffix = check_model_output if job is Job.ANALYZE else audio_suffix
        check_suffix(f"output{suffix}")

    recordings = _expand_folders(inputs, list(output_folders.values()))
    input_folders = [path if path.is_dir() else path.parent for path in inputs]
    # A file that was named twice has one relative path, and so is done once.
    sources = dict(zip(relative_paths(recordings, input_folders), recordings, strict=True))
    if not sources:
        raise InputError(f"{inputs[0]}: holds no audio or video files")

    names = _output_names(job, list(sources), suffix)
    outputs = {sources[relative]: output / name for relative, name in names.items()}
    removed_outputs = {}
    if removed_folder:
        removed_outputs = {sources[relative]: removed_folder / name for relative, name in names.items()}
    check_outputs([*outputs.values(), *removed_outputs.values()], [*sources.values(), *other_inputs])
    if job is Job.SEPARATE:
        _check_stem_folders(list(outputs.values()), recordings)

    tasks = []
    for source in sorted(outputs):
        file_arguments = {"removed": removed_outputs[source]} if removed_folder else {}
        tasks.append(Task(job, source, outputs[source], arguments | file_arguments))
    return tasks


def _check_is_folder(path: Path, flag: str) -> None:
    """Refuse a path that is a file or standard output, or whose suffix shows that a file was meant."""
    named_like_file = path.suffix.lower() in {*_RECORDING_SUFFIXES, ".mid"} and not path.is_dir()
    if path.is_file() or is_standard_stream(path) or named_like_file:
        raise InputError(f"{path}: with several inputs, {flag} must name a folder")


def _check_stem_folders(stem_folders: list[Path], recordings: list[Path]) -> None:
    """Refuse to write stems into a folder that holds inputs, since the stems' names are not known in advance."""
    input_folders = {file_identity(recording.parent) for recording in recordings}
    for folder in stem_folders:
        if file_identity(folder) in input_folders:
            raise InputError(f"{folder}: holds inputs, which stems could overwrite; choose another output folder")


def _expand_folders(inputs: list[Path], output_folders: list[Path]) -> list[Path]:
    """Return the inputs, with each folder replaced by the recordings in it."""
    recordings: list[Path] = []
    for path in inputs:
        recordings += _find_recordings(path, output_folders) if path.is_dir() else [path]
    return recordings


def _find_recordings(folder: Path, output_folders: list[Path]) -> Iterator[Path]:
    """Yield the audio and video files under a folder, but none that is hidden or lies in an output folder."""
    skipped = set(map(file_identity, output_folders))

    def warn_of(error: OSError) -> None:
        warn(f"{error.filename}: {error.strerror}")

    for parent, subfolders, files in os.walk(folder, onerror=warn_of):
        # os.walk enters only the subfolders that remain in this list.
        subfolders[:] = sorted(
            name for name in subfolders if not name.startswith(".") and file_identity(Path(parent, name)) not in skipped
        )
        for name in sorted(files):
            if not name.startswith(".") and Path(name).suffix.lower() in _RECORDING_SUFFIXES:
                yield Path(parent, name)


def relative_paths(files: list[Path], folders: list[Path]) -> list[Path]:
    """Return each file's path relative to the deepest folder that contains all of `folders`.

    Two Windows drives have no folder in common. Each path then starts with a folder that is named after its drive.
    """

    def drive_of(path: Path) -> str:
        return os.path.splitdrive(os.path.abspath(path))[0].upper()

    drives = sorted(set(map(drive_of, folders)))
    prefixes = dict(zip(drives, safe_names(drives) if len(drives) > 1 else [""], strict=True))
    common_folders = {
        drive: os.path.commonpath([os.path.abspath(folder) for folder in folders if drive_of(folder) == drive])
        for drive in drives
    }
    return [Path(prefixes[drive_of(file)], os.path.relpath(file, common_folders[drive_of(file)])) for file in files]


def _output_names(job: Job, sources: list[Path], suffix: str | None) -> dict[Path, Path]:
    """Return the relative path of the output for the relative path of each source.

    No two outputs get the same name, even on a file system that ignores case, and none gets the name of a folder that
    another output needs.
    """

    def changes_suffix(source: Path) -> bool:
        return _output_suffix(job, source, suffix) != source.suffix

    taken = {_case_insensitive_key(folder) for source in sources for folder in source.parents}
    names = {}
    # The files that keep their suffix go first, so that they also keep their names.
    for source in sorted(sources, key=lambda source: (changes_suffix(source), source)):
        candidates = _candidate_names(source, _output_suffix(job, source, suffix))
        names[source] = next(name for name in candidates if _case_insensitive_key(name) not in taken)
        taken.add(_case_insensitive_key(names[source]))
    return names


def _candidate_names(source: Path, suffix: str) -> Iterator[Path]:
    """Yield the names to try for an output. For a.mp3 they are a.wav, a.mp3.wav, a.mp3_2.wav, a.mp3_3.wav and so on."""
    yield source.with_name(source.stem + suffix)
    yield source.with_name(source.name + suffix)
    for number in itertools.count(2):
        yield source.with_name(f"{source.name}_{number}{suffix}")


def _output_suffix(job: Job, source: Path, requested: str | None) -> str:
    """Return the suffix of a source's output. It is empty for a separation, whose output is a folder of stems."""
    if job is Job.SEPARATE:
        return ""
    if job is Job.NOTES:
        return ".mid"
    if requested:
        return requested
    if job is Job.ANALYZE:
        return ".npz"
    # Compressing again would lose more each time, so lossy input comes out as WAV.
    return source.suffix if source.suffix.lower() in _LOSSLESS_SUFFIXES else ".wav"


def _case_insensitive_key(path: Path) -> str:
    """Return a key that is equal for paths which differ only in case or in how their accents are encoded."""
    return unicodedata.normalize("NFC", str(path)).casefold()
