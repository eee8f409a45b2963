"""This module defines a tag, the names that the formats give to tags, and which tags a job makes wrong."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple, TypeVar

from ....errors import warn

MAX_TAG_BYTES = 32 << 20
MAX_TAGS = 10_000
# ID3 and FLAC give each picture one of these kinds, among others.
OTHER_PICTURE = 0
FRONT_COVER = 3
MP3_SIGNATURES = (b"ID3", b"\xff")  # An MP3 file starts with an ID3 tag, or with the sync bits of its first frame.
INFO_FAMILY = "INFO"  # This is WAV's own list of tags.
# Tags that hold no text get these names, which also appear in warnings.
CHAPTERS = "chapters"
CHAPTER_EXTRAS = "the chapters' links and pictures"
PICTURE = "pictures"
CUE_SHEET = "the cue sheet"  # This and the next are blocks of a FLAC file.
APPLICATION_DATA = "application data"


def _any_of(*patterns: str) -> re.Pattern[str]:
    """Return a regular expression that matches any of the patterns, in any case."""
    return re.compile("|".join(patterns), re.IGNORECASE)


# The next four match the names of tags. An ID3 frame with no common name goes by its code, such as "tlen". ID3's
# embedded objects and private data go by "GEOB" or "PRIV" and then their label.

# These tags describe how the input was encoded. An output has its own, so they are dropped without a warning.
FILE_SPECIFIC_TAGS = _any_of(
    "encoder|duration",
    "major_brand|minor_version|compatible_brands|handler_name|vendor_id",  # MP4's headers
    "itunsmpb|encoding params",  # iTunes's padding and encoder settings
    "tlen|tsiz|tflt",  # ID3's length, size and file type
    "mllt|aspi|seek",  # ID3's tables and offsets for seeking
    "waveformatextensible_.*",  # FLAC's channel mask
    r"(bps|number_of_.*|_statistics_.*)(-\w+)?",  # Matroska's statistics, perhaps with a language
)
# Any change to the sound makes these tags wrong.
LOUDNESS_TAGS = _any_of(
    "replaygain_.*|r128_.*|mp3gain_.*",
    "itunnorm",  # iTunes's Sound Check
    "rva[2d]|rgad",  # ID3's adjustments of volume
    "priv (peakvalue|averagelevel)",  # Windows Media Player's levels
)
# A stretch makes these tags wrong. They hold a tempo, or positions in time.
TIMING_TAGS = _any_of(
    "bpm|fbpm|ibpm|tbpm|tempo",
    "etco|sylt|sytc|poss",  # ID3's timed events, timed lyrics, tempo changes and starting position
    "syncedlyrics|cuesheet",
    f"{CUE_SHEET}|{APPLICATION_DATA}|{CHAPTER_EXTRAS}",
    "(geob )?(serato.*|cuepoints|beatgrid)|(priv )?traktor.*",  # the cues and beat grids of DJ programs
    "loop_?(start|end|length)",
)
# A transposition makes these tags wrong. They hold the musical key.
KEY_TAGS = _any_of("key", "initial[ _]?key", "tkey", "geob key")

# Each row has our name for a tag, which is FFmpeg's where it has one, then its ID3 frame and its MP4 atom.
_NAMES = (
    ("title", "TIT2", "©nam"),
    ("artist", "TPE1", "©ART"),
    ("album_artist", "TPE2", "aART"),
    ("album", "TALB", "©alb"),
    ("composer", "TCOM", "©wrt"),
    ("genre", "TCON", "©gen"),
    ("date", "TDRC", "©day"),
    ("track", "TRCK", "trkn"),
    ("disc", "TPOS", "disk"),
    ("comment", "COMM", "©cmt"),
    ("lyrics", "USLT", "©lyr"),
    ("copyright", "TCOP", "cprt"),
    ("grouping", "TIT1", "©grp"),
    ("compilation", "TCMP", "cpil"),
    ("bpm", "TBPM", "tmpo"),
    ("encoder", "TSSE", "©too"),
    ("encoded_by", "TENC", "©enc"),
    ("sort_name", "TSOT", "sonm"),
    ("sort_artist", "TSOP", "soar"),
    ("sort_album", "TSOA", "soal"),
    ("sort_album_artist", "TSO2", "soaa"),
    ("sort_composer", "TSOC", "soco"),
    ("initialkey", "TKEY", ""),
    ("isrc", "TSRC", ""),
    ("subtitle", "TIT3", ""),
    ("performer", "TPE3", ""),
    ("remixer", "TPE4", ""),
    ("lyricist", "TEXT", ""),
    ("publisher", "TPUB", ""),
    ("language", "TLAN", ""),
    ("media", "TMED", ""),
    ("mood", "TMOO", ""),
    ("originaldate", "TDOR", ""),
    ("discsubtitle", "TSST", ""),
    ("description", "", "desc"),
    ("synopsis", "", "ldes"),
    ("keywords", "", "keyw"),
    ("show", "", "tvsh"),
    ("episode_id", "", "tven"),
    ("network", "", "tvnn"),
    ("season_number", "", "tvsn"),
    ("episode_sort", "", "tves"),
    ("media_type", "", "stik"),
    ("gapless_playback", "", "pgap"),
    ("hd_video", "", "hdvd"),
    ("work", "", "©wrk"),
    ("movementname", "", "©mvn"),
)
FRAMES = {name: frame for name, frame, _ in _NAMES if frame}
ATOMS = {name: atom for name, _, atom in _NAMES if atom}
# FFmpeg stores these two tags in fixed fields of a video container, and drops a value that has any other form.
_HEADER_FORMS = {
    "creation_time": r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)?",
    "location": r"[+-][\d.]+[+-][\d.]+.*",
}
_Item = TypeVar("_Item")


class TooManyTagsError(ValueError):
    """A file has over MAX_TAGS tags."""


class Picture(NamedTuple):
    """An embedded image, such as a cover."""

    data: bytes
    mime: str
    kind: int = FRONT_COVER
    caption: str = ""


class Tag(NamedTuple):
    """One native tag. If it has neither values nor a picture, it cannot be translated to another family."""

    family: str
    name: str
    stored: bytes  # These bytes can be copied as they are into a block of the same family.
    values: tuple[str, ...] = ()
    picture: Picture | None = None


def values_by_name(tags: Iterable[Tag]) -> dict[str, list[str]]:
    """Return the values that are not empty under each name, joined over all the tags with that name."""
    values: dict[str, list[str]] = {}
    for tag in tags:
        values.setdefault(tag.name, []).extend(filter(None, tag.values))
    return values


def is_header_field(name: str, text: str) -> bool:
    """Return whether FFmpeg stores this tag in a fixed field of an MP4, MOV or Matroska file."""
    without_language = name.partition("-")[0]  # FFmpeg may add a language, as in "location-eng".
    form = _HEADER_FORMS.get(without_language)
    return bool(form and re.fullmatch(form, text))


def report_dropped(name: str) -> None:
    """Report that an output cannot hold something, such as "a picture of over 16 MB".

    `create_audio` catches these warnings, and lists their names in one sentence.
    """
    warn(name)


def bounded_list(items: Iterable[_Item]) -> list[_Item]:
    """Return the items as a list, or raise ValueError if there are over MAX_TAGS."""
    if len(found := list(islice(items, MAX_TAGS + 1))) > MAX_TAGS:
        raise TooManyTagsError("too many tags")
    return found


def checked_slice(data: bytes, start: int, size: int) -> bytes:
    """Return `size` bytes from `start` on, or raise ValueError if there are not that many."""
    if not 0 <= size <= len(data) - start:
        raise ValueError("a tag runs past its block")
    return data[start : start + size]


def names_matching(pattern: re.Pattern[str], names: Iterable[str]) -> Iterator[str]:
    """Yield, once each, the names that match the pattern in full."""
    return (name for name in dict.fromkeys(names) if pattern.fullmatch(name))
