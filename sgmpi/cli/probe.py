"""`sgmpi probe`: the solution, with its gradient or the stress, or the modes, at points, as CSV."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError, prefixed
from sgmpi.base.notices import log
from sgmpi.cli import points as given
from sgmpi.equations.solid import PRINCIPAL, principal_stresses
from sgmpi.geometry.patches.inverse import contains
from sgmpi.results import atomic, run_file
from sgmpi.results.contents import mode_name
from sgmpi.results.csv_text import as_csv
from sgmpi.results.result import Result

_COUNT = 101
_MOST = 10**6


def probe(arguments: Namespace) -> None:
    if arguments.count is not None and not (arguments.line and 2 <= arguments.count <= _MOST):
        raise InputError(f"--count: goes with --line, and must be from 2 to {_MOST}")
    if arguments.output:
        atomic.check_writable(arguments.output, filter(None, [arguments.file, arguments.points]))
    result = run_file.read(arguments.file)
    with prefixed(f"{arguments.file}: "):
        result._refuse_if_uncertain()
    if result._splines is None:
        raise InputError(
            f"{arguments.file}: holds no spline coefficients: solve with output.coefficients = true"
        )
    if arguments.mode is not None:
        result._contents.entries(arguments.mode, "--mode")
    write_csv(_table(result, arguments), arguments.output)


def write_csv(columns: dict[str, list], path: Path | None) -> None:
    """Without a path, to standard output."""
    text = as_csv(columns)
    if path:
        with atomic.replacing(path) as file:
            file.write(text.encode())
        log.info("wrote %s", path)
    else:
        sys.stdout.write(text)


def _table(result: Result, arguments: Namespace) -> dict[str, list]:
    d, table = result._patches[0].dimension, {}
    if arguments.line:
        start, end = given.from_words("--line", arguments.line, 2, d)
        points = np.linspace(start, end, arguments.count or _COUNT)
        table["s"] = np.linspace(0, np.linalg.norm(end - start), len(points)).tolist()
        inside = contains(result._patches, points.T)
        if not inside.any():
            raise InputError("--line: all of its points lie outside the domain")
    else:
        if arguments.points:
            points = given.from_file(arguments.points, d)
        else:
            points = np.vstack([given.from_words("--at", words, 1, d) for words in arguments.at])
        inside = np.ones(len(points), bool)
    table |= dict(zip("xyz", points.T.tolist(), strict=False))
    for name, values in _columns(result, points[inside], arguments.mode).items():
        cells = np.full(len(points), None)
        cells[inside] = values
        table[name] = cells.tolist()
    return table


def _columns(result: Result, points: Array, mode: int | None) -> dict[str, Array]:
    """What is reported at points of shape (count, d)."""
    contents = result._contents
    if contents.modes and mode is None:
        return _shapes(result, points)
    value, gradient = result._at(points, mode)
    if value.ndim == 1:
        slopes = {f"du_d{x}": slope for x, slope in zip("xyz", gradient.T, strict=False)}
        return {"u": value} | slopes
    columns = {f"u{x}": each for x, each in zip("xyz", value.T, strict=False)}
    if not result._materials:
        log.warning("%s", contents.lack_of("stresses"))
        return columns | (
            {"temperature": result.temperature(points)} if contents.solves_heat else {}
        )
    derived = result._derived(points, mode)
    pairs = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)][: 2 * points.shape[1]]
    columns |= {f"stress_{'xyz'[i]}{'xyz'[j]}": derived["stress"][:, i, j] for i, j in pairs}
    columns["von_mises"] = derived["von_mises"]
    principal = principal_stresses(np.moveaxis(derived["stress"], 0, -1))
    columns |= dict(zip(PRINCIPAL, principal, strict=True))
    columns["tresca"] = principal[0] - principal[2]
    return columns | ({"temperature": derived["temperature"]} if contents.has_temperature else {})


def _shapes(result: Result, points: Array) -> dict[str, Array]:
    """The entries of every mode."""
    contents, values = result._contents, result._fields(points)[2]
    entries = [f"_u{x}" for x in "xyz"[: contents.value_size]] if contents.is_elastic else [""]
    names = (mode_name(n) + entry for n in range(1, contents.modes + 1) for entry in entries)
    return dict(zip(names, values, strict=True))
