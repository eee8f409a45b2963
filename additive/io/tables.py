"""Tables of numbers, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

from ..errors import InputError
from .text import decimal_mark, is_comment, is_number, is_spreadsheet_error, number

_MAX_PREAMBLE = 20  # rows of titles and notes above a table
_MARK_ROWS = 2000  # in which a column's decimal mark is looked for
_UNIT = re.compile(
    r"[(\[].*[)\]]|m?s(ec(ond)?s?)?|k?hz|hertz|db(fs)?|rad(ians?)?|deg(rees)?|°|lin(ear)?|midi|%|-|", re.IGNORECASE
)

Row = tuple[int, list[str]]  # with its line number


class Table:
    def __init__(self, header: list[str], rows: list[Row]) -> None:
        """`header` is in lower case, and empty if there is none."""
        self.header, self.rows = header, rows

    def column(self, *prefixes: str) -> int | None:
        """The first column whose name has a word that starts with one of `prefixes`."""
        return next((i for i in range(len(self.header)) if self.is_named(i, *prefixes)), None)

    def is_named(self, column: int, *prefixes: str) -> bool:
        return column < len(self.header) and bool(re.search(rf"(?<![a-z])({'|'.join(prefixes)})", self.header[column]))

    def unit(self, column: int) -> float:
        """The factor to seconds, Hz or radians from the unit in a column's name."""
        factors = {r"ms(ec)?(\W|$)|millis": 0.001, "khz": 1000.0, "deg|°": 0.017453292519943295}
        return next((factor for name, factor in factors.items() if self.is_named(column, name)), 1.0)

    @cached_property
    def _marks(self) -> list[str | None]:
        """Each column's decimal mark, or else that of the others."""
        sample = [cells for _, cells in self.rows[:_MARK_ROWS]]
        own = [decimal_mark(cells[i] for cells in sample if i < len(cells)) for i in range(max(map(len, sample)))]
        known = set(own) - {None}
        return [mark or (next(iter(known)) if len(known) == 1 else None) for mark in own]

    def number(self, row: Row, column: int, what: str) -> float:
        line, cells = row
        mark = self._marks[column] if column < len(self._marks) else None
        return number(cells[column] if column < len(cells) else "", line, what, mark)


def table_of(lines: list[str]) -> Table:
    """Read columns split by tabs, semicolons, commas or spaces. Titles, comments and blank rows are skipped."""
    content = [line for line in lines if line.strip(' \t;,"') and not line.lstrip().startswith("#")]
    rows = list(_rows(lines, _delimiter(content[len(content) // 2 :][:50])))
    top = [cells for _, cells in rows[: _MAX_PREAMBLE + 1]]
    first = next((i for i, pair in enumerate(pairwise([*top, [""]])) if _is_data(*pair)), min(len(rows), _MAX_PREAMBLE))
    if 2 <= first < len(top) and _is_spoilt_data(*top[first - 2 : first + 1]):
        first -= 1
    headings = top[max(first - 2, 0) : first]
    if len(headings) == 2 and not (len(headings[0]) >= len(headings[1]) > 1 and all(map(_UNIT.fullmatch, headings[1]))):
        headings = headings[1:]
    units = [*headings[1], *[""] * len(headings[0])] if len(headings) == 2 else None
    header = [f"{name} {units[i]}".strip() if units else name for i, name in enumerate(headings[0])] if headings else []
    body = [row for row in rows[first:] if row[1] not in headings]  # joined files repeat them
    return Table([name.casefold() for name in header], body)


def _delimiter(sample: list[str]) -> str:
    for delimiter in "\t;|":
        if sample and all(delimiter in line.strip() for line in sample):
            return delimiter
    spaced = all(re.match(r"\s*[^\s\"]*[^\s,\"]\s+[^\s,]", line) for line in sample)  # "0,01 440,5"
    numeric = any(
        is_number(words[0]) or (len(words) > 2 and all(map(is_number, words[-2:]))) for words in map(str.split, sample)
    )
    return " " if spaced and numeric else ","


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for index, cells in enumerate(map(str.split, lines) if delimiter == " " else reader, 1):
            cells = [cell.strip() for cell in cells]
            if any(cells) and not is_comment(cells):
                yield reader.line_num or index, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _is_data(cells: list[str], following: list[str]) -> bool:
    """A row of one number counts if the next one starts with the same name."""
    filled = [cell for cell in cells if cell]
    count = sum(is_number(cell) or is_spreadsheet_error(cell) or cell.startswith("##") for cell in filled)
    return is_number(filled[0]) or is_spreadsheet_error(filled[0]) or count >= (1 if cells[0] == following[0] else 2)


def _is_spoilt_data(above: list[str], cells: list[str], below: list[str]) -> bool:
    """A row with a number, between a header and its data, is data with a bad cell and no second header."""
    return len(above) == len(cells) == len(below) and any(map(is_number, cells)) and not any(map(is_number, above))
