"""The result file of a run. docs/results.md has its layout."""

from pathlib import Path
from typing import Any

from sgmpi.component import Term
from sgmpi.errors import InputError
from sgmpi.fields.spline_sum import SplineSum
from sgmpi.geometry.patch import Patch
from sgmpi.results import hdf5
from sgmpi.results.result import Result
from sgmpi.splines import Basis

_SCALARS = ("functionals", "errors", "indicators")
_TABLES = ("components", "ranks", "grid", "history")


def write(path: Path, result: Result) -> None:
    with hdf5.creating(path, "run", result.info) as file:
        for name in _SCALARS:
            if getattr(result, name) or name == "functionals":
                hdf5.write_scalars(file, name, getattr(result, name))
        for name in _TABLES:
            hdf5.write_table(file, name, getattr(result, name))
        hdf5.write_table(file, "refinement", result._refinement)
        file["geometry/net"] = result._patch.net
        for k, basis in enumerate(result._patch.bases, 1):
            _write_basis(file, f"geometry/knots/{k}", basis)
        if result._splines:
            _write_splines(file.create_group("splines"), result._splines)


def read(path: Path, with_fields: bool = True) -> Result:
    """Without the fields, the grid and the splines are left out, however large they are."""
    with hdf5.opening(path) as file:
        info = hdf5.read_info(file)
        if info.pop("kind") != "run":
            raise InputError(f"{path}: holds a study, not the result of a run")
        del info["format_version"]
        net = file["geometry/net"][()]
        bases = tuple(_read_basis(file[f"geometry/knots/{k}"]) for k in range(1, net.ndim))
        groups: dict[str, Any] = {name: hdf5.read_scalars(file, name) for name in _SCALARS}
        groups |= {name: hdf5.read_table(file, name) for name in _TABLES if name != "grid"}
        return Result(
            **groups,
            grid=hdf5.read_table(file, "grid") if with_fields else {},
            info=info,
            _patch=Patch(bases, net),
            _splines=_read_splines(file["splines"], groups["components"])
            if with_fields and "splines" in file
            else None,
            _refinement=hdf5.read_table(file, "refinement"),
        )


def _write_basis(group: Any, name: str, basis: Basis) -> None:
    group.create_dataset(name, data=basis.knots).attrs["degree"] = basis.degree


def _read_basis(dataset: Any) -> Basis:
    return Basis(dataset[()], int(dataset.attrs["degree"]))


def _write_splines(group: Any, splines: SplineSum) -> None:
    group.attrs["rational"] = splines.rational
    for (k, level), basis in splines.bases.items():
        _write_basis(group, f"knots/{k + 1}/{level}", basis)
    for row, term in enumerate(splines.terms):
        group[f"coefficients/{row}"] = term.field


def _read_splines(group: Any, components: dict[str, Any]) -> SplineSum:
    rows = zip(components["coefficient"].tolist(), components["level"].tolist(), strict=True)
    terms = [
        Term(c, tuple(level), group[f"coefficients/{row}"][()])
        for row, (c, level) in enumerate(rows)
    ]
    keys = {key for term in terms for key in enumerate(term.level)}
    bases = {(k, level): _read_basis(group[f"knots/{k + 1}/{level}"]) for k, level in keys}
    return SplineSum(terms, bases, bool(group.attrs["rational"]))
