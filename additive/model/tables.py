"""This module prints a table of named columns as plain text or as HTML."""

import html

import numpy as np

# A table maps the name of each column to its values.
Table = dict[str, np.ndarray]

# A long table shows this many rows at each end.
_SHOWN_ROWS = 10
_COLUMN_FORMATS = {
    "start": ".3f",
    "end": ".3f",
    "duration": ".3f",
    "t60": ".3g",
    "time": ".3f",
    "frequency": ".1f",
    "pitch": ".1f",
    "cents": "+z.0f",
    "amplitude": ".3g",
    "inharmonicity": ".2g",
    "phase": "+z.2f",
}


def as_text(table: Table, noun: str, remark: str = "") -> str:
    """Return a table as aligned columns. The last line counts its rows, calling each a `noun`, and adds `remark`."""
    rows = _format_cells(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows] if _row_count(table) else []
    return "\n".join([*lines, f"[{_caption(table, noun, remark)}]"])


def as_html(table: Table, noun: str, remark: str = "") -> str:
    """Return a table as HTML. The caption counts its rows, calling each a `noun`, and adds `remark`."""
    header, *body = _format_cells(table)
    rows = _html_row(header, "th") + "".join(_html_row(row, "td") for row in body)
    return f"<table><caption>{_caption(table, noun, remark)}</caption>{rows}</table>"


def _html_row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _row_count(table: Table) -> int:
    return len(next(iter(table.values())))


def _caption(table: Table, noun: str, remark: str) -> str:
    count = _row_count(table)
    return f"{count:,} {noun}{'' if count == 1 else 's'}{remark}"


def _format_cells(table: Table) -> list[list[str]]:
    """Return the header and the rows as text, each row after its index. The middle of a long table is left out."""
    count, header = _row_count(table), ["", *table]

    def format_row(index: int) -> list[str]:
        return [str(index), *(format(column[index], _COLUMN_FORMATS.get(name, "")) for name, column in table.items())]

    if count <= 2 * _SHOWN_ROWS + 1:
        return [header, *map(format_row, range(count))]
    head, tail = range(_SHOWN_ROWS), range(count - _SHOWN_ROWS, count)
    return [header, *map(format_row, head), ["..."] * len(header), *map(format_row, tail)]
