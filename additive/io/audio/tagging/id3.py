"""This module reads and writes ID3v2 blocks, which stand at the start of an MP3 file or in a chunk of WAV or AIFF.

A block is what the standard calls a tag. Here, a tag is one item of metadata, such as the title.

This module reads versions 2.2 to 2.4, and writes 2.3 or 2.4. It gives each frame its meaning; id3_frames.py has a
block's structure. Frames whose names start with "T" hold text, and those with "W" hold a web address.
"""

import re
import struct
from collections.abc import Iterator

from ...encodings import decode_strings
from ..description import Chapter, Description
from .id3_frames import (
    LATIN_1,
    Frame,
    decode_text,
    encode_frame,
    encode_header,
    encode_strings,
    read_frames,
    split_string,
    string_terminator,
)
from .tag import CHAPTER_EXTRAS, CHAPTERS, FRAMES, MAX_TAGS, PICTURE, Picture, Tag, bounded_list, checked_slice
from .translating import text_values, translate_metadata

FAMILIES = {3: "ID3v2.3", 4: "ID3v2.4"}
_NAMES = {frame: name for name, frame in FRAMES.items()} | {
    **dict.fromkeys(("TYER", "TDAT", "TIME"), "date"),
    **dict.fromkeys(("CHAP", "CTOC"), CHAPTERS),
    "TDEN": "creation_time",
    "POPM": "the rating (POPM)",
    "PCNT": "the play count (PCNT)",
}
# Version 2.2 names its frames with three letters. This maps them to the names of the later versions.
_FROM_VERSION_2 = dict(
    re.findall(
        r"(\w+):(\w+)",
        "TT1:TIT1 TT2:TIT2 TT3:TIT3 TP1:TPE1 TP2:TPE2 TP3:TPE3 TP4:TPE4 TCM:TCOM TXT:TEXT TLA:TLAN TCO:TCON TAL:TALB "
        "TPA:TPOS TRK:TRCK TRC:TSRC TYE:TYER TDA:TDAT TIM:TIME TMT:TMED TBP:TBPM TCR:TCOP TPB:TPUB TEN:TENC TSS:TSSE "
        "TLE:TLEN TKE:TKEY TCP:TCMP TST:TSOT TSP:TSOP TSA:TSOA TS2:TSO2 TSC:TSOC TXX:TXXX WXX:WXXX COM:COMM ULT:USLT "
        "PIC:APIC GEO:GEOB POP:POPM CNT:PCNT UFI:UFID RVA:RVAD",
    )
)
# A tag that is named after one of these frames, such as "tope", is written as that frame. Most of them have no other
# name. TBPM, TKEY and TSRC do, but FFmpeg names them after the frame too.
_SELF_NAMED_TEXT_FRAMES = re.compile(r"T(BPM|KEY|SRC|OPE|OAL|OLY|OFN|ORY|OWN|RSN|RSO|RDA|DRL|DTG|DLY|PRO)")
_SELF_NAMED_LINK_FRAMES = re.compile(r"W(COM|COP|OAF|OAR|OAS|ORS|PAY|PUB)")
# Comments and lyrics have a language code between the encoding byte and their text.
_FRAMES_WITH_LANGUAGE = ("COMM", "USLT")
_LANGUAGE_FIELD = slice(1, 4)
_UNKNOWN_LANGUAGE = b"XXX"
# A chapter frame is an identifier, its two times, its two byte offsets in the file, and frames of its own.
_CHAPTER_TIMES = struct.Struct(">II")  # The fields are the start and the end, in milliseconds.
_MAX_MILLISECONDS = 0xFFFFFFFF
_NO_BYTE_OFFSETS = b"\xff" * 8  # The input's offsets are wrong in any new file, and this value says to ignore them.
_MAX_LISTED_CHAPTERS = 255  # A table of contents counts its chapters in one byte.
_TOP_LEVEL_AND_ORDERED = 0x03  # These are the two flags of a table of contents.


def read(block: bytes) -> list[Tag]:
    """Return the tags in an ID3v2 block. Raise ValueError if it is damaged or too large."""
    version, frames = read_frames(block)
    if version == 2:
        version, frames = 3, [_upgrade_frame(frame) for frame in frames]
    # Frames that claim to be Latin-1 often hold a local code page, which is easier to detect from all of them together.
    as_latin_1 = sorted({text for frame in frames if frame.data[0] == LATIN_1 for text in _frame_strings(frame)})
    corrections = dict(zip(as_latin_1, decode_strings([text.encode("latin-1") for text in as_latin_1]), strict=True))
    return [_parse_frame(*_correct_encoding(frame, corrections), version) for frame in frames]


def _upgrade_frame(frame: Frame) -> Frame:
    """Convert a frame from version 2.2 to 2.3. A frame of no known kind keeps its name of three letters."""
    name, data = frame
    if name == "PIC":  # Its image format is three letters, where later versions have a MIME type.
        encoding, image_format, rest = data[:1], data[1:4], data[4:]
        data = encoding + (b"image/png\0" if image_format.upper() == b"PNG" else b"image/jpeg\0") + rest
    return Frame(_FROM_VERSION_2.get(name, name), data)


def _frame_strings(frame: Frame) -> list[str]:
    """Return the strings of a frame of text, a comment or lyrics. Any other frame has none."""
    if not (frame.name.startswith("T") or frame.name in _FRAMES_WITH_LANGUAGE):
        return []
    text_start = _LANGUAGE_FIELD.stop if frame.name in _FRAMES_WITH_LANGUAGE else 1
    text = decode_text(frame.data[text_start:], encoding=frame.data[0])
    return bounded_list(text.replace("\ufeff", "").rstrip("\0").split("\0", MAX_TAGS))


def _correct_encoding(frame: Frame, corrections: dict[str, str]) -> tuple[Frame, list[str]]:
    """Return a frame and its strings. If it wrongly claims Latin-1, both get the text from `corrections`."""
    strings = _frame_strings(frame)
    if frame.data[0] != LATIN_1 or (corrected := [corrections[text] for text in strings]) == strings:
        return frame, strings
    language = frame.data[_LANGUAGE_FIELD] if frame.name in _FRAMES_WITH_LANGUAGE else b""
    return Frame(frame.name, encode_strings(corrected, language)), corrected


def _parse_frame(frame: Frame, strings: list[str], version: int) -> Tag:
    """Return the tag that a frame holds. `strings` are the frame's own."""
    frame_name, data = frame
    encoding, content = data[0], data[1:]  # This holds for the frames that have text.
    name, values, picture = _NAMES.get(frame_name, frame_name.lower()), strings, None
    if frame_name in ("TXXX", *_FRAMES_WITH_LANGUAGE):  # The first string is a label that the user chose.
        label, values = strings[0], strings[1:] or [""]
        if label and frame_name != "USLT":
            name = label.lower()
    elif frame_name == "APIC":  # A picture has a MIME type, a byte for its kind, a caption and the image.
        mime, rest = split_string(content, LATIN_1)
        (kind,) = checked_slice(rest, 0, 1)
        caption, image = split_string(rest[1:], encoding)
        name, picture = PICTURE, Picture(image, mime, kind, caption)
    elif frame_name == "GEOB":  # An embedded object has a MIME type, a file name, a label and its data.
        _mime, rest = split_string(content, LATIN_1)
        _file_name, rest = split_string(rest, encoding)
        label, _ = split_string(rest, encoding)
        name = f"GEOB {label}".strip()
    elif frame_name in ("PRIV", "UFID"):  # Private data and identifiers start with the name of their owner.
        owner, _ = split_string(data, LATIN_1)
        name = f"{frame_name} {owner}".strip()
    elif frame_name == "CHAP":
        data = _clear_byte_offsets(data)
        if b"APIC" in data or b"WXXX" in data:
            name = CHAPTER_EXTRAS
    elif frame_name.startswith("W"):
        address = split_string(content, encoding)[1] if frame_name == "WXXX" else data  # WXXX has a label first.
        values = [split_string(address, LATIN_1)[0]]
    elif frame_name in ("TDAT", "TIME"):  # The day and the time are no date without the year.
        values = []
    # A 2.2 frame that could not be upgraded gets a family that no output has, so that it is never copied as it is.
    family = FAMILIES[version] if len(frame_name) == 4 else "ID3v2.2"
    return Tag(family, name, encode_frame(frame_name, data, version), tuple(values), picture)


def _clear_byte_offsets(chapter: bytes) -> bytes:
    """Return the data of a chapter frame with its byte offsets marked as unused."""
    _identifier, rest = split_string(chapter, LATIN_1)
    start = len(chapter) - len(rest) + _CHAPTER_TIMES.size
    return chapter[:start] + _NO_BYTE_OFFSETS + chapter[start + len(_NO_BYTE_OFFSETS) :]


def _text_frames(name: str, values: tuple[str, ...], version: int) -> Iterator[Frame]:
    """Yield the frames for one text tag. A tag with no frame of its own goes into TXXX, under its name."""
    upper = name.upper()
    frame_name = FRAMES.get(name) or (upper if _SELF_NAMED_TEXT_FRAMES.fullmatch(upper) else "TXXX")
    if _SELF_NAMED_LINK_FRAMES.fullmatch(upper) and all(link.isascii() for link in values):
        yield from (Frame(upper, link.encode()) for link in values)
    elif frame_name in _FRAMES_WITH_LANGUAGE:
        yield Frame(frame_name, encode_strings(["", "\n".join(values)], _UNKNOWN_LANGUAGE))
    elif frame_name == "TDRC" and version == 3 and (date := re.fullmatch(r"(\d{4})(?:-(\d\d)-(\d\d))?", values[0])):
        year, month, day = date.groups()  # Version 3 has one frame for the year, and one for the day and month.
        yield Frame("TYER", encode_strings([year]))
        if month:
            yield Frame("TDAT", encode_strings([day + month]))
    else:
        yield Frame(frame_name, encode_strings([name, *values] if frame_name == "TXXX" else [*values]))


def _picture_frames(pictures: list[Picture]) -> Iterator[Frame]:
    """Yield a frame for each picture. ID3 tells pictures apart by their captions, so a repeated one gets a number."""
    captions: set[str] = set()
    for number, (image, mime, kind, caption) in enumerate(pictures, 1):
        if caption in captions:
            caption = f"{caption} {number}".lstrip()
        captions.add(caption)
        text = encode_strings([caption])
        encoding, encoded_caption = text[0], text[1:]
        head = bytes([encoding]) + mime.encode("ascii", "replace") + b"\0" + bytes([kind % 256])
        yield Frame("APIC", head + encoded_caption + string_terminator(encoding) + image)


def _chapter_frames(chapters: tuple[Chapter, ...], version: int) -> Iterator[Frame]:
    """Yield a table of contents, and a frame for each chapter."""
    identifiers = [b"ch%d\0" % index for index in range(len(chapters))]
    if listed := identifiers[:_MAX_LISTED_CHAPTERS]:
        yield Frame("CTOC", b"toc\0" + bytes([_TOP_LEVEL_AND_ORDERED, len(listed)]) + b"".join(listed))
    for identifier, (start, end, title) in zip(identifiers, chapters, strict=True):
        times = _CHAPTER_TIMES.pack(*(min(max(round(1000 * time), 0), _MAX_MILLISECONDS) for time in (start, end)))
        title_frame = encode_frame("TIT2", encode_strings([title]), version)
        yield Frame("CHAP", identifier + times + _NO_BYTE_OFFSETS + title_frame)


def _choose_version(description: Description) -> int:
    """Return the input's version. With none, return 3, which more players read, unless a tag has several values."""
    families = {tag.family for tag in description.native}
    for version in (4, 3):
        if FAMILIES[version] in families:
            return version
    return 4 if any(len(values) > 1 for values in text_values(description).values()) else 3


def build_block(description: Description) -> bytes:
    """Return an ID3v2 block with the description's tags, pictures and chapters, or nothing if it has none."""
    version = _choose_version(description)
    stored, texts, pictures, chapters = translate_metadata(FAMILIES[version], description)
    frames = [frame for name, values in texts.items() for frame in _text_frames(name, values, version)]
    frames += _picture_frames(pictures)
    frames += _chapter_frames(chapters, version)
    body = b"".join(stored + [encode_frame(name, data, version) for name, data in frames])
    return encode_header(version, len(body)) + body if body else b""
