"""Text and numbers, as people and spreadsheets save them."""

import codecs
import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..errors import InputError
from .encodings import decode

MAX_BYTES = 1 << 30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<group>[,.'’ \xa0\u202f])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d*)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or three decimals
_ERROR = re.compile(r"#([¡¿]?[^\W\d_]{2,}(/0)?[!?]|N/[ADB]|NV|Н/Д|GETTING_DATA)|Err:\d+")


def read_lines(path: Path, *, has_names: bool = True) -> list[str]:
    """If no names are taken from the text, a doubt about its code page is not worth a warning."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 30} GB, the limit for a text file")
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = decode(data, quiet=not has_names) if encoding == "utf-8" else data.decode(encoding)
    except UnicodeError:
        raise InputError(f"is damaged: it starts as {encoding} text, but does not go on so") from None
    if "\0" in text:
        raise InputError("is not a text file")
    text = text.replace("\ufeff", "").replace("\u2212", "-").rstrip("\x1a")
    return re.split(r"\r*\n|\r", text)


def is_spreadsheet_error(cell: str) -> bool:
    return bool(_ERROR.fullmatch(cell))


def is_comment(cells: list[str]) -> bool:
    """A row that starts with #REF!, or with the ### of a narrow column, is not one."""
    first = cells[0]
    narrow = len(first) > 1 and not first.strip("#") and len(cells) > 1 and is_number(cells[1])
    return first.startswith("#") and not narrow and not is_spreadsheet_error(first)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the first cell to leave no doubt uses."""
    for cell in cells:
        if not _EITHER.fullmatch(cell) and is_number(cell):
            grouped = _GROUPED.fullmatch(cell)
            if marks := re.findall("[.,]", cell.replace(grouped["group"], "") if grouped else cell):
                return marks[0]
    return None


def _value(cell: str, mark: str | None) -> float:
    if (
        len(cell) > 4
        and (grouped := _GROUPED.fullmatch(cell))
        and not (_EITHER.fullmatch(cell) and mark in (None, grouped["group"]))
    ):
        cell = cell.replace(grouped["group"], "")
    try:
        return math.nan if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    return math.isfinite(_value(cell, None))


def number(cell: str, line: int, what: str, mark: str | None = None) -> float:
    """Read a finite number, with a decimal point or comma. 1,234 is thousands if the decimal `mark` is a point."""
    if math.isfinite(value := _value(cell, mark)):
        return value
    cause = "a spreadsheet's error; mend it there" if is_spreadsheet_error(cell) else "not a plain number"
    raise InputError(f"line {line}: the {what} is {cell[:40]!r}, which is {cause}")


def numbers(words: list[str], line: int) -> np.ndarray:
    return np.array([number(word, line, "value") for word in words])
