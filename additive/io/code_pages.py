"""This module scores how much a word, decoded with some legacy code page, looks like ordinary writing.

A score, the plausibility, runs from 0 to 1. It starts at 1, and each sign of a wrong decoding multiplies it by a factor
below 1. The factors are not probabilities: they only rank the decodings of one word against each other.

A few names are too little text for a general detector: charset-normalizer takes "Flûte" for Chinese.
"""

import re
from collections.abc import Callable
from itertools import pairwise

WESTERN = "cp1252"

# These are the scores of a word in the Latin alphabet, from the least likely spelling to the most likely.
_ACCENTS_ONLY_SCORE = 0.1  # Other alphabets turn into runs of accented letters.
_STRAY_SYMBOL_SCORE = 0.3  # A symbol, or an accented capital, stands in the middle of the word.
_MIXED_LANGUAGES_SCORE = 0.6  # No one language has all of the word's letters.
_MISPLACED_LETTER_FACTOR = 0.8
# These two only break ties. A good Western word wins over a good Central European one, since Western text is far more
# common. An unusual Western word also wins, but by half the margin.
_CENTRAL_FACTOR = 0.99
_UNUSUAL_LETTER_FACTOR = 0.995

# These are the factors for a word in the Cyrillic or the Greek alphabet.
_ALL_CAPITALS_FACTOR = 0.95
_MIXED_CASE_FACTOR = 0.3
_NO_VOWEL_FACTOR = 0.5
_IMPOSSIBLE_SPELLING_FACTOR = 0.7
_MAX_RARE_LETTER_PENALTY = 0.25  # A word loses this much if it has none of its alphabet's common letters.
_COMMON_LETTER_SHARE = 0.75  # This share of a real word's letters are among its alphabet's common ones.
_MIN_LETTERS_FOR_VOWEL = 3  # A shorter word needs no vowel.

# These are for Chinese, Japanese and Korean. Their code pages would read an accented Western letter and the letter
# after it as one two-byte character, so a character beside Latin letters is suspect.
_BETWEEN_LATIN_FACTOR = 0.3
_BEFORE_LATIN_FACTOR = 0.8
_RARE_CHARACTER_SCORE = 0.2
_MAX_RARE_SYLLABLE_PENALTY = 0.12  # A Korean word loses this much if all its syllables are rare.

# Unicode numbers a Hangul syllable from "가" on as (initial * 21 + vowel) * 28 + final consonant.
_HANGUL_VOWELS = 21
_HANGUL_FINALS = 28
_RARE_VOWELS = {3, 7, 10, 15}  # These are ㅒ, ㅖ, ㅙ and ㅞ.
# These are the double final consonants, and ㅈ, ㅊ, ㅋ, ㅌ, ㅍ and ㅎ.
_RARE_FINALS = {2, 3, 5, 6, 9, 10, 11, 12, 13, 14, 15, 18, 20, 22, 23, 24, 25, 26, 27}

# These are each language's letters beyond ASCII.
_WESTERN_LETTERS = {
    "French": "àâæçéèêëîïôœùûüÿ",
    "German": "äöüßé",
    "Spanish": "áéíóúñü",
    "Portuguese": "áàâãçéêíóôõúü",
    "Italian and Catalan": "àèéìíòóùúïüç",
    "Swedish": "åäöé",
    "Danish and Norwegian": "æøåéóò",
    "Icelandic and Faroese": "áðéíóúýþæöø",
    "Estonian": "äöõüšž",
}
_CENTRAL_LETTERS = {
    "Czech": "áčďéěíňóřšťúůýž",
    "Slovak": "áäčďéíĺľňóôŕšťúýž",
    "Polish": "ąćęłńóśźż",
    "Hungarian": "áéíóöőúüű",
    "Croatian and Slovene": "čćđšž",
    "Romanian": "ăâîşţ",
    "German": "äöüß",
}
# No Western language puts these letters in these places. Each comment gives the Central European letter that has the
# same byte, and so was probably meant.
_MISPLACED_LETTER = re.compile(
    r"ã(?![oe]|s?\b)"  # ă
    r"|õ(?!e)"  # ő
    r"|[ìù]\w"  # ě and ů
    r"|\bè\w|è[aiouáíéý]|è[kn][aiouyáíý]\b|yè"  # č
    r"|ø[aiíá]|\b[ptk]øe"  # ř
    r"|[aeiouy]æ|æu"  # ć
    r"|ñ(?![aeiouáéíóú])"  # ń
    r"|ê[kdgzb]|[ijz]ê\b"  # ę
    r"|\w\wû\b|û[aeiov]"  # ű
    r"|œ(?![uiedn])"  # ś
    r"|\wþ"  # ţ
    r"|ÿ[^s]"  # This one is Cyrillic я.
    r"|\bð|\bï"  # đ and ď
)
# These spellings are possible in the West, but are as often a misread Central European letter.
_UNUSUAL_LETTER = re.compile(
    r"[^\Wçmlhfn]ã\b"  # Romanian "vioară". The exempt letters are for Portuguese words such as "maçã" and "irmã".
    r"|ê[cp][in]"  # Polish "pięciu" and "następny"
    r"|iè[nk][io]"  # Slovene "ritmični" and Czech "písničko"
)
# A symbol in one of these places is probably a letter of another code page.
_STRAY_SYMBOL = re.compile(
    r"[¤¦¨¬¯¸ˆ˜ƒ‡‰]"  # Ordinary text hardly uses these at all.
    r"|[^\W\d][^\w\x00-\x7f’´–—·…\xa0\xad][^\W\d]"  # Only punctuation stands between two letters.
    r"|[¹²³¼¾ª£¥§±¢][^\W\d_]"  # These do not stand right before a letter.
    r"|\w[^\W\d_m][¹³¼¾¿£¥]"  # These do not follow a word, except in units such as "cm³".
    r"|\w\wº\w"  # An ordinal sign ends its word.
    r"|[•‚‹][^\x00-\x7f]"  # Read as Western, many Japanese characters turn into such a pair.
)
# This matches a run of anything but spaces, digits and punctuation.
_TOKEN = re.compile(r"[^\x00-\x40\x5b-\x60\x7b-\x7f«»№–—]+")
# This matches a run of letters: word characters, less digits, "_" and the symbols that Python counts among them.
_LETTER_RUN = re.compile(r"[^\W\d_ºªµ¹²³¼½¾]+")

Scorer = Callable[[str], float]


def plausibility(word: str, page: str) -> float:
    """Return the score, from 0 to 1, of a word that was decoded with the code page `page`."""
    return PAGES[page](word)


def _score_latin(letters_by_language: dict[str, str], word: str) -> float:
    """Score a word by whether its accented letters stand among plain ones, keep their case and fit one language."""
    non_ascii = [character for character in word if not character.isascii()]
    has_four_accents_in_a_row = re.search(r"[^\W\x00-\x7f]{4}", word)
    if has_four_accents_in_a_row or (len(non_ascii) > 1 and not re.search("[A-Za-z0-9]", word)):
        return _ACCENTS_ONLY_SCORE
    letter_runs = _LETTER_RUN.findall(word)
    if _STRAY_SYMBOL.search(word) or any(map(_has_inner_accented_capital, letter_runs)):
        return _STRAY_SYMBOL_SCORE
    for run in letter_runs:
        accented = {letter for letter in run.lower() if not letter.isascii()}
        if not any(accented <= set(letters) for letters in letters_by_language.values()):
            return _MIXED_LANGUAGES_SCORE
    return 1.0


def _has_inner_accented_capital(letters: str) -> bool:
    """Return whether an accented capital follows a small letter. "ß" also occurs among capitals, so it is exempt."""
    return any(a.islower() and a != "ß" and b.isupper() and not b.isascii() for a, b in pairwise(letters))


def _score_western(word: str) -> float:
    """Score a word as Western European."""
    score = _score_latin(_WESTERN_LETTERS, word)
    if _MISPLACED_LETTER.search(word.lower()):
        return score * _MISPLACED_LETTER_FACTOR
    if _UNUSUAL_LETTER.search(word.lower()):
        return score * _UNUSUAL_LETTER_FACTOR
    return score


def _score_central(word: str) -> float:
    """Score a word as Central European."""
    return _CENTRAL_FACTOR * _score_latin(_CENTRAL_LETTERS, word)


def _score_case(letters: str) -> float:
    """Score a run of letters by how usual its mix of capitals and small letters is."""
    if letters.islower() or letters.istitle():
        return 1.0
    return _ALL_CAPITALS_FACTOR if letters.isupper() else _MIXED_CASE_FACTOR


def _alphabet_scorer(letters: str, vowels: str, common_letters: str, impossible: str) -> Scorer:
    """Return a scorer for a non-Latin alphabet, which judges a word's case, letter frequencies and spelling.

    `letters` is the alphabet as a range of characters. `impossible` is a regular expression for spellings that its
    languages do not have.
    """

    def score_word(word: str) -> float:
        runs = _TOKEN.findall(word)
        if not runs or not all(re.fullmatch(f"[{letters}]+", run) for run in runs):
            return 0.0
        lower = " ".join(runs).lower()
        common_share = sum(letter in common_letters for letter in lower) / sum(map(len, runs))
        commonness = min(common_share / _COMMON_LETTER_SHARE, 1)
        score = min(map(_score_case, runs))
        score *= 1 - _MAX_RARE_LETTER_PENALTY + _MAX_RARE_LETTER_PENALTY * commonness
        if len(word) >= _MIN_LETTERS_FOR_VOWEL and not re.search(f"[{vowels}]", lower):
            score *= _NO_VOWEL_FACTOR
        if re.search(impossible, lower):
            score *= _IMPOSSIBLE_SPELLING_FACTOR
        return score

    return score_word


def _double_byte_scorer(page: str, scores_by_lead_byte: dict[range, float]) -> Scorer:
    """Return a scorer for a Chinese, Japanese or Korean code page, which averages the scores of a word's characters.

    Each of these standards keeps its common characters together, so a character's first (lead) byte gives its score.
    """

    def score_character(character: str) -> float:
        lead_byte = character.encode(page, "replace")[0]
        return next((score for span, score in scores_by_lead_byte.items() if lead_byte in span), _RARE_CHARACTER_SCORE)

    def score_word(word: str) -> float:
        scores = [score_character(character) for character in word if not character.isascii()]
        mean = sum(scores) / max(len(scores), 1)
        if re.search(r"[A-Za-z][^\x00-\x7f][a-z]", word):
            return mean * _BETWEEN_LATIN_FACTOR
        if re.search(r"[^\x00-\x7f][a-z]", word):
            return mean * _BEFORE_LATIN_FACTOR
        return mean

    return score_word


def _is_rare_syllable(syllable: str) -> bool:
    """Return whether a Hangul syllable has a rare vowel or a rare final consonant."""
    initial_and_vowel, final = divmod(ord(syllable) - ord("가"), _HANGUL_FINALS)
    return final in _RARE_FINALS or initial_and_vowel % _HANGUL_VOWELS in _RARE_VOWELS


def _score_korean(word: str) -> float:
    """Score a word as Korean. Rare syllables count against it, since Chinese that is read as Korean gives many."""
    syllables = [character for character in word if "가" <= character <= "힣"]
    rare = sum(map(_is_rare_syllable, syllables))
    return _score_korean_lead_bytes(word) * (1 - _MAX_RARE_SYLLABLE_PENALTY * rare / max(len(syllables), 1))


# The same bytes are often common characters in several of these code pages. Scores just under 1 settle such ties.
# Korean and simplified Chinese are scored by the older standards that cp949 and gbk extend. The extensions add rare
# characters, some under the same lead bytes as the common ones.
_score_korean_lead_bytes = _double_byte_scorer("euc_kr", {range(0xB0, 0xC9): 1.0})  # the Hangul syllables
_score_japanese = _double_byte_scorer(
    "cp932",
    {
        range(0x81, 0x84): 1.0,  # punctuation, hiragana and katakana
        range(0x88, 0x99): 0.97,  # the common kanji (level 1)
        range(0xA6, 0xE0): 0.6,  # half-width katakana, which take one byte each
    },
)
_score_simplified_chinese = _double_byte_scorer(
    "gb2312",
    {
        range(0xB0, 0xD8): 0.97,  # the common characters (level 1)
        range(0xA1, 0xA4): 0.8,  # punctuation, numerals and full-width Latin letters
    },
)
_score_traditional_chinese = _double_byte_scorer("cp950", {range(0xA4, 0xC7): 0.93})  # These are the common characters.
_score_cyrillic = _alphabet_scorer(
    letters="Ѐ-ӿ",
    vowels="аеёиоуыэюяіїє",
    common_letters="оеаинтсрвлкмдпуяыіь",
    # The letters ь, ъ and ы only follow a consonant, and й never does.
    impossible=r"\b[ьъы]|[аеиоуыэюя][ьъы]|[бвгджзклмнпрстфхцчшщ]й",
)
_score_greek = _alphabet_scorer(
    letters="Ά-ώ",
    vowels="αεηιουωάέήίόύώ",
    common_letters="αάοόιίεέτσςνηήυύρπκμλ",
    # The letter ς only ends a word, a word has one accent, and ΐ and ΰ hardly occur.
    impossible=r"ς\w|[άέήίόύώ]\w*[άέήίόύώ]|[ΐΰ]",
)
PAGES: dict[str, Scorer] = {
    WESTERN: _score_western,
    "cp1250": _score_central,
    "cp932": _score_japanese,
    "cp949": _score_korean,
    "gbk": _score_simplified_chinese,
    "cp950": _score_traditional_chinese,
    "cp1251": _score_cyrillic,
    "koi8_r": _score_cyrillic,
    "cp866": _score_cyrillic,
    "cp1253": _score_greek,
}
