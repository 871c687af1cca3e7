"""What all our HDF5 files share: safe writing, checked reading, names, tables and attributes."""

import json
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sgmpi.base.errors import InputError
from sgmpi.results import atomic

FORMAT_VERSION = 3
_JSON_ATTRIBUTES = ("config", "versions", "warnings")


def link_name(name: str) -> str:
    """A user's name as one HDF5 link. Only "/" and a lone "." mean something there."""
    return "%2E" if name == "." else name.replace("/", "%2F")


class _Forgiving:
    """A file that holds back its first error. HDF5 cannot close a file after a failed write."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            try:
                return 0 if self.error else getattr(self._file, name)(*arguments)
            except OSError as error:
                self.error = error
                return 0

        setattr(self, name, call)  # HDF5 calls it for each of thousands of small objects
        return call


@contextmanager
def creating(path: Path, kind: str, info: Mapping[str, Any], version: int = 1) -> Iterator[Any]:
    """A new file, which replaces `path` when it is complete. It takes no locks.

    `version` is the earliest format that has its layout.
    """
    import h5py

    with atomic.replacing(path) as raw:
        guard = _Forgiving(raw)
        try:
            with h5py.File(guard, "w", track_order=True) as file:
                file.attrs["format_version"], file.attrs["kind"] = version, kind
                for key, value in info.items():
                    file.attrs[key] = json.dumps(value) if key in _JSON_ATTRIBUTES else value
                yield file
        finally:
            if guard.error:
                raise guard.error


@contextmanager
def opening(path: Path) -> Iterator[Any]:
    import h5py

    try:
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            version = file.attrs.get("format_version")
            if version is None:
                raise InputError(f"{path}: is not a file that sgmpi wrote")
            if version > FORMAT_VERSION:
                raise InputError(f"{path}: has format version {version}; upgrade sgmpi to read it")
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        # Its frames hold HDF5's handle on our file object, which would crash Python at exit.
        traceback.clear_frames(error.__traceback__)
        raise InputError(f"{path}: cannot be read as a result: {atomic.reason(error)}") from None


def kind_of(path: Path) -> str:
    """Whether a file holds a "run" or a "study"."""
    with opening(path) as file:
        return str(file.attrs["kind"])


def read_info(file: Any) -> dict[str, Any]:
    info = {key: np.asarray(value).item() for key, value in file.attrs.items()}
    return info | {key: json.loads(info[key]) for key in _JSON_ATTRIBUTES if key in info}


def write_table(file: Any, name: str, columns: Mapping[str, np.ndarray]) -> None:
    import h5py

    if not columns:
        return
    group = file.create_group(name, track_order=True)
    for key, column in columns.items():
        if column.dtype.kind == "U":
            column = column.astype(object).astype(h5py.string_dtype())
        dataset = group.create_dataset(link_name(key), data=column)
        if link_name(key) != key:
            dataset.attrs["name"] = key


def read_table(file: Any, name: str) -> dict[str, np.ndarray]:
    columns = {}
    for key, dataset in file.get(name, {}).items():
        column = dataset.asstr()[()].astype(str) if dataset.dtype.kind == "O" else dataset[()]
        columns[dataset.attrs.get("name", key)] = column
    return columns


def write_scalars(file: Any, name: str, values: Mapping[str, float]) -> None:
    group = file.create_group(name, track_order=True)
    for key, value in values.items():
        group.create_dataset(link_name(key), data=float(value)).attrs["name"] = key


def read_scalars(file: Any, name: str) -> dict[str, float]:
    return {value.attrs["name"]: float(value[()]) for value in file.get(name, {}).values()}
