"""The GeoPDEs text format, in versions 0.6, 0.7 and 2.1."""

import math
import re
from functools import partial
from typing import NamedTuple

from sgmpi.base import textfile
from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError, prefixed
from sgmpi.geometry.formats import records
from sgmpi.geometry.formats.records import Spline, Warn
from sgmpi.geometry.patches.part import Facet, Label, Part

_VERSION = re.compile(r"#[ \t]*nurbs (?:mesh|geometry) v(?:ersion)?\.? ?(\d)\.\d", re.IGNORECASE)
_TITLE = re.compile(
    r"(INTERFACE|SUBDOMAIN|BOUNDARY|PATCH)(?:[ _]?(\d{1,9})\b|\b)(.*)", re.IGNORECASE
)


class _Header(NamedTuple):
    dimension: int
    coordinates: int
    patches: int = 1
    interfaces: int = 0
    subdomains: int = 0


class _Lines:
    """The lines that hold data, read in order, with their numbers for messages."""

    def __init__(self, text: str) -> None:
        lines = enumerate((line.partition("#")[0].split() for line in text.split("\n")), 1)
        self._lines = [(number, words) for number, words in lines if words]
        self.position = 0

    def __bool__(self) -> bool:
        return self.position < len(self._lines)

    @property
    def number(self) -> int:
        """Of the line that was read last."""
        return self._lines[self.position - 1][0]

    def at_title(self) -> bool:
        return bool(self) and self._lines[self.position][1][0].lstrip("\"'([<*")[:1].isalpha()

    def words(self) -> list[str]:
        self.position += 1
        return self._lines[self.position - 1][1]

    def numbers(self, what: str, *counts: int) -> Array:
        """A line with any of these counts of numbers; the first is the usual one."""
        if not self:
            raise InputError(f"is cut short: it ends before {what}")
        try:
            values = textfile.numbers(self.words())
        except InputError as error:
            raise InputError(f"line {self.number}, {what}: {error}") from None
        if counts and len(values) not in counts:
            cause = "; the file is cut short" if len(values) < counts[0] and not self else ""
            raise InputError(
                f"line {self.number}: expected {counts[0]} numbers for {what}, "
                f"found {len(values)}{cause}"
            )
        return values

    def integers(self, what: str, *counts: int) -> list[int]:
        values = self.numbers(what, *counts).tolist()
        if not all(0 <= value < 1e9 and value.is_integer() for value in values):
            raise InputError(f"line {self.number}: {what} must be whole numbers")
        return [int(value) for value in values]


def parse(text: str, warn: Warn) -> Part:
    lines = _Lines(text)
    failures = []
    for header in _readings(lines.integers("the header"), _VERSION.search(text)):
        lines.position = 1
        try:
            records.check_count(header.patches)
            splines = records.for_each_patch(partial(_spline, lines), [header] * header.patches)
            _check_last_weight(lines, text)
            labels = _labels(lines, header, warn)
        except InputError as error:
            failures.append((lines.position, error))
        else:
            return Part(records.checked_patches(splines, warn), *labels)
    # The reading that came furthest is the one that was meant.
    raise max(failures, key=lambda failure: failure[0])[1]


def _readings(entries: list[int], version: re.Match | None) -> list[_Header]:
    """What the header can mean, the likeliest first: before version 1, it has no `rdim`."""
    dimension, readings = entries[0], []
    if 1 <= dimension <= 3 and 2 <= len(entries) <= 5 and dimension <= entries[1] <= 3:
        readings.append(_Header(*entries))
    if 1 <= dimension <= 3 and len(entries) <= 4:
        readings.append(_Header(dimension, *entries))
    if not readings:
        shown = " ".join(map(str, entries[:8]))
        raise InputError(f"the header {shown} names no 2D or 3D patch in GeoPDEs' format")
    if not version:
        return readings
    named = readings[-1 if version[1] == "0" else 0]
    # A comment can be wrong, but a file that is cut short must not pass as one of fewer patches.
    return [named, *(other for other in readings if other.patches > named.patches)]


def _spline(lines: _Lines, header: _Header) -> Spline:
    if lines.at_title():
        lines.words()
    degrees = lines.integers("the degrees", header.dimension)
    counts = lines.integers("the control point counts", header.dimension)
    knots = [
        lines.numbers(f"the knots of direction {k}", count + degree + 1, count + degree - 1)
        for k, (degree, count) in enumerate(zip(degrees, counts, strict=True), 1)
    ]
    names = [f"the {name} coordinates" for name in "xyz"[: header.coordinates]]
    rows = [lines.numbers(name, math.prod(counts)) for name in (*names, "the weights")]
    return Spline(degrees, knots, records.net_of(rows, counts))


def _check_last_weight(lines: _Lines, text: str) -> None:
    # An exporter gives all weights the same width, and ends the line.
    if not lines and not text[-1].isspace() and text.count("\n") + 1 == lines.number:
        *others, last = map(len, text.rpartition("\n")[2].partition("#")[0].split())
        if len(set(others)) == 1 and last < others[0] > 8:
            raise InputError("is cut short: it ends in the middle of the last weight")


def _labels(
    lines: _Lines, header: _Header, warn: Warn
) -> tuple[tuple[Label, ...], dict[int, tuple[int, ...]], tuple[tuple[Facet, Facet], ...]]:
    """The boundaries, subdomains and interfaces. As in GeoPDEs, their order numbers them."""
    boundaries: list[Label] = []
    subdomains: dict[int, tuple[int, ...]] = {}
    interfaces: list[tuple[Facet, Facet]] = []
    misnumbered = []

    def due() -> str:
        if len(interfaces) < header.interfaces:
            return "INTERFACE"
        return "SUBDOMAIN" if len(subdomains) < header.subdomains else "BOUNDARY"

    while lines:
        titled, title = lines.at_title(), " ".join(lines.words())
        match = _TITLE.match(title)
        kind, stated, name = match.groups() if match else (due(), None, title)
        kind = kind.upper()
        if not titled or kind == "PATCH":
            raise InputError(f"line {lines.number}: more data than the header announces")
        if kind == "INTERFACE":
            what = f"interface {len(interfaces) + 1}"
            interfaces.append((_facet(lines, header, what), _facet(lines, header, what)))
            lines.numbers(f"the orientation of {what}", 2 * header.dimension - 3, 1, 3)
            continue
        number = len(subdomains if kind == "SUBDOMAIN" else boundaries) + 1
        what = f"{kind.lower()} {number}"
        if stated and int(stated) != number:
            misnumbered.append(f"'{title[:40]}' is {what}")
        if kind == "SUBDOMAIN":
            subdomains[number] = () if lines.at_title() else _members(lines, header, what)
        else:
            (count,) = lines.integers(f"the count of sides of {what}", 1)
            facets = tuple(_facet(lines, header, what) for _ in range(count))
            boundaries.append(Label(number, name.strip(" :-\"'()") or None, facets))
    # Files of one patch often announce a subdomain and leave it out.
    if header.patches > 1 and not boundaries and due() != "BOUNDARY":
        raise InputError(f"is cut short: it ends before the last {due().lower()}")
    if misnumbered:
        warn(f"records are numbered by their order, as in GeoPDEs: {misnumbered[0]}")
    return tuple(boundaries), subdomains, tuple(interfaces)


def _facet(lines: _Lines, header: _Header, what: str) -> Facet:
    patch, side = lines.integers(f"a patch and side of {what}", 2)
    with prefixed(f"line {lines.number}, {what}: "):
        return records.facet(patch, side, header.patches, header.dimension)


def _members(lines: _Lines, header: _Header, what: str) -> tuple[int, ...]:
    numbers = lines.integers(f"the patches of {what}")
    with prefixed(f"line {lines.number}, {what}: "):
        return tuple(records.patch_index(number, header.patches) for number in numbers)
