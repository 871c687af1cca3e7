"""Checkpoints: finished components, in a folder beside the output.

Each process appends to files of its own, one for each solver, so nothing is shared or locked, and
a component costs the file system one write. A record counts only if its checksum holds, which
makes saving it atomic. docs/results.md has the format.
"""

import errno
import json
import math
import os
import secrets
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Component, Level, Outcome
from sgmpi.base.errors import RunError
from sgmpi.results.atomic import reason

_MAGIC = b"SGMPICK1"
_KEPT = ".kept"
_HEAD = struct.Struct("<8sIQI")  # magic, bytes of JSON, bytes of the field, CRC-32 of both
# A run over uncertain parameters has a solver for each mesh, and a process only so many files.
_OPEN_FILES = 64


class Journal:
    """The writing side, of which every rank has a copy."""

    def __init__(self, folder: Path, keep: bool) -> None:
        self.folder, self.keep = folder, keep
        self._files: dict[str, BinaryIO] = {}

    def append(self, fingerprint: str, component: Component, field: Array | None) -> None:
        record = _encode(fingerprint, component, field)
        try:
            try:
                self._write(fingerprint, record)
            except OSError as error:
                # Another job for this output may have finished, and removed the folder.
                if error.errno not in (errno.ESTALE, errno.ENOENT):
                    raise
                self.close()
                self._write(fingerprint, record)
        except OSError as error:
            raise RunError(
                f"cannot save component {component.level} in {self.folder}: {reason(error)}; "
                "earlier results and checkpoints are intact"
            ) from None

    def close(self) -> None:
        while self._files:
            with suppress(OSError):
                self._files.popitem()[1].close()

    def _write(self, fingerprint: str, record: bytes) -> None:
        if fingerprint not in self._files:
            if len(self._files) >= _OPEN_FILES:
                self.close()
            self.folder.mkdir(exist_ok=True)
            path = self.folder / f"{fingerprint}-{secrets.token_hex(8)}{_KEPT * self.keep}.journal"
            self._files[fingerprint] = path.open("xb")
        self._files[fingerprint].write(record)
        self._files[fingerprint].flush()


class Checkpoints:
    """The reading side, on rank 0. It reuses earlier work only with `reuse`."""

    def __init__(self, output: Path, *, reuse: bool, keep: bool) -> None:
        self.journal = Journal(output.absolute().with_name(f"{output.name}.checkpoints"), keep)
        self._reuse = reuse
        self._places: dict[str, dict[Level, list[tuple[Path, int]]]] = {}

    def find(
        self, fingerprint: str, level: Level, need_field: bool
    ) -> tuple[Component, Array | None] | None:
        if fingerprint not in self._places:
            self._places[fingerprint] = self._scan(fingerprint) if self._reuse else {}
        for path, offset in self._places[fingerprint].get(level, ()):
            for start, header, data in islice(_records(path, offset), 1):
                field, sketch = _arrays(header, data)
                # The record starts later if ours has been damaged since the scan.
                if start == offset and (field is not None or not need_field):
                    return _component(header, sketch), field
        return None

    def remove(self) -> None:
        """Remove the work of this job's solvers, but not what was kept, nor other problems'."""
        for fingerprint in self._places if not self.journal.keep else ():
            for path in self._files(fingerprint):
                if not path.stem.endswith(_KEPT):
                    with suppress(OSError):
                        path.unlink()
        with suppress(OSError):
            self.journal.folder.rmdir()

    def _files(self, fingerprint: str) -> list[Path]:
        try:
            return sorted(self.journal.folder.glob(f"{fingerprint}-*.journal"))
        except OSError:
            return []

    def _scan(self, fingerprint: str) -> dict[Level, list[tuple[Path, int]]]:
        places: dict[Level, list[tuple[Path, int]]] = {}
        for path in self._files(fingerprint):
            for offset, header, _ in _records(path, 0):
                if header["fingerprint"] == fingerprint:
                    places.setdefault(tuple(header["level"]), []).append((path, offset))
        return places


def _encode(fingerprint: str, component: Component, field: Array | None) -> bytes:
    header = dict(vars(component.outcome))
    header |= {
        "steering": header.pop("indicators"),  # the key that the format has for them
        "fingerprint": fingerprint,
        "level": component.level,
        "rank": component.rank,
        "seconds": component.seconds,
        "shape": None if field is None else field.shape,
        "sketch": None if component.sketch is None else component.sketch.shape,
    }
    text = json.dumps(header).encode()
    data = b"" if field is None else field.astype("<f8", copy=False).tobytes()
    data += b"" if component.sketch is None else component.sketch.astype("<f4").tobytes()
    body = text + data
    return _HEAD.pack(_MAGIC, len(text), len(data), zlib.crc32(body, len(text))) + body


def _arrays(header: dict[str, Any], data: bytes) -> tuple[Array | None, Array | None]:
    """The field and the sketch, where the record has them."""
    shape, sketch = header["shape"], header.get("sketch")
    count = math.prod(shape) if shape else 0
    return (
        np.frombuffer(data, "<f8", count).reshape(shape) if shape else None,
        np.frombuffer(data, "<f4", offset=8 * count).reshape(sketch) if sketch else None,
    )


def _component(header: dict[str, Any], sketch: Array | None) -> Component:
    outcome = Outcome(
        tuple(header["functionals"]),
        header["dofs"],
        header["iterations"],
        header["method"],
        header.get("steering"),
    )
    level = tuple(header["level"])
    return Component(level, outcome, header["rank"], math.nan, header["seconds"], sketch)


def _records(path: Path, offset: int) -> Iterator[tuple[int, dict[str, Any], bytes]]:
    """The sound records of a file from an offset on. A damaged one hides none of the others."""
    with suppress(OSError), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        while offset + _HEAD.size <= size:
            file.seek(offset)
            head = file.read(_HEAD.size).ljust(_HEAD.size)
            magic, text_bytes, data_bytes, checksum = _HEAD.unpack(head)
            end = offset + _HEAD.size + text_bytes + data_bytes
            body = file.read(text_bytes + data_bytes) if magic == _MAGIC and end <= size else b""
            if body and zlib.crc32(body, text_bytes) == checksum:
                yield offset, json.loads(body[:text_bytes]), body[text_bytes:]
                offset = end
            else:
                offset = _next_magic(file, offset + 1, size)


def _next_magic(file: BinaryIO, offset: int, size: int) -> int:
    while offset < size:
        file.seek(offset)
        if (found := file.read(2**16 + len(_MAGIC)).find(_MAGIC)) >= 0:
            return offset + found
        offset += 2**16
    return size
