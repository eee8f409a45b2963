"""This module finds the stems that a source separation program wrote into a folder."""

import re
from pathlib import Path

from ..errors import InputError
from .audio.formats import FORMATS

# Ultimate Vocal Remover (UVR) names a stem like "1_song_(Vocals)", and may add the name of its model.
_UVR_NAME = re.compile(r"(?:\d+_)?(?P<song>.*)_\((?P<name>[^()]+)\)[^()]*")
# These files are not sources: one is the whole mix, and the other is what additive's own separation leaves over.
_NOT_STEMS = ("mixture", "rest")


def find_stems(folder: Path, song: str | None) -> dict[str, Path]:
    """Return the path of each stem by its name in lower case.

    `song` is the recording's file name without its suffix, if it has one. Demucs and Spleeter write
    FOLDER/[MODEL/]SONG/vocals.wav, and UVR writes FOLDER/1_SONG_(Vocals).wav. The messages call a stem a "guide",
    because the user passes it in to guide a separation.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; give the one that the separator wrote, or name each guide")
    paths = sorted(_song_folder(folder, song).iterdir())
    audio_files = [path for path in paths if path.suffix.lower() in FORMATS and not path.name.startswith(".")]
    named = _name_stems(audio_files, song)
    stems = {name.lower(): path for name, path in named}
    if not stems:
        raise InputError(f"{folder}: holds no stems{f' of {song}' if song else ''}")
    if len(stems) < len(named):
        raise InputError(f"{folder}: holds two stems of one name; remove one, or name each guide")
    return stems


def _song_folder(folder: Path, song: str | None) -> Path:
    """Return the subfolder, up to two levels down, that is named after the song, or else `folder` itself."""
    paths = [*sorted(folder.glob("*")), *sorted(folder.glob("*/*"))]
    matches = [path for path in paths if path.name == song and path.is_dir()]
    if len(matches) > 1:
        raise InputError(f"{folder}: holds several sets of stems for {song}; choose {' or '.join(map(str, matches))}")
    return matches[0] if matches else folder


def _name_stems(files: list[Path], song: str | None) -> list[tuple[str, Path]]:
    """Return the name and path of each file that is a stem. If any file is named in UVR's way, only those count."""
    uvr_files = [(match, path) for path in files if (match := _UVR_NAME.fullmatch(path.stem))]
    if not uvr_files:
        return [(path.stem, path) for path in files if path.stem not in (song, *_NOT_STEMS)]
    has_one_song = len({match["song"] for match, _ in uvr_files}) == 1
    return [(match["name"], path) for match, path in uvr_files if has_one_song or match["song"] == song]
