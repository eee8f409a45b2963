"""This module reads lines of text and parses numbers, in the many forms that people and spreadsheets save."""

import codecs
import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..errors import InputError
from .encodings import decode

MAX_BYTES = 1 << 30
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# This matches a number whose digits are grouped in threes, such as 1,234.5 or 1 234,5.
_GROUPED_NUMBER = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<separator>[,.'’ \xa0\u202f])\d{3}((?P=separator)\d{3})*((?!(?P=separator))[.,]\d*)?"
)
_MIN_GROUPED_CHARACTERS = len("1,000")
# In a number such as 1,234, the separator may mark either the thousands or the decimals.
_AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# This matches a spreadsheet's error values, such as #REF!, #DIV/0! and #N/A, in several languages.
_SPREADSHEET_ERROR = re.compile(r"#([¡¿]?[^\W\d_]{2,}(/0)?[!?]|N/[ADB]|NV|Н/Д|GETTING_DATA)|Err:\d+")


def read_lines(path: Path, *, has_names: bool = True) -> list[str]:
    """Return the lines of a text file, whatever its encoding and line endings.

    Pass `has_names=False` if only numbers will be taken from the text. A wrong code page cannot spoil those, so there
    is then no warning about an ambiguous encoding.
    """
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 30} GB, the limit for a text file")
    data = path.read_bytes()
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        # UTF-16 without a byte order mark shows itself by the zero byte of its first character.
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = decode(data, quiet=not has_names) if encoding == "utf-8" else data.decode(encoding)
    except UnicodeError:
        raise InputError(f"is damaged: it starts as {encoding} text, but does not go on so") from None
    if "\0" in text:
        raise InputError("is not a text file")
    # Remove byte order marks and the end-of-file character of DOS, and make typographic minus signs plain.
    text = text.replace("\ufeff", "").replace("\u2212", "-").rstrip("\x1a")
    return re.split(r"\r*\n|\r", text)


def is_spreadsheet_error(cell: str) -> bool:
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_overflow_marker(cell: str) -> bool:
    """Return whether the cell is the ### that a spreadsheet shows for a number that is wider than its column."""
    return cell.startswith("##")


def stands_for_number(cell: str) -> bool:
    """Return whether the cell is a number, or something that a spreadsheet writes in place of one."""
    return is_number(cell) or is_spreadsheet_error(cell) or is_overflow_marker(cell)


def is_comment(cells: list[str]) -> bool:
    """Return whether a row is a comment. It starts with "#", but not with a spreadsheet's #REF! or ###."""
    first = cells[0]
    is_only_hashes = is_overflow_marker(first) and not first.strip("#")
    is_overflowed_data = is_only_hashes and len(cells) > 1 and is_number(cells[1])
    return first.startswith("#") and not is_overflowed_data and not is_spreadsheet_error(first)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark, "." or ",", of the first cell that shows it unambiguously. Return None if none does."""
    for cell in cells:
        if not _AMBIGUOUS_NUMBER.fullmatch(cell) and is_number(cell):
            grouped = _GROUPED_NUMBER.fullmatch(cell)
            ungrouped = cell.replace(grouped["separator"], "") if grouped else cell
            marks = re.findall("[.,]", ungrouped)
            if marks:
                return marks[0]
    return None


def _parse_or_nan(cell: str, mark: str | None) -> float:
    """Return the cell's value, or NaN if it is not a number. `mark` is the decimal mark, if that is known."""
    if len(cell) >= _MIN_GROUPED_CHARACTERS and (grouped := _GROUPED_NUMBER.fullmatch(cell)):
        separator = grouped["separator"]
        separates_decimals = _AMBIGUOUS_NUMBER.fullmatch(cell) and mark in (None, separator)
        if not separates_decimals:
            cell = cell.replace(separator, "")
    if "_" in cell:  # Python would read "1_2" as 12.
        return math.nan
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    """Return whether the cell holds a finite number."""
    return math.isfinite(_parse_or_nan(cell, None))


def parse_number(cell: str, line: int, quantity: str, mark: str | None = None) -> float:
    """Return a finite number that is written with a decimal point or comma.

    "1,234" is 1234 if the decimal `mark` is a point, and otherwise 1.234. `line` and `quantity` go into the error.
    """
    if math.isfinite(value := _parse_or_nan(cell, mark)):
        return value
    cause = "a spreadsheet's error; mend it there" if is_spreadsheet_error(cell) else "not a plain number"
    raise InputError(f"line {line}: the {quantity} is {cell[:40]!r}, which is {cause}")


def parse_numbers(words: list[str], line: int) -> np.ndarray:
    """Return the words of one line as finite numbers."""
    return np.array([parse_number(word, line, "value") for word in words])
