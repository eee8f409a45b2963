"""Text and tables of numbers, as people and spreadsheets save them."""

import codecs
import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError

MAX_BYTES = 1 << 30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MAX_PREAMBLE = 20  # rows of titles and notes above a table


def read_lines(path: Path) -> list[str]:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 30} GB, the limit for a text file")
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeError:
        if encoding != "utf-8":
            raise InputError(f"is damaged: it starts as {encoding} text, but does not go on so") from None
        text = data.decode("cp1252", errors="replace")  # numbers are the same in every code page
    if "\0" in text:
        raise InputError("is not a text file")
    text = text.replace("\ufeff", "").replace("\u2212", "-").rstrip("\x1a")
    return re.split(r"\r*\n|\r", text)


def number(cell: str, line: int, what: str) -> float:
    """Read a finite number, with a decimal point or a decimal comma."""
    try:
        value = float(cell.replace(",", "."))
        if math.isfinite(value) and "_" not in cell:
            return value
    except ValueError:
        pass
    raise InputError(f"line {line}: the {what} is {cell[:40]!r}, which is not a plain number")


def numbers(words: list[str], line: int) -> np.ndarray:
    return np.array([number(word, line, "value") for word in words])


class Table(NamedTuple):
    header: list[str]  # in lower case; empty if there is none
    rows: list[tuple[int, list[str]]]  # each with its line number

    def column(self, *prefixes: str) -> int | None:
        """The first column whose name has a word that starts with one of `prefixes`."""
        pattern = re.compile(rf"(?<![a-z])({'|'.join(prefixes)})")
        return next((i for i, name in enumerate(self.header) if pattern.search(name)), None)


def read_table(path: Path) -> Table:
    """Read columns split by tabs, semicolons, commas or spaces. Titles, comments and blank rows are skipped."""
    lines = read_lines(path)
    content = [line for line in lines if line.strip(' \t;,"') and not line.lstrip().startswith("#")]
    rows = list(_rows(lines, _delimiter(content[len(content) // 2 :][:50])))
    first = next(
        (i for i, (_, cells) in enumerate(rows[:_MAX_PREAMBLE]) if _is_data(cells)), min(len(rows), _MAX_PREAMBLE)
    )
    header = rows[first - 1][1] if first else []
    rows = [row for row in rows[first:] if row[1] != header]  # joined files repeat it
    return Table([name.casefold() for name in header], rows)


def _delimiter(sample: list[str]) -> str:
    for delimiter in "\t;|":
        if sample and all(delimiter in line.strip() for line in sample):
            return delimiter
    spaced = all(re.match(r"\s*[^\s\"]*[^\s,\"]\s+[^\s,]", line) for line in sample)  # "0,01 440,5"
    return " " if spaced and any(_NUMBER.fullmatch(line.split()[0]) for line in sample) else ","


def _rows(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for index, cells in enumerate(map(str.split, lines) if delimiter == " " else reader, 1):
            cells = [cell.strip() for cell in cells]
            if any(cells) and not cells[0].startswith("#"):
                yield reader.line_num or index, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(_NUMBER.fullmatch(filled[0])) or sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) >= 2
