"""The formats that can be written, and what each can hold."""

from typing import NamedTuple

from ...errors import InputError
from .description import Description
from .markers import NAMES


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
_PLACES = (b"cue ", b"smpl", b"MARK")


def cannot_hold(suffix: str, like: Description) -> InputError:
    return InputError(
        f"a {suffix} file cannot hold {like.channels} channel(s) at {like.rate} Hz{FORMATS[suffix].limits}; "
        "write .wav instead"
    )


def losses(suffix: str, like: Description) -> list[str]:
    form, has = FORMATS[suffix], {"tags": like.tags, "the cover": like.cover, "chapters": like.chapters}
    lost = [name for name, present in has.items() if present and name not in form.keeps]
    foreign = any(name in _PLACES and name not in NAMES.get(form.container, ()) for name, _ in like.chunks)
    return lost + ["cues and loops"] * foreign
