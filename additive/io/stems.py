"""Finding the stems that a separator wrote into a folder."""

import re
from pathlib import Path

from ..errors import InputError
from .audio.formats import FORMATS

_UVR = re.compile(r"(?:\d+_)?(?P<song>.*)_\((?P<name>[^()]+)\)[^()]*")  # 1_song_(Vocals), with any model's name after


def stems_in(folder: Path, song: str | None) -> dict[str, Path]:
    """Each stem by its name in lower case. `song` is the recording's file name without its suffix, if it has one.

    Demucs and Spleeter write FOLDER/[MODEL/]SONG/vocals.wav, and UVR writes FOLDER/1_SONG_(Vocals).wav.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; give the one that the separator wrote, or name each guide")
    below = [
        path for pattern in ("*", "*/*") for path in sorted(folder.glob(pattern)) if path.name == song and path.is_dir()
    ]
    if len(below) > 1:
        raise InputError(f"{folder}: holds several sets of stems for {song}; choose {' or '.join(map(str, below))}")
    files = [
        path
        for path in sorted((below or [folder])[0].iterdir())
        if path.suffix.lower() in FORMATS and path.name[0] != "."
    ]
    labelled = [(match, path) for path in files if (match := _UVR.fullmatch(path.stem))]
    if len({match["song"] for match, _ in labelled}) > 1:
        labelled, files = [(match, path) for match, path in labelled if match["song"] == song], []
    named = [(match["name"], path) for match, path in labelled]
    named = named or [(path.stem, path) for path in files if path.stem not in (song, "mixture", "rest")]
    stems = {name.lower(): path for name, path in named}
    if not stems:
        raise InputError(f"{folder}: holds no stems{f' of {song}' if song else ''}")
    if len(stems) < len(named):
        raise InputError(f"{folder}: holds two stems of one name; remove one, or name each guide")
    return stems
