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
from sgmpi.results import hdf5
from sgmpi.results.result import Result

_SCALARS = ("functionals", "errors", "indicators", "estimates")
_TABLES = ("components", "ranks", "grid", "history")


def write(path: Path, result: Result) -> None:
    patches = result._patches
    vector = result.info["config"]["problem"].get("equation") == "elasticity"
    with hdf5.creating(path, "run", result.info, 2 if len(patches) > 1 or vector else 1) as file:
        for name in _SCALARS:
            if getattr(result, name) or name == "functionals":
                hdf5.write_scalars(file, name, getattr(result, name))
        places = {hdf5.link_name(name): x for name, x in result.locations.items()}
        hdf5.write_table(file, "locations", places)
        for name in _TABLES:
            hdf5.write_table(file, name, getattr(result, name))
        hdf5.write_table(file, "refinement", result._refinement)
        knots = _KnotWriter(file)
        for index, patch in enumerate(patches):
            home = f"geometry{_folder(index, len(patches))}"
            group = file.create_group(home)
            group["net"] = patch.net
            knots.write(f"{home}/knots", {f"{k}": b for k, b in enumerate(patch.bases, 1)})
            for k, spans in enumerate(result._spans[index] if result._spans else (), 1):
                group[f"spans/{k}"] = spans
        file["geometry"].attrs["patches"] = len(patches)
        file["geometry/colours"] = np.add(result._colours, 1)
        written = (value for each in result._materials for value in each.values())
        if result._materials and not any(map(callable, written)):
            file["materials"] = json.dumps(result._materials)
        if result._sketch is not None:
            file["sketch"] = result._sketch
        if splines := result._splines:
            file.create_group("splines").attrs["rational"] = splines.rational
            bases: list[dict[str, Basis]] = [{} for _ in patches]
            for (index, k, n), basis in splines.bases.items():
                bases[index][f"{k + 1}/{n}"] = basis
            for index, own in enumerate(bases):
                knots.write(f"splines{_folder(index, len(patches))}/knots", own)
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
        places = hdf5.read_table(file, "locations")
        links = {name: hdf5.link_name(name) for name in groups["functionals"]}
        return Result(
            **groups,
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


class _KnotWriter:
    """Patches share most of their bases, and a link is much quicker than a dataset or a group."""

    def __init__(self, file: Any) -> None:
        self._file, self._written = file, dict[Any, Any]()

    def write(self, name: str, bases: dict[str, Basis]) -> None:
        """A group with these bases, by their paths in it."""
        if (key := tuple(bases.items())) in self._written:
            self._file[name] = self._written[key]
            return
        group = self._written[key] = self._file.create_group(name)
        for path, basis in bases.items():
            if basis in self._written:
                group[path] = self._written[basis]
            else:
                self._written[basis] = group.create_dataset(path, data=basis.knots)
                self._written[basis].attrs["degree"] = int(basis.degree)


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
