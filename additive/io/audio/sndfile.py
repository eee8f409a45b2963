"""This module encodes WAV, AU, Vorbis and Opus through libsndfile, and adds the metadata that it cannot write."""

import os
import tempfile
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import soundfile

from . import chunks, ogg
from .description import Description
from .formats import FORMATS, unsupported_audio_error
from .production_chunks import COPIED_CHUNKS, Chunk, timecode_chunk
from .speakers import channel_mask, default_speakers, ogg_order, supported_layout
from .tagging import id3, vorbis
from .tagging.tag import INFO_FAMILY
from .tagging.translating import text_values

_SYSTEM_ERROR = 2  # This is libsndfile's code for a failure of the operating system.
# libsndfile can write these tags to WAV's INFO list. The keys are FFmpeg's names, and the values are libsndfile's.
_INFO_TAGS = {
    **{name: name for name in ("title", "artist", "album", "date", "genre", "comment", "copyright")},
    "track": "tracknumber",
}
# FFmpeg reads these tags from the "bext" chunk of Broadcast WAV.
_BROADCAST_TAGS = {"time_reference", "encoded_by", "creation_time", "coding_history", "originator_reference", "umid"}
_MAX_TIMECODE_DIGITS = 18  # Any number of this many digits fits the 64-bit field.
# These are the bit rates of Vorbis at its qualities 0 to 10, in kbit/s for each channel at the reference sample rate.
_VORBIS_KILOBIT_RATES = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 250)
_VORBIS_REFERENCE_SAMPLE_RATE = 44100
# These are the bit rates of Opus at libsndfile's compression levels 1 and 0, in bit/s for each channel.
_OPUS_BIT_RATE_RANGE = 6000, 256_000


class _Encoder:
    """An encoder that writes to an open file through libsndfile. `container` overrides the suffix's usual one."""

    def __init__(
        self, file: Any, suffix: str, subtype: str, description: Description, container: str = "", **options: Any
    ):
        self.subtype, self._description = subtype, description
        container = container or FORMATS[suffix].container
        try:
            descriptor = os.dup(file.fileno())  # libsndfile closes the descriptor that it is given.
            self._handle = soundfile.SoundFile(
                descriptor, "w", description.rate, description.channels, subtype, format=container, **options
            )
        except soundfile.LibsndfileError as error:
            if error.code == _SYSTEM_ERROR:
                raise OSError(None, "the disk is full, or failing") from None
            raise unsupported_audio_error(suffix, description) from None

    def write(self, block: np.ndarray) -> None:
        self._handle.write(block)

    def close(self) -> None:
        self._handle.close()

    def abandon(self) -> None:
        """Release the encoder after an error, without adding any metadata."""
        self._handle.close()


class AuEncoder(_Encoder):
    """An encoder for AU files. They cannot name speakers, so a surround layout is refused."""

    def __init__(self, file: BinaryIO, suffix: str, subtype: str, description: Description) -> None:
        supported_layout("mono or stereo", description.speakers, description.channels, suffix)
        super().__init__(file, suffix, subtype, description)


class WavEncoder(_Encoder):
    """An encoder for WAV files. It writes RF64 if `is_large`, and extensible WAV if the speakers must be named."""

    def __init__(self, file: BinaryIO, subtype: str, description: Description, is_large: bool) -> None:
        speakers, channels = description.speakers, description.channels
        has_implied_speakers = speakers is None or (channels <= 2 and speakers == default_speakers(channels))
        if is_large:
            container = "RF64"
        elif description.ambisonic or not has_implied_speakers:
            container = "WAVEX"
        else:
            container = "WAV"
        super().__init__(file, ".wav", subtype, description, container)
        self._file, self._has_channel_mask = file, container != "WAV"
        # The input's own INFO list is copied if it has one. Otherwise libsndfile makes a list from the tags.
        self._input_info = [tag for tag in description.native if tag.family == INFO_FAMILY]
        if not self._input_info:
            for name in _INFO_TAGS.keys() & description.tags.keys():
                if description.tags[name]:
                    setattr(self._handle, _INFO_TAGS[name], description.tags[name])

    def close(self) -> None:
        """Finish the audio, and add the speakers, the copied chunks and the tags."""
        super().close()
        description = self._description
        if self._has_channel_mask:
            chunks.set_channel_mask(self._file, channel_mask(description.speakers or ()), description.ambisonic)
        added = [chunk for chunk in description.chunks if chunk.name in COPIED_CHUNKS["WAV"]]
        chunk_names = {chunk.name for chunk in added}
        tag_names = set(description.tags)
        timecode = description.tags.get("time_reference", "")
        if b"bext" in chunk_names:
            tag_names -= _BROADCAST_TAGS  # The copied chunk already holds these.
        elif timecode.isascii() and timecode.isdecimal() and len(timecode) <= _MAX_TIMECODE_DIGITS:
            added.append(timecode_chunk(int(timecode)))
        if self._input_info:
            added.append(Chunk(b"LIST", b"INFO" + b"".join(tag.stored for tag in self._input_info)))
        if b"cue " in chunk_names:  # FFmpeg reads cue points as chapters, so the copied chunk already holds these too.
            description = replace(description, chapters=())
        if self._needs_id3(description, tag_names):
            added.append(Chunk(b"id3 ", id3.build_block(description)))
        chunks.append(self._file, added)

    def _needs_id3(self, description: Description, tag_names: set[str]) -> bool:
        """Return whether there is more metadata than the INFO list holds. `tag_names` are the tags that need a place.

        That list has few names, one value for each, and no stated encoding, so it is safe only for ASCII.
        """
        info_names = {tag.name for tag in self._input_info} or _INFO_TAGS.keys()
        values = text_values(description)
        tags_fit_info = all(
            name in info_names and description.tags[name].isascii() and len(values[name]) == 1 for name in tag_names
        )
        has_id3_or_pictures = any(tag.picture or tag.family in id3.FAMILIES.values() for tag in description.native)
        return bool(not tags_fit_info or has_id3_or_pictures or description.cover or description.chapters)


class OggEncoder(_Encoder):
    """An encoder for Vorbis and Opus files.

    libsndfile writes few tags and no cover. So if there is metadata, it writes to a temporary file, which is then
    copied with a new block of comments.
    """

    def __init__(self, file: BinaryIO, suffix: str, subtype: str, description: Description) -> None:
        layout = supported_layout("ogg", description.speakers, description.channels, suffix) or ()
        # Item i is the input channel that becomes Ogg's channel i. Over 8 channels have no layout and keep their order.
        input_channels = [layout.index(name) for name in ogg_order(description.channels)]
        self._channel_order = input_channels or slice(None)
        self._file = file
        self._comments = vorbis.build_entries(description)
        self._untagged: Any = tempfile.TemporaryFile() if self._comments else None  # noqa: SIM115
        level = _compression_level(subtype, description)
        super().__init__(self._untagged or file, suffix, subtype, description, compression_level=level)

    def write(self, block: np.ndarray) -> None:
        super().write(np.ascontiguousarray(block[:, self._channel_order]))

    def close(self) -> None:
        super().close()
        if self._untagged:
            with self._untagged:
                ogg.copy_with_comments(self._untagged, self._file, vorbis.build_block(self._comments))


def _compression_level(subtype: str, description: Description) -> float | None:
    """Return libsndfile's level, from 0 (best) to 1, that comes nearest to the input's bit rate, if it has one."""
    if description.bit_rate is None:
        return None
    channel_bit_rate = description.bit_rate / description.channels
    if subtype == "OPUS":
        return float(np.interp(channel_bit_rate, _OPUS_BIT_RATE_RANGE, (1, 0)))
    # At a lower sample rate, the same quality takes proportionally fewer bits.
    sample_rate = min(description.rate, _VORBIS_REFERENCE_SAMPLE_RATE)
    kilobit_rate = channel_bit_rate / 1000 * _VORBIS_REFERENCE_SAMPLE_RATE / sample_rate
    return float(np.interp(kilobit_rate, _VORBIS_KILOBIT_RATES, np.linspace(1, 0, len(_VORBIS_KILOBIT_RATES))))
