"""Text in an unstated encoding: UTF-8, or the code page of the system that wrote it.

A few names are too little for charset-normalizer alone, which takes "Flûte" for Chinese. So each code page is first
scored by how much of its reading is ordinary writing, and the library settles ties.
"""

import codecs
import re
from collections.abc import Callable
from itertools import islice

_SAMPLE_LINES, _SAMPLE_WORDS, _WORD_BYTES = 20_000, 400, 120
_SOUND_BYTES = 8  # of UTF-8 for each stray one; a code page's bytes form a few by chance
_TIE = 0.02
_RARE_FINALS = {2, 3, 5, 6, 9, 10, 11, 12, 13, 14, 15, 18, 20, 22, 23, 24, 25, 26, 27}  # of a Hangul syllable
_RARE_VOWELS = {3, 7, 10, 15}
_STRAY = "additive-stray-byte"

codecs.register_error(
    _STRAY,
    lambda error: (error.object[error.start : error.end].decode("cp1252", "replace"), error.end),  # type: ignore
)


def decode(data: bytes) -> str:
    return data.decode(_code_page(data), _STRAY)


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


def _code_page(data: bytes) -> str:
    if not (words := _code_page_words(data)):
        return "utf-8"
    scores = {
        page: sum(len(word) * _score(word, page, judge) for word in words) / sum(map(len, words))
        for page, judge in _JUDGES.items()
    }
    best = [page for page, score in scores.items() if score >= max(scores.values()) - _TIE]
    if len(best) == 1 or "cp1252" in best:
        return best[0]
    from charset_normalizer import from_bytes

    match = from_bytes(b" ".join(words), cp_isolation=best).best()
    return match.encoding if match else best[0]


def _score(word: bytes, page: str, judge: Callable[[str], float]) -> float:
    try:
        return judge(codecs.getincrementaldecoder(page)().decode(word, len(word) < _WORD_BYTES))
    except UnicodeError:
        return 0.0


def _latin(word: str) -> float:
    """Accents stand among plain letters, and keep to their case."""
    marked = [character for character in word if not character.isascii()]
    letters = "".join(character for character in word if character.isalpha())
    if re.search(r"[^\x00-\x7f]{3}", word) or (len(marked) > 1 and not re.search("[A-Za-z]", word)):
        return 0.1
    odd = re.search(r"[^\W\d][^\w\x00-\x7f’–—·][^\W\d]|[^\W\d_][¹²³ºªƒˆ][^\W\d_]", word) or re.search(
        "[a-zß-ÿ][À-Þ]", letters
    )
    return 0.5 if odd else 1.0


def _alphabet(letters: str, vowels: str) -> Callable[[str], float]:
    def judge(word: str) -> float:
        runs = re.findall(r"[^\x00-\x40\x5b-\x60\x7b-\x7f«»№–—]+", word)
        if not runs or not all(re.fullmatch(f"[{letters}]+", run) for run in runs):
            return 0.0
        cased = min(0.95 if run.islower() or run.istitle() else 0.85 if run.isupper() else 0.3 for run in runs)
        return cased * (1 if re.search(f"[{vowels}]", word.lower()) or len(word) < 3 else 0.5)

    return judge


def _common(page: str, weights: dict[range, float]) -> Callable[[str], float]:
    """By the first byte: each of these standards keeps its everyday characters together."""

    def judge(word: str) -> float:
        leads = [character.encode(page, "replace")[0] for character in word if not character.isascii()]
        shares = [next((weight for span, weight in weights.items() if lead in span), 0.2) for lead in leads]
        glued = re.search(r"[a-z][^\x00-\x7f][a-z]|[^\x00-\x7f][a-z]", word)  # as an accent would be read
        return sum(shares) / max(len(shares), 1) * (0.8 if glued else 1)

    return judge


def _korean(word: str) -> float:
    """Chinese read as Korean gives many syllables that hardly occur."""
    syllables = [ord(character) - 0xAC00 for character in word if "가" <= character <= "힣"]
    rare = sum(s % 28 in _RARE_FINALS or s // 28 % 21 in _RARE_VOWELS for s in syllables)
    return _common("euc_kr", {range(0xB0, 0xC9): 1.0})(word) * (1 - 0.5 * rare / max(len(syllables), 1))


_CYRILLIC = _alphabet("Ѐ-ӿ", "аеёиоуыэюяіїє")
_JUDGES: dict[str, Callable[[str], float]] = {
    "cp1252": _latin,
    "cp1250": _latin,
    "cp932": _common("cp932", {range(0x81, 0x84): 1.0, range(0x88, 0x99): 0.97, range(0xA6, 0xE0): 0.6}),
    "cp949": _korean,
    "gbk": _common("gb2312", {range(0xB0, 0xD8): 0.97, range(0xA1, 0xA4): 0.8}),
    "cp950": _common("cp950", {range(0xA4, 0xC7): 0.93}),
    "cp1251": _CYRILLIC,
    "koi8_r": _CYRILLIC,
    "cp866": _CYRILLIC,
    "cp1253": lambda word: 0.9 * _alphabet("Ά-ώ", "αεηιουωάέήίόύώ")(word),
}
