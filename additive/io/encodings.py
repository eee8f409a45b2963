"""Text in an unstated encoding: UTF-8, or the code page of the system that wrote it."""

import codecs
import re
from itertools import islice

from ..errors import warn
from .code_pages import PAGES, WESTERN, plausibility

_SAMPLE_LINES, _SAMPLE_WORDS, _WORD_BYTES = 20_000, 400, 120
_SOUND_BYTES = 8  # of UTF-8 for each stray one; a code page's bytes form a few by chance
_CLEAR_LEAD = 0.6  # in plausibility, summed over the bytes past ASCII; ten Hangul syllables gain it over Chinese
_STRAY = "additive-stray-byte"

codecs.register_error(
    _STRAY,
    lambda error: (error.object[error.start : error.end].decode("cp1252", "replace"), error.end),  # type: ignore
)


def decode(data: bytes, *, quiet: bool = False) -> str:
    """Warns if another code page is about as likely, unless `quiet`."""
    return data.decode(_code_page(data, quiet), _STRAY)


def decode_names(names: list[bytes]) -> list[str]:
    """Names from one file. Those that are not UTF-8 share a code page, which is easier to tell from them all."""
    legacy = {name for name in names if _code_page_words(name)}
    page = _code_page(b" ".join(sorted(legacy)))
    return [name.decode(page if name in legacy else "utf-8", _STRAY) for name in names]


def _code_page_words(data: bytes) -> list[bytes]:
    """Some of the words with bytes past ASCII; none if the text is UTF-8, a few stray bytes aside."""
    if data.isascii() or "\ufffd" not in data.decode(errors="replace"):
        return []
    lines = islice((line for line in data.splitlines() if not line.isascii()), _SAMPLE_LINES)
    chosen = sorted(
        {word[:_WORD_BYTES] for line in lines for word in re.split(rb'[\x00-\x20,;"]', line) if not word.isascii()}
    )
    chosen = chosen[:_SAMPLE_WORDS]
    readings = [word.decode(errors="surrogateescape") for word in chosen]
    strays = sum(len(re.findall("[\udc80-\udcff]", reading)) for reading in readings)
    sound = sum(
        len(character.encode(errors="ignore")) for reading in readings for character in reading if ord(character) > 127
    )
    broken = sum("\ufffd" in word.decode(errors="replace") for word in chosen)
    return [] if 2 * broken <= len(chosen) or sound >= _SOUND_BYTES * strays else chosen


def _code_page(data: bytes, quiet: bool = False) -> str:
    if not (words := _code_page_words(data)):
        return "utf-8"
    weights = [sum(byte > 127 for byte in word) for word in words]
    readings = {page: [_reading(word, page) for word in words] for page in PAGES}
    scores = {
        page: sum(weight * plausibility(word, page) for weight, word in zip(weights, own, strict=True) if word)
        for page, own in readings.items()
    }
    best, *others = sorted(scores, key=lambda page: -scores[page])
    # Nearly every Western word is also possible in some other code page, so a flawless one is not doubted.
    if quiet or (best == WESTERN and scores[best] == sum(weights)):
        return best
    doubts = (
        f"{chosen!r} ({best}) may be {other!r} ({page})"
        for page in others
        if scores[best] - scores[page] < _CLEAR_LEAD
        for chosen, other in zip(readings[best], readings[page], strict=True)
        if chosen and other and chosen != other
    )
    if doubt := next(doubts, None):
        warn(f"the text's encoding is ambiguous: what was read as {doubt}; save it as UTF-8 to settle that")
    return best


def _reading(word: bytes, page: str) -> str:
    """Empty if the code page has no such characters."""
    try:
        return codecs.getincrementaldecoder(page)().decode(word, len(word) < _WORD_BYTES)
    except UnicodeError:
        return ""
