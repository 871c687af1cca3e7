"""The GeoPDEs text format, in versions 0.6, 0.7 and 2.1."""

import math
import re

import numpy as np

from sgmpi import textfile
from sgmpi.errors import InputError
from sgmpi.geometry.patch import Patch

_VERSION = re.compile(r"^\W*#.*?\bv(?:ersion)?\.? ?(\d+)\.\d+", re.IGNORECASE | re.MULTILINE)
_RECORDS = ("INTERFACE", "SUBDOMAIN", "BOUNDARY")


class _Lines:
    """The lines that hold data, read in order, with their numbers for messages."""

    def __init__(self, text: str) -> None:
        lines = enumerate((line.partition("#")[0].split() for line in text.split("\n")), 1)
        self._rest = [(number, words) for number, words in lines if words][::-1]
        self.number = 0

    def peek(self) -> list[str]:
        return self._rest[-1][1] if self._rest else []

    def skip(self) -> list[str]:
        self.number, words = self._rest.pop()
        return words

    def numbers(self, what: str, count: int | None = None) -> list[float]:
        if not self._rest:
            raise InputError(f"is cut short: it ends before {what}")
        try:
            values = [textfile.number(word) for word in self.skip()]
        except InputError as error:
            raise InputError(f"line {self.number}, {what}: {error}") from None
        if count is not None and len(values) != count:
            cause = "; the file is cut short" if len(values) < count and not self._rest else ""
            raise InputError(
                f"line {self.number}: expected {count} numbers for {what}, "
                f"found {len(values)}{cause}"
            )
        return values

    def integers(self, what: str, count: int | None = None) -> list[int]:
        values = self.numbers(what, count)
        if not all(0 <= value < 1e9 and value.is_integer() for value in values):
            raise InputError(f"line {self.number}: {what} must be whole numbers")
        return [int(value) for value in values]


def parse(text: str) -> Patch:
    lines = _Lines(text)
    header = lines.integers("the header")
    if lines.peek()[:1] and lines.peek()[0][0].isalpha():
        lines.skip()  # the patch's name
    dimension = header[0]
    coordinates, patches = _coordinates_and_patches(header, _VERSION.search(text))
    if patches != 1:
        raise InputError(f"is a multipatch file with {patches} patches; sgmpi solves on one patch")
    if not 1 <= dimension <= 3 or not 1 <= coordinates <= 3:
        raise InputError(f"the header {' '.join(map(str, header))} names no 2D or 3D patch")
    degrees = lines.integers("the degrees", dimension)
    counts = lines.integers("the control point counts", dimension)
    knots = [
        lines.numbers(f"the knots of direction {k}", count + degree + 1)
        for k, (degree, count) in enumerate(zip(degrees, counts, strict=True), 1)
    ]
    names = [*(f"the {name} coordinates" for name in "xyz"[:coordinates]), "the weights"]
    rows = [lines.numbers(name, math.prod(counts)) for name in names]
    _check_ending(lines, text)
    return Patch.checked(degrees, knots, [np.reshape(row, counts, order="F") for row in rows])


def _coordinates_and_patches(header: list[int], version: re.Match | None) -> tuple[int, int]:
    # With no version named, a second entry below the dimension can only count patches.
    old = int(version[1]) == 0 if version else len(header) < 2 or header[1] < header[0]
    rest = [header[0], *header[1:]] if old or len(header) < 2 else header[1:]
    return rest[0], rest[1] if len(rest) > 1 else 1


def _check_ending(lines: _Lines, text: str) -> None:
    """More data after the weights, or weights that stop in mid-number, would be misread."""
    following = lines.peek()
    if following and not any(name.startswith(following[0].upper()[:8]) for name in _RECORDS):
        lines.skip()
        if following[0].upper().startswith("PATCH"):
            raise InputError(f"line {lines.number}: a second patch; sgmpi solves on one patch")
        raise InputError(f"line {lines.number}: more data than the header announces")
    # An exporter gives all weights the same width, and ends the line.
    if not following and not text[-1].isspace() and text.count("\n") + 1 == lines.number:
        *others, last = map(len, text.rpartition("\n")[2].partition("#")[0].split())
        if len(set(others)) == 1 and last < others[0] > 8:
            raise InputError("is cut short: it ends in the middle of the last weight")
