"""Which files a batch reads, and where each one's output goes."""

import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..io.audio.formats import FORMATS, LOSSY, VIDEO
from ..io.audio.writing import audio_suffix
from ..io.partials.formats import model_format
from ..io.paths import check_outputs, identity, is_standard, safe_names
from .tasks import Job, Task

_OTHER_SOUND = "aac ac3 aifc alac amr ape bwf m4b mka mp2 oga rf64 snd tta wave wma wv"
_OTHER_VIDEO = "3gp avi m4v mpeg mpg wmv"
MEDIA = {*FORMATS, *(f".{name}" for name in f"{_OTHER_SOUND} {_OTHER_VIDEO}".split())}


def _recordings(folder: Path, outputs: list[Path]) -> Iterator[Path]:
    """Hidden files are left out, and so is an output folder that lies within."""
    skipped = set(map(identity, outputs))
    for parent, folders, names in os.walk(folder, onerror=lambda error: warn(f"{error.filename}: {error.strerror}")):
        folders[:] = sorted(n for n in folders if n[0] != "." and identity(Path(parent, n)) not in skipped)
        yield from (Path(parent, n) for n in sorted(names) if n[0] != "." and Path(n).suffix.lower() in MEDIA)


def _output_suffix(job: Job, source: Path, asked: str | None) -> str:
    if job is Job.SEPARATE:
        return ""
    if job is Job.NOTES:
        return ".mid"
    if job is Job.ANALYZE:
        return asked or ".npz"
    # Compressing again would lose more each time, so lossy input comes out as WAV.
    return asked or (source.suffix if source.suffix.lower() in FORMATS.keys() - {*LOSSY, *VIDEO} else ".wav")


def _places(files: list[Path], folders: list[Path]) -> list[Path]:
    """Each file's path from what `folders` have in common. Drives have nothing in common, so each gets a folder."""

    def drive_of(path: Path) -> str:
        return os.path.splitdrive(os.path.abspath(path))[0].upper()

    drives = sorted(set(map(drive_of, folders)))
    names = dict(zip(drives, safe_names(drives) if len(drives) > 1 else [""], strict=True))
    bases = {d: os.path.commonpath([os.path.abspath(f) for f in folders if drive_of(f) == d]) for d in drives}
    return [Path(names[drive_of(file)], os.path.relpath(file, bases[drive_of(file)])) for file in files]


def plan(
    job: Job, inputs: list[Path], output: Path, suffix: str | None, arguments: dict[str, Any], other_inputs: list[Path]
) -> list[Task]:
    """Mirror the inputs' tree, from the folder that they have in common, under `output`, and under any `removed`."""
    removed = arguments.get("removed")
    roots = {"--midi" if job is Job.NOTES else "-o": output} | ({"--removed": removed} if removed else {})
    for flag, root in roots.items():
        if root.is_file() or is_standard(root) or (root.suffix.lower() in {*MEDIA, ".mid"} and not root.is_dir()):
            raise InputError(f"{root}: with several inputs, {flag} must name a folder")
    if suffix:
        (model_format if job is Job.ANALYZE else audio_suffix)(f"output{suffix}")
    found = [
        source for path in inputs for source in (_recordings(path, [*roots.values()]) if path.is_dir() else [path])
    ]
    sources = dict(zip(_places(found, [path if path.is_dir() else path.parent for path in inputs]), found, strict=True))
    if not sources:
        raise InputError(f"{inputs[0]}: holds no audio or video files")
    # No output may be another's name in a different case, or a folder that another needs.
    taken = {_folded(folder) for place in sources for folder in place.parents}
    outputs = {}
    # A file that keeps its name has the first claim to it.
    for place in sorted(sources, key=lambda place: (_output_suffix(job, place, suffix) != place.suffix, place)):
        ending = _output_suffix(job, place, suffix)
        target, copies = place.with_name(place.stem + ending), 1
        while _folded(target) in taken:
            target, copies = place.with_name(place.name + f"_{copies}" * (copies > 1) + ending), copies + 1
        taken.add(_folded(target))
        outputs[sources[place]] = output / target
    sides = {source: removed / path.relative_to(output) for source, path in outputs.items()} if removed else {}
    check_outputs([*outputs.values(), *sides.values()], [*sources.values(), *other_inputs])
    if job is Job.SEPARATE and (shared := set(map(identity, outputs.values())) & {identity(s.parent) for s in found}):
        folder = next(path for path in outputs.values() if identity(path) in shared)
        raise InputError(f"{folder}: holds inputs, which stems could overwrite; choose another output folder")
    return [
        Task(job, source, outputs[source], arguments | ({"removed": sides[source]} if sides else {}))
        for source in sorted(outputs)
    ]


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFC", str(path)).casefold()
