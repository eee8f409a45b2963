"""ID3v2, at the head of an MP3 file or in a chunk of WAV or AIFF."""

import re
import struct
import zlib
from collections.abc import Iterator

from ...encodings import decode_names
from ..description import Chapter, Description
from .entries import CHAPTER_EXTRAS, CHAPTERS, FRAMES, MAX_TAG_BYTES, MAX_TAGS, PICTURE, Picture, Tag, cut, limited
from .translating import contents_for

FAMILIES = {3: "ID3v2.3", 4: "ID3v2.4"}
_NAMES = {frame: name for name, frame in FRAMES.items()} | {
    **dict.fromkeys(("TYER", "TDAT", "TIME"), "date"),
    **dict.fromkeys(("CHAP", "CTOC"), CHAPTERS),
    "TDEN": "creation_time",
    "POPM": "the rating (POPM)",
    "PCNT": "the play count (PCNT)",
}
_FROM_VERSION_2 = dict(
    re.findall(
        r"(\w+):(\w+)",
        "TT1:TIT1 TT2:TIT2 TT3:TIT3 TP1:TPE1 TP2:TPE2 TP3:TPE3 TP4:TPE4 TCM:TCOM TXT:TEXT TLA:TLAN TCO:TCON TAL:TALB "
        "TPA:TPOS TRK:TRCK TRC:TSRC TYE:TYER TDA:TDAT TIM:TIME TMT:TMED TBP:TBPM TCR:TCOP TPB:TPUB TEN:TENC TSS:TSSE "
        "TLE:TLEN TKE:TKEY TCP:TCMP TST:TSOT TSP:TSOP TSA:TSOA TS2:TSO2 TSC:TSOC TXX:TXXX WXX:WXXX COM:COMM ULT:USLT "
        "PIC:APIC GEO:GEOB POP:POPM CNT:PCNT UFI:UFID RVA:RVAD",
    )
)
# Frames with no common name pass through other families under their own.
_BY_OWN_NAME = re.compile(r"T(BPM|KEY|SRC|OPE|OAL|OLY|OFN|ORY|OWN|RSN|RSO|RDA|DRL|DTG|DLY|PRO)")
_LINKS = re.compile(r"W(COM|COP|OAF|OAR|OAS|ORS|PAY|PUB)")
_CODECS = ("latin-1", "utf-16", "utf-16-be", "utf-8")
_WITH_LANGUAGE = ("COMM", "USLT")
_UNSYNCHRONISED, _EXTENDED = 0x80, 0x40
_NO_OFFSETS = b"\xff" * 8  # a chapter's place in bytes, which no new file shares
_MAX_CHAPTERS = 255  # in one table of contents


def _seven_bit(data: bytes) -> int:
    return sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(data)))


def _as_seven_bit(size: int) -> bytes:
    return bytes(size >> shift & 0x7F for shift in (21, 14, 7, 0))


def id3_size(head: bytes) -> int:
    """The bytes of the ID3 tag that starts a file, from its first ten; 0 if there is none."""
    return 10 + _seven_bit(head[6:10]) if head.startswith(b"ID3") else 0


def read(block: bytes) -> list[Tag]:
    version, flags = cut(block, 3, 3)[::2]
    if not block.startswith(b"ID3") or version not in (2, 3, 4):
        raise ValueError("not ID3v2")
    body = block[10 : id3_size(block)]
    if flags & _UNSYNCHRONISED and version < 4:
        body = body.replace(b"\xff\0", b"\xff")
    if flags & _EXTENDED:
        body = body[_seven_bit(body[:4]) + 4 * (version < 4) :]
    try:
        found = limited(_walk(body, version, seven_bit=version == 4))
    except ValueError:  # iTunes wrote version 4 with the sizes of version 3
        found = limited(_walk(body, version, seven_bit=False))
    frames, room = [], MAX_TAG_BYTES
    for name, form, data in found:
        data = _unpacked(data, version, form | 2 * bool(flags & _UNSYNCHRONISED), room)
        if (room := room - len(data)) <= 0:
            raise ValueError("the frames unpack to too much")
        frames += [_modern(name, data) if version == 2 else (name, data)] * bool(data)
    # Frames that claim to be Latin-1 often hold a local code page, which is easier to tell from them all.
    legacy = sorted({text for name, data in frames if data[0] == 0 for text in _strings(name, data)})
    readings = dict(zip(legacy, decode_names([text.encode("latin-1") for text in legacy]), strict=True))
    return [_tag(name, data, max(version, 3), readings) for name, data in frames]


def _walk(body: bytes, version: int, seven_bit: bool) -> Iterator[tuple[str, int, bytes]]:
    """Each frame's name, the flags of its form, and its data."""
    start, width, header = (0, 3, 6) if version == 2 else (0, 4, 10)
    while start + header <= len(body) and body[start]:
        name, size = body[start : start + width], body[start + width : start + 2 * width]
        if not re.fullmatch(rb"[A-Z0-9]{3}[A-Z0-9 ]?", name) or (seven_bit and max(size) > 0x7F):
            raise ValueError("not a frame")
        data = cut(body, start + header, _seven_bit(size) if seven_bit else int.from_bytes(size))
        yield name.decode(), body[start + 9] if version > 2 else 0, data
        start += header + len(data)
    if seven_bit and body[start:].strip(b"\0"):
        raise ValueError("a size led into the middle of a frame")


def _unpacked(data: bytes, version: int, form: int, room: int) -> bytes:
    packed, locked, grouped, sized = (form & bit for bit in ((8, 4, 64, 1) if version == 4 else (128, 64, 32, 128)))
    if locked:
        raise ValueError("an encrypted frame")
    if version == 4 and form & 2:
        data = data.replace(b"\xff\0", b"\xff")
    data = data[bool(grouped) + 4 * bool(sized) :]
    try:
        return zlib.decompressobj().decompress(data, room) if packed else data
    except zlib.error:
        raise ValueError("a frame does not unpack") from None


def _modern(name: str, data: bytes) -> tuple[str, bytes]:
    if name == "PIC":
        data = data[:1] + (b"image/png\0" if data[1:4].upper() == b"PNG" else b"image/jpeg\0") + data[4:]
    return _FROM_VERSION_2.get(name, name), data


def _string(data: bytes, encoding: int) -> tuple[str, bytes]:
    """The text up to its terminator, and what follows."""
    width = 2 if encoding in (1, 2) else 1
    end = data.find(bytes(width))
    while end > 0 and end % width:
        end = data.find(bytes(width), end + 1)
    end = len(data) if end < 0 else end
    return data[:end].decode(_CODECS[encoding % 4], "replace"), data[end + width :]


def _strings(frame: str, data: bytes) -> list[str]:
    if not (frame.startswith("T") or frame in _WITH_LANGUAGE):
        return []
    text = data[4 if frame in _WITH_LANGUAGE else 1 :].decode(_CODECS[data[0] % 4], "replace")
    return limited(text.replace("\ufeff", "").rstrip("\0").split("\0", MAX_TAGS))


def _tag(frame: str, data: bytes, version: int, readings: dict[str, str]) -> Tag:
    name, values, picture = _NAMES.get(frame, frame.lower()), _strings(frame, data), None
    if data[0] == 0 and (meant := [readings[text] for text in values]) != values:
        values, data = meant, _text(meant, data[1:4] if frame in _WITH_LANGUAGE else b"")
    if frame in ("TXXX", *_WITH_LANGUAGE):
        label, values = values[0], values[1:] or [""]
        name = label.lower() if label and frame != "USLT" else name
    elif frame == "APIC":
        mime, rest = _string(data[1:], 0)
        caption, image = _string(rest[1:], data[0])
        name, picture = PICTURE, Picture(image, mime, cut(rest, 0, 1)[0], caption)
    elif frame == "GEOB":
        after_file_name = _string(_string(data[1:], 0)[1], data[0])[1]
        name = f"GEOB {_string(after_file_name, data[0])[0]}".strip()
    elif frame in ("PRIV", "UFID"):
        name = f"{frame} {_string(data, 0)[0]}".strip()
    elif frame == "CHAP":
        times = len(data) - len(_string(data, 0)[1])
        data = data[: times + 8] + _NO_OFFSETS + data[times + 16 :]
        name = CHAPTER_EXTRAS if b"APIC" in data or b"WXXX" in data else name
    elif frame.startswith("W"):
        values = [_string(_string(data[1:], data[0])[1] if frame == "WXXX" else data, 0)[0]]
    elif frame in ("TDAT", "TIME"):
        values = []
    family = FAMILIES[version] if len(frame) == 4 else "ID3v2.2"
    return Tag(family, name, _frame(frame, data, version), tuple(values), picture)


def _text(strings: list[str], language: bytes = b"") -> bytes:
    if all(text.isascii() for text in strings):
        return b"\0" + language + "\0".join(strings).encode()
    return b"\1" + language + b"\0\0".join(text.encode("utf-16", "replace") for text in strings)


def _frame(name: str, data: bytes, version: int) -> bytes:
    return name.encode() + (_as_seven_bit(len(data)) if version == 4 else len(data).to_bytes(4)) + b"\0\0" + data


def _text_frames(name: str, values: tuple[str, ...], version: int) -> Iterator[tuple[str, bytes]]:
    frame = FRAMES.get(name) or (name.upper() if _BY_OWN_NAME.fullmatch(name.upper()) else "TXXX")
    if _LINKS.fullmatch(name.upper()) and all(link.isascii() for link in values):
        yield from ((name.upper(), link.encode()) for link in values)
    elif frame in _WITH_LANGUAGE:
        yield frame, _text(["", "\n".join(values)], b"XXX")
    elif frame == "TDRC" and version == 3 and (date := re.fullmatch(r"(\d{4})(?:-(\d\d)-(\d\d))?", values[0])):
        yield "TYER", _text([date[1]])
        yield from [("TDAT", _text([date[3] + date[2]]))] if date[2] else []
    else:
        yield frame, _text([name, *values] if frame == "TXXX" else [*values])


def _chapter_frames(chapters: tuple[Chapter, ...], version: int) -> Iterator[tuple[str, bytes]]:
    names = [b"ch%d\0" % index for index in range(len(chapters))]
    if listed := names[:_MAX_CHAPTERS]:
        yield "CTOC", b"toc\0\3" + bytes([len(listed)]) + b"".join(listed)
    for name, (start, end, title) in zip(names, chapters, strict=True):
        times = struct.pack(">II", *(min(max(round(1000 * time), 0), 0xFFFFFFFF) for time in (start, end)))
        yield "CHAP", name + times + _NO_OFFSETS + _frame("TIT2", _text([title]), version)


def block_of(like: Description) -> bytes:
    """In the input's version. Otherwise in 2.3, which more players read, unless a tag has several values."""
    families = {tag.family for tag in like.native}
    several = any(len(values) > 1 for values in contents_for("", like).texts.values())
    version = 4 if FAMILIES[4] in families or (several and FAMILIES[3] not in families) else 3
    stored, texts, pictures, chapters = contents_for(FAMILIES[version], like)
    frames = [frame for name, values in texts.items() for frame in _text_frames(name, values, version)]
    captions: set[str] = set()
    for number, (image, mime, kind, caption) in enumerate(pictures, 1):
        if caption in captions:  # ID3 tells pictures apart by their captions
            caption = f"{caption} {number}".lstrip()
        captions.add(caption)
        text = _text([caption])
        head = text[:1] + mime.encode("ascii", "replace") + bytes([0, kind % 256])
        frames.append(("APIC", head + text[1:] + bytes(1 + text[0]) + image))
    frames += _chapter_frames(chapters, version)
    body = b"".join(stored + [_frame(name, data, version) for name, data in frames])
    return body and b"ID3" + bytes([version, 0, 0]) + _as_seven_bit(len(body)) + body
