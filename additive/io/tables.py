"""This module parses tables of numbers, as people and spreadsheets save them.

It detects the delimiter, the header, a row of units under the header, and each column's decimal mark.
"""

import csv
import math
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise, zip_longest

from ..errors import InputError
from .text import decimal_mark, is_comment, is_number, is_spreadsheet_error, parse_number, stands_for_number

_MAX_PREAMBLE_ROWS = 20  # This many rows of titles and notes may stand above the data.
_DECIMAL_MARK_SAMPLE_ROWS = 2000
_DELIMITER_SAMPLE_LINES = 50
# This matches a line such as "0,01 440,5", whose first two columns are parted by spaces alone.
_SPACE_SEPARATED = re.compile(
    r'\s*[^\s"]*'  # The first word has no quotes, since a space within quotes belongs to a cell.
    r'[^\s,"]\s+[^\s,]'  # No comma touches the space after it, as one would in "0.01, 440.5".
)
# This matches the start of a line such as "3,0.5,440.0,", which no table with decimal commas can have.
_COMMA_SEPARATED = re.compile(r"(?:[-+.\deE]+,){3}")
# This matches a cell in a row of units: anything in brackets, a usual unit, or nothing.
_UNIT = re.compile(
    r"[(\[].*[)\]]|m?s(ec(ond)?s?)?|k?hz|hertz|db(fs)?|rad(ians?)?|deg(rees)?|°|lin(ear)?|midi|%|-|", re.IGNORECASE
)

Row = tuple[int, list[str]]  # A row is its line number and its cells.


class Table:
    """The rows of a table as text, with its column names. `header` is in lower case, and empty if there is none."""

    def __init__(self, header: list[str], rows: list[Row]) -> None:
        self.header, self.rows = header, rows

    def column(self, *patterns: str) -> int | None:
        """Return the first column with a word in its name that starts with one of the regular expressions, or None."""
        return next((i for i in range(len(self.header)) if self.is_named(i, *patterns)), None)

    def is_named(self, column: int, *patterns: str) -> bool:
        """Return whether a word of the column's name starts with a match of one of the regular expressions."""
        return column < len(self.header) and bool(re.search(rf"(?<![a-z])({'|'.join(patterns)})", self.header[column]))

    def unit_factor(self, column: int) -> float:
        """Return the factor that converts the unit in a column's name to seconds, Hz or radians."""
        factors = {r"ms(ec(ond)?s?)?(\W|$)|millis": 0.001, "khz": 1000.0, "deg|°": math.pi / 180}
        return next((factor for name, factor in factors.items() if self.is_named(column, name)), 1.0)

    @cached_property
    def _decimal_marks(self) -> list[str | None]:
        """Return each column's decimal mark. A column that shows none takes that of the others, if they agree."""
        sample = [cells for _, cells in self.rows[:_DECIMAL_MARK_SAMPLE_ROWS]]
        marks = [decimal_mark(column) for column in zip_longest(*sample, fillvalue="")]
        known = set(marks) - {None}
        shared = known.pop() if len(known) == 1 else None
        return [mark or shared for mark in marks]

    def number(self, row: Row, column: int, quantity: str) -> float:
        """Return one cell as a finite number. If the cell is not one, the error calls it `quantity`."""
        line, cells = row
        mark = self._decimal_marks[column] if column < len(self._decimal_marks) else None
        return parse_number(cells[column] if column < len(cells) else "", line, quantity, mark)


def parse_table(lines: list[str]) -> Table:
    """Parse columns that are parted by tabs, semicolons, bars, commas or spaces. Skip titles, comments and blanks."""
    content = [line for line in lines if line.strip(' \t;,"') and not line.lstrip().startswith("#")]
    content = [line for line in content if not _is_number_and_blank(line)]
    # The sample comes from the middle of the file, well below any titles.
    sample = content[len(content) // 2 :][:_DELIMITER_SAMPLE_LINES]
    rows = list(_rows(lines, _detect_delimiter(sample)))
    top_rows = [cells for _, cells in rows[: _MAX_PREAMBLE_ROWS + 1]]
    data_start = _find_data_start(top_rows)
    header_rows = _header_rows(top_rows[:data_start])
    body = [(line, cells) for line, cells in rows[data_start:] if cells not in header_rows]  # Joined files repeat them.
    return Table([name.casefold() for name in _column_names(header_rows)], body)


def _is_number_and_blank(line: str) -> bool:
    """Return whether a line is one number and then white space, as a rest is in a table of times and pitches.

    Such a line does not show the delimiter, since white space may also trail by accident.
    """
    return line[-1].isspace() and len(line.split()) == 1 and is_number(line.strip())


def _find_data_start(rows: list[list[str]]) -> int:
    """Return the index of the first row of data among the top rows of a file."""
    for index, (cells, following) in enumerate(pairwise([*rows, [""]])):
        if _is_data(cells, following):
            if index >= 2 and _is_damaged_data(rows[index - 2], rows[index - 1], cells):
                return index - 1
            return index
    return min(len(rows), _MAX_PREAMBLE_ROWS)


def _header_rows(preamble: list[list[str]]) -> list[list[str]]:
    """Return the header among the rows above the data: no row, a row of names, or names and then units."""
    if len(preamble) >= 2:
        names, units = preamble[-2:]
        if len(names) >= len(units) > 1 and all(map(_UNIT.fullmatch, units)):
            return [names, units]
    return preamble[-1:]


def _column_names(header_rows: list[list[str]]) -> list[str]:
    """Return each column's name, followed by its unit if there is a row of units."""
    return [" ".join(cells).strip() for cells in zip_longest(*header_rows, fillvalue="")]


def _detect_delimiter(sample: list[str]) -> str:
    """Return the character that parts the columns of some lines of data."""
    if all(map(_COMMA_SEPARATED.match, sample)):  # Any other delimiter is then part of a name.
        return ","
    for delimiter in "\t;|":
        if all(delimiter in line.strip() for line in sample):
            return delimiter
    # Spaces also occur in the names of a comma-separated file, so they count only if they set numbers apart.
    if all(map(_SPACE_SEPARATED.match, sample)) and any(map(_has_spaced_numbers, sample)):
        return " "
    return ","


def _has_spaced_numbers(line: str) -> bool:
    """Return whether the line, split at spaces, starts with a number, or is a name followed by two numbers."""
    words = line.split()
    return is_number(words[0]) or (len(words) > 2 and all(map(is_number, words[-2:])))


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield each row that is neither blank nor a comment."""
    for line_number, raw_cells in _split_lines(lines, delimiter):
        cells = [cell.strip() for cell in raw_cells]
        if any(cells) and not is_comment(cells):
            yield line_number, cells


def _split_lines(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield every row. One with a line break in a quoted cell gets the number of its last line."""
    if delimiter == " ":
        yield from enumerate(map(str.split, lines), 1)
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _is_data(cells: list[str], following: list[str]) -> bool:
    """Return whether a row is data and not a title or header: it starts with a number, or has at least two.

    One number is enough if the following row has the same first cell, such as the name of a file.
    """
    filled = [cell for cell in cells if cell]
    if is_number(filled[0]) or is_spreadsheet_error(filled[0]):
        return True
    numbers_needed = 1 if cells[0] == following[0] else 2
    return sum(map(stands_for_number, filled)) >= numbers_needed


def _is_damaged_data(above: list[str], cells: list[str], below: list[str]) -> bool:
    """Return whether a row between a header and the data has a number, and so is data with a bad cell."""
    return len(above) == len(cells) == len(below) and any(map(is_number, cells)) and not any(map(is_number, above))
