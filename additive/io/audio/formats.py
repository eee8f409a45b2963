"""This module lists the audio formats that can be written, and finds the metadata that each would drop."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import InputError
from .description import Description
from .production_chunks import COPIED_CHUNKS, describe_chunk
from .tagging import id3, mp4, vorbis
from .tagging.tag import CHAPTERS, INFO_FAMILY, Tag, is_header_field


class Format(NamedTuple):
    """An output format."""

    container: str  # This is libsndfile's name for it.
    muxer: str  # This is FFmpeg's name for it.
    keeps: tuple[str, ...] = ()  # It holds these kinds of metadata.
    limits: str = ""  # These words are added to the error for a rate or channel count that it cannot hold.


_ALL_METADATA = ("tags", "the cover", "chapters")
_AIFF = Format("AIFF", "aiff", _ALL_METADATA)
FORMATS = {
    ".wav": Format("WAV", "wav", _ALL_METADATA),
    ".flac": Format("FLAC", "flac", _ALL_METADATA, " (it has up to 8 channels)"),
    ".aiff": _AIFF,
    ".aif": _AIFF,
    ".caf": Format("CAF", "caf", ("tags",)),
    ".w64": Format("W64", "w64"),
    ".au": Format("AU", "au"),
    ".ogg": Format("OGG", "ogg", _ALL_METADATA),
    ".opus": Format("OGG", "ogg", _ALL_METADATA, " (its rates are 8, 12, 16, 24 and 48 kHz)"),
    ".mp3": Format("MP3", "mp3", _ALL_METADATA, " (it has up to 2 channels, at the usual rates from 8 to 48 kHz)"),
    ".m4a": Format("M4A", "m4a", _ALL_METADATA, " (it has the usual rates up to 96 kHz)"),
    ".mp4": Format("MP4", "mp4", _ALL_METADATA),
    ".mov": Format("MOV", "mov", ("tags", "chapters")),
    ".mkv": Format("MKV", "matroska", _ALL_METADATA),
    ".webm": Format("WEBM", "webm", ("tags", "chapters")),
}
# This gives each lossy format's codec, as the name of a subtype in libsndfile's style.
LOSSY = {".ogg": "VORBIS", ".opus": "OPUS", ".mp3": "MPEG_LAYER_III", ".m4a": "AAC"}
VIDEO = (".mp4", ".mov", ".mkv", ".webm")
BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "FLOAT": 32, "DOUBLE": 64}
_ID3 = tuple(id3.FAMILIES.values())
# Each of these containers can copy the tags of these families byte for byte, and holds any number of pictures.
_FAMILIES = {
    "WAV": (*_ID3, INFO_FAMILY),
    "AIFF": _ID3,
    "MP3": _ID3,
    "FLAC": (vorbis.FAMILY, vorbis.FLAC_FAMILY),
    "OGG": (vorbis.FAMILY,),
    "M4A": (mp4.FAMILY,),
    "MP4": (mp4.FAMILY,),
}
# FFmpeg writes only these tags to a MOV file.
_MOV_TAGS = re.compile("title|artist|album|date|comment|description|genre|copyright|make|model|keywords|timecode")


def unsupported_audio_error(suffix: str, description: Description) -> InputError:
    """Return the error for a format that cannot hold this sample rate or number of channels."""
    return InputError(
        f"a {suffix} file cannot hold {description.channels} channel(s) at {description.rate} Hz"
        f"{FORMATS[suffix].limits}; write .wav instead"
    )


def dropped_metadata(suffix: str, description: Description) -> list[str]:
    """Return the names of the metadata that a file of this format cannot hold, for a warning."""
    file_format = FORMATS[suffix]
    present = {"tags": description.tags, "the cover": description.cover, "chapters": description.chapters}
    dropped = [name for name, value in present.items() if value and name not in file_format.keeps]
    dropped += _dropped_native_tags(file_format.container, description)
    dropped += _dropped_text_tags(file_format.container, description.tags)
    kept_chunks = set(COPIED_CHUNKS.get(file_format.container, ()))
    if "tags" in file_format.keeps:
        kept_chunks.add(b"bext")  # FFmpeg reads the fields of this chunk as tags, so they live on wherever tags do.
    dropped += [describe_chunk(chunk.name) for chunk in description.chunks if chunk.name not in kept_chunks]
    if description.ambisonic and file_format.container != "WAV":
        dropped.append("the mark of ambisonic B-format")
    return dropped


def _dropped_native_tags(container: str, description: Description) -> Iterator[str]:
    """Yield the names of the native tags that the container can neither copy nor get in translation."""
    families = _FAMILIES.get(container, ())
    picture_count = sum(1 for tag in description.native if tag.picture)
    cover_count = 1 if description.cover else 0
    if not families and picture_count > cover_count:
        yield "other pictures"
    for tag in description.native:
        if tag.family not in families and not _is_translatable(tag, description):
            yield tag.name


def _is_translatable(tag: Tag, description: Description) -> bool:
    """Return whether a native tag's content is known in a form that any family can be written from."""
    has_own_content = bool(tag.picture or tag.values)
    # For some tags, such as chapters and those of WAV's INFO list, the description holds FFmpeg's reading instead.
    is_read_by_ffmpeg = tag.name in description.tags or tag.name == CHAPTERS
    return has_own_content or is_read_by_ffmpeg


def _dropped_text_tags(container: str, tags: dict[str, str]) -> list[str]:
    """Return the names of the text tags that FFmpeg leaves out of a video container."""
    if container == "MOV":
        return [name for name, text in tags.items() if not (_MOV_TAGS.fullmatch(name) or is_header_field(name, text))]
    created = tags.get("creation_time")
    if container in ("MKV", "WEBM") and created and not is_header_field("creation_time", created):
        return ["creation_time"]
    return []
