"""This module unpacks and parses a score's XML, in time and memory that a small file cannot blow up."""

import bz2
import codecs
import copy
import io
import lzma
import re
import zipfile
import zlib
from typing import IO, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ...errors import InputError
from ..encodings import decode

MAX_UNPACKED_BYTES = 32 << 20
# A real score of that size has about a million elements, and nests them a dozen deep.
MAX_ELEMENTS = 1_200_000
MAX_ATTRIBUTES = 1_500_000
MAX_DEPTH = 50
_MANIFEST = "META-INF/container.xml"  # In a compressed score, this file names the one that holds the music.
_READ_BYTES = 4096  # zipfile unpacks all that it reads of LZMA, and this much cannot pass the limit by far.
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w.:-]{1,40})""")
# Programs declare the first of each pair, and write the second, which has more characters.
_SUPERSETS = {"shift_jis": "cp932", "windows-31j": "cp932", "gb2312": "gb18030", "gbk": "gb18030", "euc_kr": "cp949"}
_SLOW_CODECS = "punycode", "idna"  # No file is written in these, and their time grows with the square of the length.


def unzip_score(data: bytes) -> bytes:
    """Return the XML inside a compressed score: the file that its manifest names, or else its first XML file."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            root = None
            if _MANIFEST in archive.namelist():
                root = parse_xml(_read_member(archive, _MANIFEST)).find(".//rootfile")
            names = [name for name in archive.namelist() if re.fullmatch(r"(?!META-INF).*\.(music)?xml", name)]
            return _read_member(archive, names[0] if root is None else root.attrib["full-path"])
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, LookupError, OSError, RuntimeError, EOFError, ValueError):
        raise InputError("is a damaged archive, or one that holds no MusicXML score") from None


def _read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    content = bytearray()
    with _open_member(archive, archive.getinfo(name)) as file:
        while chunk := file.read(_READ_BYTES):
            content += chunk
            if len(content) > MAX_UNPACKED_BYTES:
                raise InputError(f"unpacks to over {MAX_UNPACKED_BYTES >> 20} MB, the limit for a score")
    return bytes(content)


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """Open a member. zipfile would unpack gigabytes of bzip2 in one read, so that is taken packed and given to bz2."""
    if member.compress_type != zipfile.ZIP_BZIP2:
        return archive.open(member)
    packed = copy.copy(member)
    packed.compress_type, packed.file_size = zipfile.ZIP_STORED, member.compress_size
    del packed.CRC  # It is that of the unpacked bytes, which bzip2 checks by itself.
    return bz2.BZ2File(io.BytesIO(archive.read(packed)))


def parse_xml(data: bytes) -> Element:
    """Parse XML in any encoding. Namespaces are left unexpanded, since no score needs them."""
    text = _decode(data).lstrip("\ufeff \t\r\n")
    if text.count("<") - text.count("</") > MAX_ELEMENTS or text.count("=") > MAX_ATTRIBUTES:
        raise InputError(f"has over {MAX_ELEMENTS:,} elements or {MAX_ATTRIBUTES:,} attributes, the limits for a score")
    builder, depth = TreeBuilder(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            raise InputError(f"nests its elements over {MAX_DEPTH} deep, which no score does")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_declaration(*_: object) -> NoReturn:  # Either kind can expand without limit.
        raise InputError("declares XML entities or default attributes, which no score needs")

    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, builder.data
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_declaration
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise InputError(f"is not a MIDI file, nor whole MusicXML ({error})") from None
    return builder.close()


def _decode(data: bytes) -> str:
    """Decode XML by its byte order mark or its declaration. If it has neither, or they are wrong, guess."""
    if b"\0" in data[:4]:
        return data.decode("utf-16-be" if data.startswith((b"\0", codecs.BOM_UTF16_BE)) else "utf-16-le", "replace")
    if declared := _DECLARED_ENCODING.match(data):
        try:
            name = declared[1].decode().lower()
            name = _SUPERSETS.get(name) or codecs.lookup(name).name
            if name not in _SLOW_CODECS and not name.startswith(("utf-16", "utf-32")):
                return data.decode(_SUPERSETS.get(name, name))
        except (LookupError, UnicodeError):
            pass
    return decode(data)
