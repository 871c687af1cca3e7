"""The result file of a run. docs/results.md has its layout."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.base.component import Term
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Basis
from sgmpi.geometry.patches.patch import Patch
from sgmpi.iga.fields.spline_sum import SplineSum, basis_keys
from sgmpi.results import hdf5
from sgmpi.results.result import Result

_SCALARS = ("functionals", "errors", "indicators", "estimates")
_TABLES = ("components", "ranks", "grid", "history")


def write(path: Path, result: Result) -> None:
    patches, vector = (
        result._patches,
        result.info["config"]["problem"].get("equation") == "elasticity",
    )
    with hdf5.creating(path, "run", result.info, 2 if len(patches) > 1 or vector else 1) as file:
        for name in _SCALARS:
            if getattr(result, name) or name == "functionals":
                hdf5.write_scalars(file, name, getattr(result, name))
        for name in _TABLES:
            hdf5.write_table(file, name, getattr(result, name))
        hdf5.write_table(file, "refinement", result._refinement)
        write_basis = _basis_writer(file)
        for index, patch in enumerate(patches):
            home = f"geometry{_folder(index, len(patches))}"
            file[f"{home}/net"] = patch.net
            for k, basis in enumerate(patch.bases, 1):
                write_basis(f"{home}/knots/{k}", basis)
                if result._spans:
                    file[f"{home}/spans/{k}"] = result._spans[index][k - 1]
        file["geometry"].attrs["patches"] = len(patches)
        file["geometry/colours"] = np.add(result._colours, 1)
        written = (value for each in result._materials for value in each.values())
        if result._materials and not any(map(callable, written)):
            file["materials"] = json.dumps(result._materials)
        if result._sketch is not None:
            file["sketch"] = result._sketch
        if splines := result._splines:
            file.create_group("splines").attrs["rational"] = splines.rational
            for (index, k, n), basis in splines.bases.items():
                write_basis(f"splines{_folder(index, len(patches))}/knots/{k + 1}/{n}", basis)
            for row, (_, level, field) in enumerate(splines.terms):
                if len(patches) == 1:
                    field = splines.block(field, 0, level)[slice(None) if vector else 0]
                file[f"splines/coefficients/{row}"] = field


def read(path: Path, with_fields: bool = True) -> Result:
    """Without the fields, the grid and the splines are left out, however large they are."""
    with hdf5.opening(path) as file:
        info = hdf5.read_info(file)
        if info.pop("kind") != "run":
            raise InputError(f"{path}: holds a study, not the result of a run")
        del info["format_version"]
        count = int(file["geometry"].attrs.get("patches", 1))
        homes = [file[f"geometry{_folder(i, count)}"] for i in range(count)]
        patches = tuple(map(_read_patch, homes))
        numbers = file["geometry"].get("colours", [range(1, patches[0].dimension + 1)])
        colours = tuple(map(tuple, np.subtract(numbers, 1).tolist()))
        groups: dict[str, Any] = {name: hdf5.read_scalars(file, name) for name in _SCALARS}
        groups |= {name: hdf5.read_table(file, name) for name in _TABLES if name != "grid"}
        return Result(
            **groups,
            grid=hdf5.read_table(file, "grid") if with_fields else {},
            info=info,
            _patches=patches,
            _colours=colours,
            _spans=[[each[()] for each in home["spans"].values()] for home in homes]
            if "spans" in homes[0]
            else None,
            _splines=_read_splines(file["splines"], groups["components"], patches, colours)
            if with_fields and "splines" in file
            else None,
            _refinement=hdf5.read_table(file, "refinement"),
            _materials=json.loads(file["materials"][()]) if "materials" in file else [],
            _sketch=file["sketch"][()] if with_fields and "sketch" in file else None,
        )


def _folder(patch: int, count: int) -> str:
    return f"/patches/{patch + 1}" if count > 1 else ""


def _basis_writer(file: Any) -> Callable[[str, Basis], None]:
    """Patches share most of their bases, and a link is much quicker than a dataset."""
    written: dict[Basis, Any] = {}

    def write_basis(name: str, basis: Basis) -> None:
        if basis in written:
            file[name] = written[basis]
        else:
            written[basis] = file.create_dataset(name, data=basis.knots)
            written[basis].attrs["degree"] = int(basis.degree)

    return write_basis


def _read_basis(dataset: Any) -> Basis:
    return Basis(dataset[()], int(dataset.attrs["degree"]))


def _read_patch(group: Any) -> Patch:
    net = group["net"][()]
    return Patch(tuple(_read_basis(group[f"knots/{k}"]) for k in range(1, net.ndim)), net)


def _read_splines(
    group: Any, components: dict[str, Any], patches: tuple[Patch, ...], colours: tuple
) -> SplineSum:
    rows = zip(components["coefficient"].tolist(), components["level"].tolist(), strict=True)
    terms = [
        Term(c, tuple(level), group[f"coefficients/{row}"][()].ravel())
        for row, (c, level) in enumerate(rows)
    ]
    bases = {
        (index, k, n): _read_basis(group[f".{_folder(index, len(patches))}/knots/{k + 1}/{n}"])
        for index, k, n in basis_keys(colours, components["level"].tolist())
    }
    return SplineSum(patches, colours, bool(group.attrs["rational"]), bases, terms)
