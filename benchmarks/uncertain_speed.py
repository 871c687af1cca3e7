"""The time to the statistics of uncertain parameters, beside chaospy over NGSolve."""

import json
import statistics
import sys
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import msgspec
from timing import FOLDER, Row, run, timed

import sgmpi
from sgmpi.parallel import startup

REPEATS = 3


class Case(NamedTuple):
    config: str
    tolerance: float
    moments: tuple[float, float]
    """The mean and the deviation, from far finer meshes and rules."""
    peer: tuple[str, int, int]
    """Its name, order and level. They were chosen knowing the answer."""


CASES = [
    Case("random_ring", 1e-7, (0.068278663, 0.007277739), ("ring", 9, 4)),
    Case("cookies", 2e-6, (0.06423864, 0.00512251), ("cookies", 3, 4)),
]


def _moments(result: sgmpi.Result) -> list[float]:
    return [result.statistics["total"][key] for key in ("mean", "std")]


def _error(case: Case, moments: list[float]) -> float:
    return max(abs(a - b) for a, b in zip(moments, case.moments, strict=True))


def _solves(result: sgmpi.Result) -> int:
    return int(result.levels["solves"].sum())


def against_chaospy(python: Path, script: Path | None = None) -> Iterator[Row]:
    """The two take turns, in case the machine's speed drifts."""
    for case in CASES:
        command = [python, script or FOLDER / "ngsolve_chaospy.py", *case.peer]
        turns = [(*run(case.config), timed(command)) for _ in range(REPEATS)]
        ours, theirs = (statistics.median(each[k].seconds for each in turns) for k in (0, 2))
        _, result, peer = turns[0]
        found = _moments(result), list(map(float, peer.output.split()[:2]))
        errors = [_error(case, each) for each in found]
        if errors[0] > case.tolerance:
            sys.exit(f"{case.config}: our error is {errors[0]:.1e}")
        yield Row(
            f"{case.config} to {case.tolerance:g}: chaospy and NGSolve over sgmpi",
            theirs / ours,
            f"{ours:.2f} s and {theirs:.2f} s; errors {errors[0]:.0e} and {errors[1]:.0e}; "
            f"{_solves(result):,} solves",
        )


def another_point() -> Row:
    """On a mesh with one unknown. Even that solve counts here, and so does its checkpoint."""
    mesh = "scheme.type=full", "scheme.level=0", "discretization.degree=2"
    runs = (run("random_ring", *mesh, f"scheme.parameter_level={n}") for n in (2, 14))
    (few, first), (many, second) = runs
    count = _solves(second) - _solves(first)
    grown = (many.peak_bytes - few.peak_bytes) / count
    return Row(
        "ms for another parameter point, with a trivial solve",
        1e3 * (many.seconds - few.seconds) / count,
        f"{count:,} more points; the peak memory grows by {grown / 1e3:.1f} kB for each",
    )


def over_one_level() -> Iterator[Row]:
    for case in CASES:
        ladder, single = json.loads(timed([sys.executable, __file__, case.config]).output)
        yield Row(
            f"{case.config}: the finest mesh alone over the ladder",
            single[0] / ladder[0],
            "{:.1f} s for {:,} solves, and {:.1f} s for {:,}".format(*single, *ladder),
        )


def two_ranks() -> Iterator[Row]:
    """The start of MPI and the geometry are serial, so a longer run gains more."""
    for tolerance in (2e-6, 2e-7):
        settings = f"scheme.tolerance={tolerance}", "scheme.max_unknowns=1000000000"
        (one, first), (two, second) = (run("cookies", *settings, ranks=n) for n in (1, 2))
        if _moments(first) != _moments(second):
            sys.exit("the statistics depend on the number of ranks")
        detail = f"{one.seconds:.1f} s and {two.seconds:.1f} s; {_solves(first):,} solves"
        yield Row(f"cookies to {tolerance:g}: one rank over two", one.seconds / two.seconds, detail)


def simulated() -> list[str]:
    """In a process of its own, as one that has started MPI cannot launch another job."""
    return timed([sys.executable, FOLDER / "uncertain_scaling.py"]).output.splitlines()


def _both_ways(name: str) -> Iterator[tuple[float, int]]:
    """The seconds and solves of auto, and then of the full scheme on auto's last splines.

    That gets the whole tolerance for the parameters, and its splines for nothing.
    """
    from sgmpi.schemes.uncertain import outcome

    startup.start_petsc()  # so that neither pays for it
    config, start = tomllib.loads((FOLDER / f"{name}.toml").read_text("utf-8")), time.process_time()
    with patch.object(outcome, "collect", wraps=outcome.collect) as collect:
        result = sgmpi.solve(config)
    yield time.process_time() - start, _solves(result)
    _, scheme, _, found, _ = collect.call_args.args
    splines = msgspec.to_builtins(found.space.central()[0].config.discretization, enc_hook=float)
    full = {"type": "full", "level": 0, "parameter_tolerance": scheme.tolerance}
    changes = {"discretization": _given(splines), "scheme": full | {"max_unknowns": 10**9}}
    start = time.process_time()
    result = sgmpi.solve(config | changes)
    yield time.process_time() - start, _solves(result)


def _given(value: object) -> object:
    if isinstance(value, dict):
        return {key: _given(each) for key, each in value.items() if each is not None}
    return list(map(_given, value)) if isinstance(value, list | tuple) else value


if __name__ == "__main__":
    print(json.dumps(list(_both_ways(sys.argv[1]))))
