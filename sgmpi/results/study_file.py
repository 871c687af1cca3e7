"""The files of a study: one HDF5 file, and a CSV file for each of its tables."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sgmpi.results import atomic, hdf5
from sgmpi.results.csv_text import as_csv
from sgmpi.results.result import Columns


@dataclass(frozen=True, eq=False)
class StudyResult:
    tables: dict[str, Columns]
    """`errors` and `rates`, or `surpluses` and `sets`."""
    components: Columns
    info: dict[str, Any]


def csv_paths(path: Path, names: Iterable[str]) -> list[Path]:
    """NAME.csv for the first table, and NAME.TABLE.csv for the others."""
    endings = [f".{name}" if i else "" for i, name in enumerate(names)]
    return [path.parent / f"{path.stem}{ending}.csv" for ending in endings]


def write(path: Path, result: StudyResult) -> None:
    with hdf5.creating(path, "study", result.info) as file:
        for name, table in (result.tables | {"components": result.components}).items():
            hdf5.write_table(file, name, table)
    for csv_path, table in zip(csv_paths(path, result.tables), result.tables.values(), strict=True):
        with atomic.replacing(csv_path) as file:
            file.write(as_csv(_flat(table)).encode())


def read(path: Path) -> StudyResult:
    with hdf5.opening(path) as file:
        tables = {name: hdf5.read_table(file, name) for name in file}
        components = tables.pop("components")
        return StudyResult(tables, components, hdf5.read_info(file))


def _flat(table: Columns) -> dict[str, list]:
    """A column for each entry of a level."""
    columns: dict[str, list] = {}
    for name, column in table.items():
        if column.ndim == 1:
            columns[name] = column.tolist()
        else:
            columns |= {f"{name}_{k}": entries for k, entries in enumerate(column.T.tolist(), 1)}
    return columns
