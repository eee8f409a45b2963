"""Encoding through libsndfile: WAV, AU, Vorbis and Opus."""

import os
import tempfile
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import soundfile

from . import chunks, ogg
from .description import Description
from .formats import FORMATS, cannot_hold
from .markers import NAMES, Chunk, timecode_chunk
from .speakers import fixed_layout, mask_of, ogg_order, usual
from .tagging import id3, vorbis
from .tagging.entries import INFO_FAMILY
from .tagging.translating import contents_for

_SYSTEM_ERROR = 2  # libsndfile's code
# The tags of WAV's own list: FFmpeg's names, and libsndfile's.
_INFO = {name: name for name in ("title", "artist", "album", "date", "genre", "comment", "copyright")} | {
    "track": "tracknumber"
}
_BROADCAST_TAGS = {"time_reference", "encoded_by", "creation_time", "coding_history", "originator_reference", "umid"}
_VORBIS_KBITS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 250)  # a channel at 44.1 kHz, for qualities 0 to 10
_OPUS_BITS = 6000, 256_000  # a channel, at libsndfile's two ends


class _Encoder:
    def __init__(self, file: Any, suffix: str, subtype: str, like: Description, container: str = "", **options: Any):
        self.subtype, self._like, container = subtype, like, container or FORMATS[suffix].container
        try:
            descriptor = os.dup(file.fileno())
            self._sound = soundfile.SoundFile(
                descriptor, "w", like.rate, like.channels, subtype, format=container, **options
            )
        except soundfile.LibsndfileError as error:
            if error.code == _SYSTEM_ERROR:
                raise OSError(None, "the disk is full, or failing") from None
            raise cannot_hold(suffix, like) from None

    def write(self, block: np.ndarray) -> None:
        self._sound.write(block)

    def close(self) -> None:
        self._sound.close()

    def abandon(self) -> None:
        self._sound.close()


class AuEncoder(_Encoder):
    def __init__(self, file: BinaryIO, suffix: str, subtype: str, like: Description) -> None:
        fixed_layout("plain", like.speakers, like.channels, suffix)
        super().__init__(file, suffix, subtype, like)


class WavEncoder(_Encoder):
    def __init__(self, file: BinaryIO, subtype: str, like: Description, large: bool) -> None:
        plain = like.speakers is None or (like.channels <= 2 and like.speakers == usual(like.channels))
        plain &= not like.ambisonic
        super().__init__(file, ".wav", subtype, like, "RF64" if large else "WAV" if plain else "WAVEX")
        self._file, self._extensible = file, large or not plain
        self._info = [tag for tag in like.native if tag.family == INFO_FAMILY]
        for name in _INFO.keys() & like.tags.keys():
            if like.tags[name] and not self._info:
                setattr(self._sound, _INFO[name], like.tags[name])

    def close(self) -> None:
        super().close()
        like, tags = self._like, set(self._like.tags)
        if self._extensible:
            chunks.set_mask(self._file, mask_of(like.speakers or ()), like.ambisonic)
        added = [chunk for chunk in like.chunks if chunk.name in NAMES["WAV"]]
        names, timecode = {chunk.name for chunk in added}, like.tags.get("time_reference", "")
        if b"bext" in names:
            tags -= _BROADCAST_TAGS
        elif timecode.isascii() and timecode.isdecimal() and len(timecode) < 19:
            added.append(timecode_chunk(int(timecode)))
        if self._info:
            added.append(Chunk(b"LIST", b"INFO" + b"".join(tag.stored for tag in self._info)))
        # WAV's own list has few names, one value for each and no stated encoding, so ID3 says the rest.
        listed = {tag.name for tag in self._info} or _INFO.keys()
        like = replace(like, chapters=()) if b"cue " in names else like
        texts = contents_for("", like).texts
        simple = all(name in listed and like.tags[name].isascii() and len(texts[name]) == 1 for name in tags)
        more = any(tag.picture or tag.family in id3.FAMILIES.values() for tag in like.native)
        if not simple or more or like.cover or like.chapters:
            added.append(Chunk(b"id3 ", id3.block_of(like)))
        chunks.append(self._file, added)


class OggEncoder(_Encoder):
    """libsndfile writes few tags and no cover, so they are put in afterwards."""

    def __init__(self, file: BinaryIO, suffix: str, subtype: str, like: Description) -> None:
        layout = fixed_layout("ogg", like.speakers, like.channels, suffix) or ()
        self._order = [layout.index(name) for name in ogg_order(like.channels)] or slice(None)
        self._file = file
        self._comments = vorbis.entries_of(like)
        self._unlabelled: Any = tempfile.TemporaryFile() if self._comments else None  # noqa: SIM115
        super().__init__(self._unlabelled or file, suffix, subtype, like, compression_level=_compression(subtype, like))

    def write(self, block: np.ndarray) -> None:
        super().write(np.ascontiguousarray(block[:, self._order]))

    def close(self) -> None:
        super().close()
        if self._unlabelled:
            with self._unlabelled:
                ogg.copy_with_comments(self._unlabelled, self._file, vorbis.block_of(self._comments))


def _compression(subtype: str, like: Description) -> float | None:
    """libsndfile's level, from 0 for the best to 1, that comes nearest to the input's bit rate."""
    if like.bit_rate is None:
        return None
    each = like.bit_rate / like.channels
    if subtype == "OPUS":
        return float(np.interp(each, _OPUS_BITS, (1, 0)))
    return float(np.interp(each / 1000 * 44100 / min(like.rate, 44100), _VORBIS_KBITS, np.linspace(1, 0, 11)))
