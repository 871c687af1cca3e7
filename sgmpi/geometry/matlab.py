"""The NURBS toolbox's struct, saved in a MATLAB or Octave `.mat` file."""

import io
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from sgmpi import limits
from sgmpi.errors import InputError
from sgmpi.geometry.patch import Patch

_FIELDS = {"order", "number", "knots", "coefs"}
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def parse(data: bytes) -> Patch:
    if data.startswith((b"MATLAB 7.3", b"# Created by Octave", b"Octave-1-", b"\x89HDF")):
        raise InputError("is a v7.3 or Octave-format file; save it again with `save -v7`")
    variables = _load(data)
    found = {name: structs for name, value in variables.items() if (structs := _structs(value))}
    if not found:
        raise InputError("holds no NURBS struct with the fields order, number, knots and coefs")
    if len(found) > 1 and "geo" not in found:
        raise InputError(f"holds several NURBS structs ({', '.join(found)}); name one `geo`")
    structs = found.get("geo") or next(iter(found.values()))
    if len(structs) > 1:
        raise InputError(f"is a multipatch file with {len(structs)} patches; sgmpi solves on one")
    geo = structs[0]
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
    return Patch.checked(degrees, knots, net)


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
    entries = list(np.ravel(value)) if isinstance(value, list | np.ndarray) else [value]
    return [
        entry for entry in entries[:10_000] if isinstance(entry, dict) and set(entry) >= _FIELDS
    ]
