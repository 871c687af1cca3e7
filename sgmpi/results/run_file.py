"""The result file of a run. docs/results.md has its layout."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from sgmpi.base.component import Term
from sgmpi.base.errors import InputError
from sgmpi.base.splines import Basis
from sgmpi.geometry.patches.patch import Patch
from sgmpi.iga.fields.spline_sum import SplineSum, basis_keys
from sgmpi.results import hdf5, statistics_file
from sgmpi.results.contents import STRESS_KEYS
from sgmpi.results.result import Result
from sgmpi.results.trees import Tree, TreeWriter

_SCALARS = ("functionals", "errors", "indicators", "estimates")
_TABLES = ("components", "ranks", "grid", "history", "modes", "levels")


def write(path: Path, result: Result) -> None:
    patches = result._patches
    with hdf5.creating(path, "run", result.info, _format_version(result)) as file:
        for name in _SCALARS:
            if getattr(result, name) or name == "functionals":
                hdf5.write_scalars(file, name, getattr(result, name))
        places = {hdf5.link_name(name): x for name, x in result.locations.items()}
        hdf5.write_table(file, "locations", places)
        for name in _TABLES:
            hdf5.write_table(file, name, getattr(result, name))
        hdf5.write_table(file, "refinement", result._refinement)
        if result._surrogate:
            statistics_file.write(file, result.statistics, result._surrogate)
        trees = TreeWriter(file)
        trees.write("geometry", _geometry_tree(result))
        file["geometry"].attrs["patches"] = len(patches)
        file["geometry/colours"] = np.add(result._colours, 1)
        if result._materials and not result._contents.functions:
            needed = [{k: own[k] for k in STRESS_KEYS if k in own} for own in result._materials]
            file["materials"] = json.dumps(needed)
        if result._sketch is not None:
            file["sketch"] = result._sketch
        if splines := result._splines:
            trees.write("splines", _knot_tree(splines))
            file["splines"].attrs["rational"] = splines.rational
            for row, (_, level, field) in enumerate(splines.terms):
                if len(patches) == 1:
                    field = splines.block(field, 0, level)
                    field = field if len(field) > 1 else field[0]
                file[f"splines/coefficients/{row}"] = field


def _format_version(result: Result) -> int:
    """The earliest whose readers would take the file for what it is."""
    contents = result._contents
    if contents.has_temperature or contents.is_axisymmetric or contents.modes or result.statistics:
        return 3
    return 2 if len(result._patches) > 1 or contents.is_elastic else 1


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
        places = hdf5.read_table(file, "locations")
        links = {name: hdf5.link_name(name) for name in groups["functionals"]}
        statistics, surrogate = statistics_file.read(file, groups["functionals"])
        return Result(
            **groups,
            statistics=statistics,
            _surrogate=surrogate,
            grid=hdf5.read_table(file, "grid") if with_fields else {},
            locations={name: places[link] for name, link in links.items() if link in places},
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


def _in_folders(by_patch: list[dict[str, Any]]) -> Tree:
    return {"patches": dict(enumerate(by_patch, 1))} if len(by_patch) > 1 else by_patch[0]


def _geometry_tree(result: Result) -> Tree:
    by_patch = [{"net": p.net, "knots": dict(enumerate(p.bases, 1))} for p in result._patches]
    for own, spans in zip(by_patch, result._spans or (), strict=False):
        own["spans"] = dict(enumerate(spans, 1))
    return _in_folders(by_patch)


def _knot_tree(splines: SplineSum) -> Tree:
    by_patch: list[dict[str, Any]] = [{"knots": {}} for _ in splines.patches]
    for (patch, k, level), basis in splines.bases.items():
        by_patch[patch]["knots"].setdefault(k + 1, {})[level] = basis
    return _in_folders(by_patch)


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
