"""Points as users give them: on the command line, or in a table."""

import re
from pathlib import Path

import numpy as np

from sgmpi.base import textfile
from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError, prefixed

_LIMIT = 2**26
# A spreadsheet's error, such as #N/A or #DIV/0!, is a bad point and not a comment.
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|[A-Z/0]+[!?])")
# As in `x`, `X [mm]` or `x (m)`.
_NAME = re.compile(r"([xyz])\s*([(\[].*)?", re.IGNORECASE)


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
    """A point a line. A header that names x, y and z picks them from any number of columns."""
    data = textfile.read_bytes(path, _LIMIT)
    with prefixed(f"{path}: "):
        return _table(textfile.decode(data), dimension)


def _table(text: str, dimension: int) -> Array:
    points: list[list[float]] = []
    columns, width, separator = list(range(dimension)), dimension, None
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip(' \t\xa0,;"') or _COMMENT.match(line):
            continue
        if not points:
            separator = next((mark for mark in ";\t," if mark in line), None)
        cells = _cells(line, separator)
        names = [match[1].lower() if (match := _NAME.fullmatch(c)) else "" for c in cells]
        if not points and {*"xyz"[:dimension]} <= {*names}:
            columns, width = [names.index(name) for name in "xyz"[:dimension]], len(cells)
            continue
        # A title, or a header with other names. A mistyped first point is neither.
        if not points and not any(re.match(r"[-+−]?\.?\d|(nan|inf)$", c.lower()) for c in cells):
            continue
        with prefixed(f"line {number}: "):
            if not max(columns) < len(cells) <= width:
                raise InputError(f"expected {width} columns, found {len(cells)}")
            points.append([_number(cells[k], separator) for k in columns])
    if not points:
        raise InputError("holds no points")
    return np.array(points)


def _cells(line: str, separator: str | None) -> list[str]:
    # Only a separator before an even number of quotes is outside them.
    mark = re.escape(separator) if separator else r"\s+"
    parts = re.split(mark + r'(?=[^"]*(?:"[^"]*"[^"]*)*$)', line.strip(" "))
    cells = [part.strip().strip("\"'").strip() for part in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str, separator: str | None) -> float:
    # Spreadsheets separate by semicolons where the comma is the decimal mark.
    return textfile.number(cell.replace(",", ".") if separator == ";" else cell)
