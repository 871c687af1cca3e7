"""Points as users give them: on the command line, or in a table.

They lie in space, or among the uncertain parameters.
"""

import csv
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sgmpi.base import notices, textfile
from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError, prefixed

_LIMIT = 2**26
# A spreadsheet's error, such as #N/A or #DIV/0!, is a bad point and not a comment.
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|[A-Z/0]+[!?])")
# As in `x`, `X [mm]` or `x (m)`.
_NAME = re.compile(r"(\w+)\s*([(\[].*)?", re.DOTALL)
_NUMERIC = re.compile(r"[-+−]?\.?\d|(nan|inf)$", re.IGNORECASE)
# In the order in which they are tried: a comma may be a decimal mark, and a blank mere padding.
_SEPARATORS = ";\t, "


def from_words(option: str, words: list[str], count: int, dimension: int) -> Array:
    """`count` points, as an array (count, d)."""
    text = " ".join(words)
    with prefixed(f"{option} {text}: "):
        values = textfile.numbers(re.findall(r"[^\s,;()\[\]]+", text))
        if len(values) != count * dimension:
            form = " ".join([",".join("XYZ"[:dimension])] * count)
            raise InputError(f"expected {form}, as the domain is {dimension}D")
        if not (np.abs(values) < 1e100).all():
            raise InputError("a coordinate is too large")
    return values.reshape(count, dimension)


def from_file(path: Path, dimension: int) -> Array:
    """A point a row. A header that names x, y and z picks them from any number of columns."""
    plain = _Columns(tuple(range(dimension)), dimension)
    return _read(path, "xyz"[:dimension], plain).points


class Rows(NamedTuple):
    points: Array
    """(rows, names)"""
    names: tuple[str, ...]
    others: list[tuple[str, list[str]]]
    """The heading and the cells of each further column."""


def by_header(path: Path, names: Sequence[str]) -> Rows:
    """A table whose header has some of these names."""
    return _read(path, names, None)


def _read(path: Path, names: Sequence[str], plain: "_Columns | None") -> Rows:
    """`plain` are the columns without a header. Where there are such, a header needs all names."""
    data = textfile.read_bytes(path, _LIMIT)
    with prefixed(f"{path}: "):
        lines = textfile.decode(data).split("\n")
        rows = _table(lines, names, plain, lambda text: notices.warn("%s: %s", path, text))
    if not plain:  # its other columns are passed on
        text = "".join(heading + "".join(cells) for heading, cells in rows.others)
        textfile.warn_of_code_page(path, data, text)
    return rows


@dataclass(frozen=True)
class _Columns:
    """Where a row has its coordinates, among how many cells, and what separates these."""

    places: tuple[int, ...]
    width: int
    separator: str | None = None
    names: tuple[str, ...] = ()
    headings: tuple[str, ...] = ()

    def point(self, cells: list[str]) -> list[float]:
        if not max(self.places) < len(cells) <= self.width:
            raise InputError(f"expected {self.width} columns, found {len(cells)}")
        # Spreadsheets separate by semicolons where the comma is the decimal mark.
        mark = "," if self.separator == ";" else "."
        return [textfile.number(cells[k].replace(mark, ".")) for k in self.places]


def _table(
    lines: list[str], names: Sequence[str], plain: _Columns | None, warn: Callable[[str], None]
) -> Rows:
    points: list[list[float]] = []
    rows: list[list[str]] = []
    columns, end = plain or _Columns((0,), 1), 0
    skipped: list[int] = []  # the lines that might have been meant as points
    for start, line in enumerate(lines):
        if start < end or not line.strip(' \t\xa0,;"'):
            continue
        if _COMMENT.match(line):
            with suppress(InputError):  # its first cell may be a label, such as #1
                columns.point(_row([line], 0, columns.separator or ",")[0])
                skipped.append(start)
            continue
        with prefixed(f"line {start + 1}: "):
            header = None if points else _header(lines, start, names, len(names) if plain else 1)
            if header and len(header[0].places) >= len(columns.places):
                (columns, end), skipped = header, []  # what stands above it is a title
                continue
            if not (plain or columns.names):
                continue
            separator = columns.separator if points else _first_separator(lines, start, columns)
            cells, end = _row(lines, start, separator or " ")
            if not points:
                # A title, units, or a header with other names. A mistyped first point is none.
                if not any(map(_NUMERIC.match, cells)):
                    skipped += [start] * (not line.lower().startswith("sep="))
                    continue
                columns = replace(columns, separator=separator)
            points.append(columns.point(cells))
            rows += [] if plain else [cells + [""] * (columns.width - len(cells))]
    if not (plain or columns.names):
        listed = ", ".join(names[:12]) + ", …" * (len(names) > 12)
        raise InputError(f"needs a header that names some of the uncertain parameters: {listed}")
    if not points:
        raise InputError("holds no points")
    if skipped:
        others = f", as are {len(skipped) - 1} more" * (len(skipped) > 1)
        shown = lines[skipped[0]].strip()[:40]
        warn(f"line {skipped[0] + 1} ({shown!r}) is not taken for a point and is skipped{others}")
    further = [k for k in range(len(columns.headings)) if k not in columns.places]
    kept = [(columns.headings[k], [row[k] for row in rows]) for k in further]
    return Rows(np.array(points), columns.names, kept)


def _header(
    lines: list[str], start: int, names: Sequence[str], least: int
) -> tuple[_Columns, int] | None:
    """The columns and the next line's index, if the row at `start` has so many of the names."""
    found = []
    for separator in _SEPARATORS:
        if separator == " " and _separator(lines[start]) != " ":
            break  # a title such as "x and y, in mm"
        with suppress(InputError):
            cells, end = _row(lines, start, separator)
            given = [named(cell, names) for cell in cells]
            if len(own := tuple(name for name in names if name in given)) >= least:
                places = tuple(map(given.index, own))
                found.append((_Columns(places, len(cells), separator, own, tuple(cells)), end))
    return max(found, key=lambda each: len(each[0].places), default=None)


def named(cell: str, names: Sequence[str]) -> str | None:
    """In any case, unless that is all that tells two names apart."""
    word = match[1] if (match := _NAME.fullmatch(cell)) else ""
    alike = [name for name in names if name.lower() == word.lower()]
    return word if word in alike else alike[0] if len(alike) == 1 else None


def _first_separator(lines: list[str], start: int, columns: _Columns) -> str:
    """That of the first point's row: the header's, unless only another gives a point."""
    own = _separator(lines[start])
    for separator in (columns.separator or own, own):
        with suppress(InputError):
            replace(columns, separator=separator).point(_row(lines, start, separator)[0])
            return separator
    return columns.separator if columns.separator and columns.separator in lines[start] else own


def _separator(line: str) -> str:
    """The likeliest of those that a line has outside quotes."""
    bare = re.sub(r'"[^"]*("|$)', "", line)
    return next((mark for mark in _SEPARATORS if mark in bare), " ")


def _row(lines: list[str], start: int, separator: str) -> tuple[list[str], int]:
    """The cells of the row at `start`, and the next line's index: quotes may hold line breaks."""

    def text(index: int) -> str:
        line = re.sub(r"\s", " ", lines[index]) if separator == " " else lines[index]
        # The csv module takes no padding after a closing quote.
        return re.sub(rf'(?<=[^"{separator} ]") +(?={separator})', "", line.strip(" ")) + "\n"

    rest = map(text, range(start, len(lines)))
    reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        cells = [cell.strip().strip("'").strip() for cell in next(reader)]
    except csv.Error as error:
        raise InputError(f"a quoted cell is not closed where it should be ({error})") from None
    while cells and not cells[-1]:
        cells.pop()
    return cells, start + reader.line_num
