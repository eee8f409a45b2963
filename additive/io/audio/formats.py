"""The formats that can be written, and what each can hold."""

import re
from typing import NamedTuple

from ...errors import InputError
from .description import Description
from .markers import NAMES, called
from .tagging import id3, mp4, vorbis
from .tagging.entries import CHAPTERS, INFO_FAMILY, fits_a_header


class Format(NamedTuple):
    container: str  # libsndfile's name
    muxer: str  # FFmpeg's
    keeps: tuple[str, ...] = ()
    limits: str = ""


_LABELS = ("tags", "the cover", "chapters")
_AIFF = Format("AIFF", "aiff", _LABELS)
FORMATS = {
    ".wav": Format("WAV", "wav", _LABELS),
    ".flac": Format("FLAC", "flac", _LABELS, " (it has up to 8 channels)"),
    ".aiff": _AIFF,
    ".aif": _AIFF,
    ".caf": Format("CAF", "caf", ("tags",)),
    ".w64": Format("W64", "w64"),
    ".au": Format("AU", "au"),
    ".ogg": Format("OGG", "ogg", _LABELS),
    ".opus": Format("OGG", "ogg", _LABELS, " (its rates are 8, 12, 16, 24 and 48 kHz)"),
    ".mp3": Format("MP3", "mp3", _LABELS, " (it has up to 2 channels, at the usual rates from 8 to 48 kHz)"),
    ".m4a": Format("M4A", "m4a", _LABELS, " (it has the usual rates up to 96 kHz)"),
    ".mp4": Format("MP4", "mp4", _LABELS),
    ".mov": Format("MOV", "mov", ("tags", "chapters")),
    ".mkv": Format("MKV", "matroska", _LABELS),
    ".webm": Format("WEBM", "webm", ("tags", "chapters")),
}
LOSSY = {".ogg": "VORBIS", ".opus": "OPUS", ".mp3": "MPEG_LAYER_III", ".m4a": "AAC"}
VIDEO = (".mp4", ".mov", ".mkv", ".webm")
BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "FLOAT": 32, "DOUBLE": 64}
_ID3 = tuple(id3.FAMILIES.values())
# The families of tags that each container takes as they were stored. All of these hold any number of pictures.
_FAMILIES = {
    "WAV": (*_ID3, INFO_FAMILY),
    "AIFF": _ID3,
    "MP3": _ID3,
    "FLAC": (vorbis.FAMILY, vorbis.FLAC_FAMILY),
    "OGG": (vorbis.FAMILY,),
    "M4A": (mp4.FAMILY,),
    "MP4": (mp4.FAMILY,),
}
_MOV_TAGS = re.compile("title|artist|album|date|comment|description|genre|copyright|make|model|keywords|timecode")


def cannot_hold(suffix: str, like: Description) -> InputError:
    return InputError(
        f"a {suffix} file cannot hold {like.channels} channel(s) at {like.rate} Hz{FORMATS[suffix].limits}; "
        "write .wav instead"
    )


def losses(suffix: str, like: Description) -> list[str]:
    form, has = FORMATS[suffix], {"tags": like.tags, "the cover": like.cover, "chapters": like.chapters}
    lost = [name for name, present in has.items() if present and name not in form.keeps]
    families = _FAMILIES.get(form.container, ())
    if not families and sum(bool(tag.picture) for tag in like.native) > bool(like.cover):
        lost.append("other pictures")
    untranslated = (tag for tag in like.native if not (tag.family in families or tag.picture or tag.values))
    lost += [tag.name for tag in untranslated if tag.name not in like.tags and tag.name != CHAPTERS]
    if form.container == "MOV":
        lost += [
            name for name, text in like.tags.items() if not (_MOV_TAGS.fullmatch(name) or fits_a_header(name, text))
        ]
    elif form.container in ("MKV", "WEBM") and (made := like.tags.get("creation_time")):
        lost += ["creation_time"] * (not fits_a_header("creation_time", made))
    # FFmpeg reads Broadcast WAV's header as tags.
    held = (*NAMES.get(form.container, ()), *[b"bext"] * ("tags" in form.keeps))
    lost += [called(name) for name, _ in like.chunks if name not in held]
    return lost + ["the mark of ambisonic B-format"] * (like.ambisonic and form.container != "WAV")
