"""The time to a stress on drawn parts, plane and 10 thick, beside NGSolve."""

import math
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from timing import FOLDER, Row, run, timed

REPEATS = 3
_IN_FILLET = 28 - 8 / math.sqrt(2)
# By config: the traction, and where the stress is read.
_DATA = {"plate": ([100, 0], [30, 26]), "bracket": ([0, -10], [_IN_FILLET] * 2)}


class Case(NamedTuple):
    name: str
    tolerance: float
    answer: float
    """By NGSolve at higher orders. In 3D, it is good to a third of the tolerance."""
    order: int
    curvature: int
    """The peer's elements for each radius. With its order, it was chosen knowing the answer."""

    @property
    def config(self) -> str:
        return self.name.removeprefix("thick_")

    def settings(self, tolerance: float) -> list[str]:
        (traction, point), is_thick = _DATA[self.config], self.name != self.config
        return [
            "geometry.extrude=10" if is_thick else "problem.plane=stress",
            f"boundary.2.value={traction + [0] * is_thick}",
            f"functional.1.at={point + [5] * is_thick}",
            f"scheme.relative_tolerance={tolerance}",
        ]


CASES = [
    Case("plate", 1e-5, 338.36341, 7, 3),
    Case("bracket", 1e-5, 278.25577, 8, 3),
    Case("thick_plate", 1e-3, 352.27, 5, 2),
    Case("thick_bracket", 1e-3, 282.57, 4, 2),
]


def against_ngsolve(python: Path, script: Path | None = None) -> Iterator[Row]:
    """The two take turns, in case the machine's speed drifts."""
    for case in CASES:
        command = [python, script or FOLDER / "ngsolve_drawn.py", case.name, *case[3:]]
        turns = [
            (*run(case.config, *case.settings(case.tolerance)), timed(command))
            for _ in range(REPEATS)
        ]
        ours, theirs = (statistics.median(each[k].seconds for each in turns) for k in (0, 2))
        values = turns[0][1].functionals["stress"], float(turns[0][2].output.split()[0])
        errors = [abs(value / case.answer - 1) for value in values]
        if errors[0] > case.tolerance:
            sys.exit(f"{case.name}: our error is {errors[0]:.1e}")
        yield Row(
            f"{case.name} to {case.tolerance:g}: NGSolve (order {case.order}) over sgmpi",
            theirs / ours,
            f"{ours:.2f} s and {theirs:.2f} s; errors {errors[0]:.0e} and {errors[1]:.0e}",
        )


def two_ranks(tolerance: float = 2e-5) -> Row:
    one, two = (run("plate", *CASES[2].settings(tolerance), ranks=n)[0].seconds for n in (1, 2))
    return Row(
        f"thick_plate to {tolerance:g}: one rank over two",
        one / two,
        f"{one:.1f} s and {two:.1f} s",
    )
