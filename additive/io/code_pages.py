"""How much a word, as a code page reads it, looks like ordinary writing: from 0 to 1.

A few names are too little for a general detector: charset-normalizer takes "Flûte" for Chinese.
"""

import re
from collections.abc import Callable
from itertools import pairwise

WESTERN = "cp1252"
_RARE_FINALS = {2, 3, 5, 6, 9, 10, 11, 12, 13, 14, 15, 18, 20, 22, 23, 24, 25, 26, 27}  # of a Hangul syllable
_RARE_VOWELS = {3, 7, 10, 15}
_EVERYDAY_SHARE = 0.75  # of a real word's letters that are among its alphabet's commonest
# Each language's letters past ASCII. A word keeps to one language.
_WESTERN_LETTERS = "àâæçéèêëîïôœùûüÿ äöüßé áéíóúñü áàâãçéêíóôõúü àèéìíòóùúïüç åäöé æøåéóò áðéíóúýþæöø äöõüšž"
_CENTRAL_LETTERS = "áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž ąćęłńóśźż áéíóöőúüű čćđšž ăâîşţ äöüß"
# Where no Western language puts these letters, which are what Central European ones turn into.
_MISPLACED = re.compile(
    r"ã(?![oe]|s?\b)|õ(?!e)|[ìù]\w|\bè\w|è[aiouáíéý]|è[kn][aiouyáíý]\b|yè|ø[aiíá]|\b[ptk]øe"
    r"|[aeiouy]æ|æu|ñ(?![aeiouáéíóú])|ê[kdgzb]|[ijz]ê\b|\w\wû\b|û[aeiov]|œ(?![uiedn])|\wþ|ÿ[^s]|\bð|\bï"
)
_UNUSUAL = re.compile(r"[^\Wçmlhfn]ã\b|ê[cp][in]|iè[nk][io]")  # Western, but as often Central
_STRAY_SYMBOL = re.compile(
    r"[¤¦¨¬¯¸ˆ˜ƒ‡‰]|[^\W\d][^\w\x00-\x7f’´–—·…\xa0\xad][^\W\d]|[¹²³¼¾ª£¥§±¢][^\W\d_]|\w[^\W\d_m][¹³¼¾¿£¥]|\w\wº\w"
    r"|[•‚‹][^\x00-\x7f]"
)

Judge = Callable[[str], float]


def plausibility(word: str, page: str) -> float:
    return PAGES[page](word)


def _latin(languages: str, word: str) -> float:
    """Accents stand among plain letters, keep to their case, and belong to one language."""
    marked = [character for character in word if not character.isascii()]
    if re.search(r"[^\W\x00-\x7f]{4}", word) or (len(marked) > 1 and not re.search("[A-Za-z0-9]", word)):
        return 0.1
    runs = re.findall(r"[^\W\d_ºªµ¹²³¼½¾]+", word)
    if _STRAY_SYMBOL.search(word) or any(
        a.islower() and a != "ß" and b.isupper() and not b.isascii() for run in runs for a, b in pairwise(run)
    ):
        return 0.3
    accents = ({letter for letter in run.lower() if not letter.isascii()} for run in runs)
    return 1.0 if all(any(own <= set(letters) for letters in languages.split()) for own in accents) else 0.6


def _western(word: str) -> float:
    lower = word.lower()
    return _latin(_WESTERN_LETTERS, word) * (
        0.8 if _MISPLACED.search(lower) else 0.995 if _UNUSUAL.search(lower) else 1
    )


def _central(word: str) -> float:
    """A little under a Western word that is as good, since those are far more often met."""
    return 0.99 * _latin(_CENTRAL_LETTERS, word)


def _alphabet(letters: str, vowels: str, everyday: str, misplaced: str) -> Judge:
    def judge(word: str) -> float:
        runs = re.findall(r"[^\x00-\x40\x5b-\x60\x7b-\x7f«»№–—]+", word)
        if not runs or not all(re.fullmatch(f"[{letters}]+", run) for run in runs):
            return 0.0
        cased = min(1.0 if run.islower() or run.istitle() else 0.95 if run.isupper() else 0.3 for run in runs)
        lower = " ".join(runs).lower()
        share = sum(letter in everyday for letter in lower) / sum(map(len, runs))
        spoken = re.search(f"[{vowels}]", lower) or len(word) < 3
        usual = 0.75 + 0.25 * min(share / _EVERYDAY_SHARE, 1)
        return cased * usual * (1 if spoken else 0.5) * (0.7 if re.search(misplaced, lower) else 1)

    return judge


def _common(page: str, weights: dict[range, float]) -> Judge:
    """By the first byte: each of these standards keeps its everyday characters together."""

    def judge(word: str) -> float:
        leads = [character.encode(page, "replace")[0] for character in word if not character.isascii()]
        shares = [next((weight for span, weight in weights.items() if lead in span), 0.2) for lead in leads]
        # An accent and the letter after it would be read as one character among Latin letters.
        inside, before = re.search(r"[A-Za-z][^\x00-\x7f][a-z]", word), re.search(r"[^\x00-\x7f][a-z]", word)
        return sum(shares) / max(len(shares), 1) * (0.3 if inside else 0.8 if before else 1)

    return judge


def _korean(word: str) -> float:
    """Chinese read as Korean gives many syllables that hardly occur."""
    syllables = [ord(character) - 0xAC00 for character in word if "가" <= character <= "힣"]
    rare = sum(s % 28 in _RARE_FINALS or s // 28 % 21 in _RARE_VOWELS for s in syllables)
    return _common("euc_kr", {range(0xB0, 0xC9): 1.0})(word) * (1 - 0.12 * rare / max(len(syllables), 1))


_CYRILLIC = _alphabet(
    "Ѐ-ӿ", "аеёиоуыэюяіїє", "оеаинтсрвлкмдпуяыіь", r"\b[ьъы]|[аеиоуыэюя][ьъы]|[бвгджзклмнпрстфхцчшщ]й"
)
PAGES: dict[str, Judge] = {
    WESTERN: _western,
    "cp1250": _central,
    "cp932": _common("cp932", {range(0x81, 0x84): 1.0, range(0x88, 0x99): 0.97, range(0xA6, 0xE0): 0.6}),
    "cp949": _korean,
    "gbk": _common("gb2312", {range(0xB0, 0xD8): 0.97, range(0xA1, 0xA4): 0.8}),
    "cp950": _common("cp950", {range(0xA4, 0xC7): 0.93}),
    "cp1251": _CYRILLIC,
    "koi8_r": _CYRILLIC,
    "cp866": _CYRILLIC,
    "cp1253": _alphabet("Ά-ώ", "αεηιουωάέήίόύώ", "αάοόιίεέτσςνηήυύρπκμλ", r"ς\w|[άέήίόύώ]\w*[άέήίόύώ]|[ΐΰ]"),
}
