"""One tag, the names that the formats give it, and what makes it untrue."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple, TypeVar

MAX_TAG_BYTES, MAX_TAGS = 32 << 20, 10_000
FRONT_COVER = 3
INFO_FAMILY = "INFO"  # WAV's own list
CHAPTERS, CHAPTER_EXTRAS, PICTURE = "chapters", "the chapters' links and pictures", "pictures"

# About the old file's bytes. The new file has its own, so these go without a word.
BOOKKEEPING = re.compile(
    r"encoder|duration|major_brand|minor_version|compatible_brands|handler_name|vendor_id|itunsmpb|encoding params"
    r"|tlen|tsiz|tflt|mllt|aspi|seek|waveformatextensible_.*|(bps|number_of_.*|_statistics_.*)(-\w+)?",
    re.IGNORECASE,
)
LEVEL = re.compile(
    r"replaygain_.*|r128_.*|mp3gain_.*|itunnorm|rva[2d]|rgad|priv (peakvalue|averagelevel)", re.IGNORECASE
)
TIMING = re.compile(
    r"[fit]?bpm|tempo|etco|sylt|sytc|poss|syncedlyrics|cuesheet|the cue sheet|application data|the chapters' .*"
    r"|(geob )?(serato.*|cuepoints|beatgrid)|(priv )?traktor.*|loop_?(start|end|length)",
    re.IGNORECASE,
)
KEY = re.compile(r"(geob |initial[ _]?|t)?key", re.IGNORECASE)

# FFmpeg's name where it has one, then ID3's frame and MP4's atom.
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
# The forms in which FFmpeg puts these into a container's headers. In any other form it drops them.
_HEADER_FORMS = {
    "creation_time": r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:?\d\d)?",
    "location": r"[+-][\d.]+[+-][\d.]+.*",
}
_Item = TypeVar("_Item")


class Picture(NamedTuple):
    data: bytes
    mime: str
    kind: int = FRONT_COVER  # as ID3 and FLAC number them
    caption: str = ""


class Tag(NamedTuple):
    """With neither values nor a picture, it can go only into a block of its own family."""

    family: str
    name: str
    stored: bytes
    values: tuple[str, ...] = ()
    picture: Picture | None = None


def values_by_name(tags: Iterable[Tag]) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for tag in tags:
        values.setdefault(tag.name, []).extend(filter(None, tag.values))
    return values


def fits_a_header(name: str, text: str) -> bool:
    return bool((form := _HEADER_FORMS.get(name.partition("-")[0])) and re.fullmatch(form, text))


def limited(items: Iterable[_Item]) -> list[_Item]:
    if len(found := list(islice(items, MAX_TAGS + 1))) > MAX_TAGS:
        raise ValueError("too many tags")
    return found


def cut(data: bytes, start: int, size: int) -> bytes:
    if not 0 <= size <= len(data) - start:
        raise ValueError("a tag runs past its block")
    return data[start : start + size]


def names_matching(pattern: re.Pattern[str], names: Iterable[str]) -> Iterator[str]:
    return (name for name in dict.fromkeys(names) if pattern.fullmatch(name))
