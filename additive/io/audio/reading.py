"""This module opens audio files for random access, with libsndfile where it is exact and with FFmpeg otherwise.

Samples that libsndfile can seek in are read in place. Other audio is first decoded into a temporary file of raw
samples, the "spool". FFmpeg is slow to load, so it is imported only when a file needs it.
"""

from __future__ import annotations

import os
import re
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np
import soundfile

from ...errors import InputError, check_whole, warn, warnings_to
from ...runtime.recording import MAX_CHANNELS, Layout, check_rate, check_samples
from ..paths import FilePath, naming_file_in_errors
from ..streams import as_file, name_of
from . import chunks
from .description import DescribedRecording, Description, Gap
from .ogg import Link, find_links
from .production_chunks import describe_chunk, without_loudness
from .speakers import ogg_order, speakers_of, wav_order
from .tagging.finding import add_native_tags
from .tagging.tag import MP3_SIGNATURES

_BLOCK_SAMPLES = 1 << 16
_MAX_KNOWN_LENGTH = 1 << 48  # libsndfile reports a huge count of samples for a file whose length it does not know.
_SEEKABLE_SUBTYPES = ("PCM_", "FLOAT", "DOUBLE")  # These are read in place.
# Apple Lossless is spooled, but keeps its bit depth. This gives the sample format that holds each depth.
_ALAC_SUBTYPES = {"ALAC_16": "PCM_16", "ALAC_20": "PCM_24", "ALAC_24": "PCM_24", "ALAC_32": "PCM_32"}


class AudioFile(DescribedRecording):
    """An open audio file whose samples have been checked, and which any thread can read in any order."""

    def __init__(self, description: Description, length: int, source: soundfile.SoundFile | IO[bytes]) -> None:
        self.description, self.length = description, length
        self.rate, self.channels = description.rate, description.channels
        self.layout = Layout(flat=self.channels == 1)  # This is the arrays' shape: mono gets no axis of channels.
        self._source, self.lock = source, threading.Lock()
        self.order: list[int] | None = None  # These indices put the stored channels into WAV's order, if needed.

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        with self.lock:
            if isinstance(self._source, soundfile.SoundFile):
                self._source.seek(start)
                samples = self._source.read(stop - start, always_2d=True)
            else:
                dtype = _spool_dtype(self.description)
                bytes_per_frame = self.channels * dtype.itemsize
                self._source.seek(start * bytes_per_frame)
                data = self._source.read((stop - start) * bytes_per_frame)
                samples = np.frombuffer(data, dtype).reshape(-1, self.channels).astype(np.float64)
        if len(samples) != stop - start:
            raise InputError("the file was cut short while it was being read")
        return samples if self.order is None else samples[:, self.order]


def read_audio(path: FilePath | BinaryIO, *, track: int | None = None) -> tuple[np.ndarray, int]:
    """Read any audio file, or the sound of a video.

    A file that is cut off is read as far as it goes, with an `AdditiveWarning`.

    Args:
        path: A file's name, a binary file object, or "-" for standard input.
        track: Which sound track to read, from 1. By default the file's own choice.

    Returns:
        Float samples with full scale at 1, and their rate in Hz. The shape is (samples,) for mono and (samples,
        channels) otherwise, in the order of WAV's speakers.

    Example:
        >>> audio, rate = additive.read_audio("data/song.flac")
        >>> audio.shape[1]
        2
    """
    with open_audio(path, track) as file:
        return file.layout.restore(file.read(0, file.length)), file.rate


@contextmanager
def open_audio(source: FilePath | BinaryIO, track: int | None = None) -> Iterator[AudioFile]:
    """Open a file for reading in any order. Compressed audio is first decoded to a temporary file."""
    if track is not None:
        track = check_whole("track", track, 1)
    name = name_of(source)
    warnings: list[str] = []
    with ExitStack() as stack:
        path = stack.enter_context(as_file(source))
        with naming_file_in_errors(name), warnings_to(warnings.append):
            try:
                file = _open(path, track, stack)
            except InputError:
                _refuse_model(path)
                raise
            if not file.length:
                raise InputError("holds no audio samples")
        if file.description.damaged:
            warnings.append(
                f"seems to be cut off or damaged; using the {file.length / file.rate:.2f} s that can be read"
            )
        for warning in warnings:
            warn(f"{name}: {warning}")
        try:
            yield file
        finally:
            with file.lock:  # After an error, a worker thread may still be reading.
                stack.close()


def _refuse_model(path: Path) -> None:
    """Raise a more helpful InputError if a file that cannot be opened is named like a model."""
    from ..partials.formats import FORMATS

    if path.suffix.lower() in FORMATS:
        raise InputError(
            "is named like a model, not a recording; play it with `additive synth`, or open it with additive.load"
        ) from None


def _open(path: Path, track: int | None, stack: ExitStack) -> AudioFile:
    """Open a file with the first library that reads it exactly, and gather its metadata. `stack` will close it."""
    file = None
    with open(path, "rb") as raw:
        signature = raw.read(4)
        scan = chunks.scan_chunks(raw)
        if track in (None, 1):  # Only FFmpeg can choose another track.
            if signature == b"OggS":
                file = _open_ogg(find_links(raw), stack)
            elif not signature.startswith(MP3_SIGNATURES):  # libsndfile only estimates the length of an MP3 file.
                file = _open_with_libsndfile(path, scan.is_untagged_wav, stack)
    file = file or _open_with_ffmpeg(path, track, stack)
    file.description.damaged |= scan.cut_off
    _add_copied_chunks(scan, file.description)
    if scan.ambisonic:
        file.description.ambisonic, file.description.speakers, file.order = True, None, None
    with open(path, "rb") as raw:
        add_native_tags(raw, scan, file.description)
    return file


def _add_copied_chunks(scan: chunks.ChunkScan, description: Description) -> None:
    """Put the chunks to copy into the description, and note what has been left out."""
    description.chunks = tuple(map(without_loudness, scan.copied))
    if description.chunks != scan.copied:
        description.stale += ("Broadcast WAV's loudness",)
    description.not_copied += tuple(map(describe_chunk, scan.unknown))


def _probe_metadata(source: Path | Link, description: Description) -> list[str]:
    """Add the metadata that FFmpeg finds, and return the channels' names. This loads FFmpeg."""
    from .decoding import probe_metadata

    return probe_metadata(source, description)


def _has_known_length(handle: soundfile.SoundFile) -> bool:
    return 0 < handle.frames < _MAX_KNOWN_LENGTH


def _open_with_libsndfile(path: Path, is_untagged_wav: bool, stack: ExitStack) -> AudioFile | None:
    """Open a file with libsndfile. Return None if it cannot read all of the file, so that FFmpeg can try."""
    try:
        # The file is opened by its descriptor, so that its content decides the format, and not its name.
        handle = stack.enter_context(soundfile.SoundFile(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))))
        if not _has_known_length(handle) or handle.subtype.startswith("MPEG"):
            return None
        is_seekable = handle.subtype.startswith(_SEEKABLE_SUBTYPES)
        subtype = handle.subtype if is_seekable else _ALAC_SUBTYPES.get(handle.subtype)
        description = Description(handle.samplerate, handle.channels, subtype)
        _check_rate_and_channels(description)
        description.damaged = _log_shows_truncation(handle)
        if not is_seekable:
            file = _spool(description, _read_blocks(handle), stack)
        elif _all_samples_are_readable(handle):
            file = AudioFile(description, handle.frames, handle)
        else:
            return None
    except soundfile.SoundFileError:
        return None
    # Even without tags, the WAVEX and RF64 forms of WAV may name their speakers, which FFmpeg must read.
    has_no_metadata = is_untagged_wav and handle.format == "WAV"
    names = [] if has_no_metadata else _probe_metadata(path, description)
    description.speakers = speakers_of(names)
    if description.speakers and description.speakers != tuple(names):
        file.order = wav_order(names)
    return file


def _all_samples_are_readable(handle: soundfile.SoundFile) -> bool:
    """Return whether a lossless file gives as many samples as it declares. Raise InputError if one is invalid.

    Uncompressed integers cannot be invalid, so they are not read. But FLAC may fail to decode midway, and floats may
    be infinite or NaN, so those are read once from start to end.
    """
    if handle.format != "FLAC" and handle.subtype.startswith("PCM_"):
        return True
    return sum(map(len, _validate_blocks(_read_blocks(handle), handle.samplerate))) == handle.frames


def _open_ogg(links: list[Link], stack: ExitStack) -> AudioFile | None:
    """Open an Ogg file, with all the links of a chain joined. Return None to leave the file to `_open_with_ffmpeg`.

    libsndfile comes first, because it gives the exact length of Vorbis and Opus. It needs links that have one stream,
    and all the same rate and channels.
    """
    try:
        with ExitStack() as opened:
            handles = [opened.enter_context(soundfile.SoundFile(link)) for link in links]
            have_one_format = len({(handle.samplerate, handle.channels) for handle in handles}) == 1
            if not have_one_format or not all(map(_has_known_length, handles)) or links[0].streams > 1:
                return _open_chain_with_ffmpeg(links, stack)
            damaged = any(map(_log_shows_truncation, handles))
            description = Description(handles[0].samplerate, handles[0].channels, None, damaged=damaged)
            _check_rate_and_channels(description)
            file = _spool(description, (block for handle in handles for block in _read_blocks(handle)), stack)
            first_link_length = handles[0].frames
            description.damaged |= file.length < sum(handle.frames for handle in handles)
    except soundfile.SoundFileError:
        return _open_chain_with_ffmpeg(links, stack)
    _probe_metadata(links[0], description)
    names = ogg_order(file.channels) if links[0].has_speakers() else ()
    description.speakers, file.order = speakers_of(names), wav_order(names) or None
    if len(links) > 1:
        description.gaps = (Gap(first_link_length, file.length - first_link_length),)
    description.bit_rate = round(8 * sum(link.audio_bytes for link in links) * file.rate / max(file.length, 1))
    return file


def _open_chain_with_ffmpeg(links: list[Link], stack: ExitStack) -> AudioFile | None:
    """Decode each link with FFmpeg, at the highest rate and the most channels of any, and join them.

    Return None if there is only one link, or if none can be opened.
    """
    from .decoding import Decoder

    if len(links) == 1:
        return None
    with ExitStack() as opened:
        decoders = []
        for link in links:
            with suppress(InputError):
                decoders.append(opened.enter_context(closing(Decoder(link))))
        if not decoders:
            return None
        with_most_channels = max(decoders, key=lambda decoder: decoder.description.channels)
        description = with_most_channels.description
        rate = max(decoder.description.rate for decoder in decoders)
        for decoder in decoders:
            decoder.channel_layout = with_most_channels.channel_layout
            decoder.description.channels = description.channels
            decoder.description.rate = rate
        _check_rate_and_channels(description)
        file = _spool(description, (block for decoder in decoders for block in decoder.blocks()), stack)
    first = decoders[0]
    later_links = Gap(first.decoded_samples, file.length - first.length)
    description.gaps = (*first.description.gaps, later_links)
    description.damaged = len(decoders) < len(links) or any(decoder.description.damaged for decoder in decoders)
    _probe_metadata(links[0], description)
    return file


def _read_blocks(handle: soundfile.SoundFile) -> Iterator[np.ndarray]:
    """Yield the rest of a file as blocks of (samples, channels)."""
    while len(block := handle.read(_BLOCK_SAMPLES, always_2d=True)):
        yield block


def _log_shows_truncation(handle: soundfile.SoundFile) -> bool:
    """Return whether libsndfile's log shows that the file is cut off.

    For W64, AU and Ogg this is the only sign, because libsndfile corrects a wrong length without an error.
    """
    sizes = re.findall(r"(?:Data Size|riff) *: (\d+) \(should be (\d+)\)", handle.extra_info)
    short = any(chunks.is_truncated(int(declared), int(actual)) for declared, actual in sizes)
    return short or bool(re.search("end-of-stream|Junk after", handle.extra_info, re.IGNORECASE))


def _open_with_ffmpeg(path: Path, track: int | None, stack: ExitStack) -> AudioFile:
    """Decode one sound track with FFmpeg, and read the file's metadata."""
    from .decoding import Decoder

    with closing(Decoder(path, track)) as decoder:
        _check_rate_and_channels(decoder.description)
        file = _spool(decoder.description, decoder.blocks(), stack)
    _probe_metadata(path, file.description)
    return file


def _check_rate_and_channels(description: Description) -> None:
    check_rate(description.rate)
    if not 0 < description.channels <= MAX_CHANNELS:
        raise InputError(f"has {description.channels} channels; from 1 to {MAX_CHANNELS} are supported")


def _validate_blocks(blocks: Iterable[np.ndarray], rate: int) -> Iterator[np.ndarray]:
    """Yield the blocks unchanged, and raise InputError at the first sample that is not valid."""
    position = 0
    for block in blocks:
        check_samples(block, rate, position)
        position += len(block)
        yield block


def _spool_dtype(description: Description) -> np.dtype:
    """Return the smallest float type that holds the file's samples exactly."""
    return np.dtype(np.float64 if description.subtype in ("PCM_32", "DOUBLE") else np.float32)


def _spool(description: Description, blocks: Iterable[np.ndarray], stack: ExitStack) -> AudioFile:
    """Write the blocks to a temporary file, and return that as an open audio file."""
    spool, length = stack.enter_context(tempfile.TemporaryFile()), 0  # noqa: SIM115
    for block in _validate_blocks(blocks, description.rate):
        spool.write(block.astype(_spool_dtype(description)).tobytes())
        length += len(block)
    return AudioFile(description, length, spool)
