"""This module decodes text whose encoding is not stated.

The text is UTF-8 if most of it is valid as such. Otherwise a sample of its words is decoded with each legacy code page,
and the page whose words look most like ordinary writing is chosen (see code_pages.py).
"""

import codecs
import re
from itertools import islice

from ..errors import warn
from .code_pages import PAGES, WESTERN, plausibility

# These limits on the sample bound the time that a large file takes.
_MAX_SAMPLE_LINES = 20_000
_MAX_SAMPLE_WORDS = 400
_MAX_WORD_BYTES = 120
# Text is UTF-8 if it has this many bytes of valid non-ASCII characters for each invalid byte. The ratio is high because
# a code page's bytes form a few valid characters by chance.
_MIN_VALID_BYTES_PER_INVALID = 8
# A code page's score is its plausibility, summed over the non-ASCII bytes. The best page must win by this margin, or
# the user is warned. For scale, ten Hangul syllables (20 bytes) score this much higher as Korean than as Chinese.
_MIN_SCORE_MARGIN = 0.6
# This names an error handler for `bytes.decode`, which reads each invalid byte as a Western character.
_WESTERN_FALLBACK = "additive-stray-byte"
codecs.register_error(
    _WESTERN_FALLBACK,
    lambda error: (error.object[error.start : error.end].decode("cp1252", "replace"), error.end),  # type: ignore
)


def decode(data: bytes, *, quiet: bool = False) -> str:
    """Decode text in its most likely encoding. Warn if another is about as likely, unless `quiet`."""
    return data.decode(_detect_encoding(data, quiet), _WESTERN_FALLBACK)


def decode_strings(strings: list[bytes]) -> list[str]:
    """Decode several short strings from one file.

    Those that are not UTF-8 are taken to share one code page, which is easier to detect from all of them together.
    """
    legacy = {string for string in strings if _sample_legacy_words(string)}
    page = _detect_encoding(b" ".join(sorted(legacy)))
    return [string.decode(page if string in legacy else "utf-8", _WESTERN_FALLBACK) for string in strings]


def _sample_legacy_words(data: bytes) -> list[bytes]:
    """Return a sample of the words that have non-ASCII bytes, or an empty list if the text is mostly valid UTF-8."""
    if data.isascii() or not _has_invalid_utf8(data):
        return []
    lines = islice((line for line in data.splitlines() if not line.isascii()), _MAX_SAMPLE_LINES)
    words = (word for line in lines for word in re.split(rb'[\x00-\x20,;"]', line))
    sample = sorted({word[:_MAX_WORD_BYTES] for word in words if not word.isascii()})[:_MAX_SAMPLE_WORDS]
    return [] if _is_mostly_utf8(sample) else sample


def _has_invalid_utf8(data: bytes) -> bool:
    return "\ufffd" in data.decode(errors="replace")


def _is_mostly_utf8(words: list[bytes]) -> bool:
    """Return whether half of the words, or nearly all of their non-ASCII bytes, are valid UTF-8."""
    # This decoding turns each invalid byte into one character from U+DC80 to U+DCFF.
    text = "".join(word.decode(errors="surrogateescape") for word in words)
    invalid_bytes = len(re.findall("[\udc80-\udcff]", text))
    valid_bytes = sum(len(character.encode(errors="ignore")) for character in text if not character.isascii())
    invalid_words = sum(map(_has_invalid_utf8, words))
    return 2 * invalid_words <= len(words) or valid_bytes >= _MIN_VALID_BYTES_PER_INVALID * invalid_bytes


def _detect_encoding(data: bytes, quiet: bool = False) -> str:
    """Return "utf-8" or the most plausible code page. Warn of a near tie, unless `quiet`."""
    if not (words := _sample_legacy_words(data)):
        return "utf-8"
    weights = [sum(byte > 127 for byte in word) for word in words]  # A word counts once for each non-ASCII byte.
    decodings = {page: [_decode_word(word, page) for word in words] for page in PAGES}
    scores = {
        page: sum(weight * plausibility(word, page) for weight, word in zip(weights, decoded, strict=True) if word)
        for page, decoded in decodings.items()
    }
    best, *others = sorted(scores, key=lambda page: -scores[page])
    # Nearly every Western word is also possible in some other code page, so a flawless one is not doubted.
    if quiet or (best == WESTERN and scores[best] == sum(weights)):
        return best
    alternatives = (
        f"{chosen!r} ({best}) may be {other!r} ({page})"
        for page in others
        if scores[best] - scores[page] < _MIN_SCORE_MARGIN
        for chosen, other in zip(decodings[best], decodings[page], strict=True)
        if chosen and other and chosen != other
    )
    if alternative := next(alternatives, None):
        warn(f"the text's encoding is ambiguous: what was read as {alternative}; save it as UTF-8 to settle that")
    return best


def _decode_word(word: bytes, page: str) -> str:
    """Decode a word with a code page. Return "" if the page has no such characters."""
    is_complete = len(word) < _MAX_WORD_BYTES  # A word that was cut off may end within a character.
    try:
        return codecs.getincrementaldecoder(page)().decode(word, is_complete)
    except UnicodeError:
        return ""
