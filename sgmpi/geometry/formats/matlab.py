"""The NURBS toolbox's structs in a MATLAB or Octave `.mat` file, with GeoPDEs' lists."""

import io
import re
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from sgmpi.base import limits
from sgmpi.base.errors import InputError, prefixed
from sgmpi.geometry.formats import records
from sgmpi.geometry.formats.records import Spline, Warn
from sgmpi.geometry.patches.part import Facet, Label, Part

_FIELDS = {"order", "number", "knots", "coefs"}
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def parse(data: bytes, warn: Warn) -> Part:
    if data.startswith((b"MATLAB 7.3", b"# Created by Octave", b"Octave-1-", b"\x89HDF")):
        raise InputError("is a v7.3 or Octave-format file; save it again with `save -v7`")
    variables = _load(data)
    patches = records.read_patches(_spline, _geometry(variables), warn)

    def facets(entry: dict, patch_key: str, side_key: str) -> tuple[Facet, ...]:
        owners, sides = _integers(entry, patch_key), _integers(entry, side_key)
        if len(owners) != len(sides):
            raise InputError(f"{patch_key} and {side_key} differ in length")
        pairs = zip(owners, sides, strict=True)
        return tuple(records.facet(*pair, len(patches), patches[0].dimension) for pair in pairs)

    boundaries, subdomains = [], {}
    interfaces: list[tuple[Facet, Facet]] = []
    with prefixed("boundaries: "):
        for number, entry in enumerate(_structs(variables.get("boundaries")), 1):
            boundaries.append(Label(number, _name(entry), facets(entry, "patches", "faces")))
    with prefixed("subdomains: "):
        for number, entry in enumerate(_structs(variables.get("subdomains")), 1):
            members = _integers(entry, "patches")
            subdomains[number] = tuple(records.patch_index(k, len(patches)) for k in members)
    with prefixed("interfaces: "):
        for entry in _structs(variables.get("interfaces")):
            sides = facets(entry, "patch1", "side1"), facets(entry, "patch2", "side2")
            interfaces += zip(*sides, strict=False)
    return Part(patches, tuple(boundaries), subdomains, tuple(interfaces))


def _geometry(variables: dict[str, Any]) -> list[dict]:
    """The structs of the variable `geo`, or of the only one that holds surfaces or volumes."""
    found = {}
    for name, value in variables.items():
        # GeoPDEs' own geometry structs keep the toolbox's in a field.
        inner = [geo for entry in _structs(value) for geo in _structs(entry.get("nurbs", entry))]
        if structs := [geo for geo in inner if set(geo) >= _FIELDS]:
            found[name] = structs
    if not found:
        raise InputError("holds no NURBS struct with the fields order, number, knots and coefs")
    if "geo" in found:
        return found["geo"]
    directions = {name: len(_integers(structs[0], "order")) for name, structs in found.items()}
    names = [name for name in found if directions[name] == max(directions.values())]
    if len(names) > 1:
        raise InputError(f"holds several NURBS structs ({', '.join(names)}); name one `geo`")
    return found[names[0]]


def _integers(entry: dict, key: str) -> list[int]:
    try:
        values = np.array(entry[key], dtype=float).ravel().tolist()
    except (KeyError, TypeError, ValueError):
        values = [0.5]
    if not all(value.is_integer() for value in values):
        raise InputError(f"the field {key} must hold whole numbers")
    return [int(value) for value in values]


def _name(entry: dict) -> str | None:
    name = entry.get("name")
    if not isinstance(name, str):
        return None
    return re.sub(r"(?i)^\s*BOUNDARY\b\s*\d*", "", name).strip(" :-()") or None


def _spline(geo: dict) -> Spline:
    try:
        degrees = [int(order) - 1 for order in np.ravel(geo["order"])]
        counts = [int(count) for count in np.ravel(geo["number"])]
        knots = [geo["knots"]] if len(degrees) == 1 else list(geo["knots"])
        knots = [np.array(vector, dtype=float) for vector in knots]
        net = np.array(geo["coefs"], dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("order, number, knots and coefs must hold numbers") from None
    if net.shape != (4, *counts) or not len(degrees) == len(knots) == len(counts):
        raise InputError(
            f"coefs has shape {net.shape}, which does not fit number = {counts}, "
            f"{len(degrees)} orders and {len(knots)} knot vectors"
        )
    return Spline(degrees, knots, net)


def _load(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:
        raise InputError("is not a MATLAB file of version 5 to 7, or is cut short")
    try:
        _check_elements(memoryview(data)[_HEADER_BYTES:], order, limits.GEOMETRY_BYTES)
        with warnings.catch_warnings(action="ignore"):
            return loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # SciPy raises a dozen kinds on a damaged file
        raise InputError(f"is damaged or cut short ({error})") from None


def _check_elements(data: memoryview, order: str, room: int, inside: bool = False) -> int:
    """Walk the file's tags: SciPy crashes on a wrong one, and unpacks without a limit.

    Returns how many more bytes may be unpacked.
    """
    position, index = 0, 0
    while position < len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        start = position + 8
        if kind >> 16:  # a short element, inside its tag
            kind, size, start = kind & 0xFFFF, kind >> 16, position + 4
        body = data[start : start + size]
        if len(body) < size or kind not in {_MATRIX, _COMPRESSED, *_NUMERIC_TYPES}:
            raise ValueError("a variable is incomplete")
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            if len(unpacked) > room:
                raise InputError(f"unpacks to over the limit of {limits.GEOMETRY_BYTES >> 20} MiB")
            room = _check_elements(memoryview(unpacked), order, room - len(unpacked))
        elif kind == _MATRIX:
            room = _check_elements(body, order, room, inside=True)
        elif inside and index == 1 and kind == 5:
            if np.frombuffer(body, order + "u4").prod(dtype=float) > limits.GEOMETRY_BYTES:
                raise ValueError("an array claims an impossible size")
        position, index = start + size, index + 1
        if kind != _COMPRESSED:
            position += -position % 8
    return room


def _structs(value: object) -> list[dict]:
    """The entries of a struct, or of an array or a cell array of them."""
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        entries = value if isinstance(value, list) else value.ravel("F")
        return [found for entry in entries for found in _structs(entry)]
    if hasattr(value, "_fieldnames"):  # SciPy leaves the structs of a matrix as objects
        return [vars(value)]
    return [value] if isinstance(value, dict) else []
