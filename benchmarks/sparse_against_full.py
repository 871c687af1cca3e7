"""The unknowns that sparse and full grids need for one error: the table of docs/sparse-grids.md."""

import itertools
import logging
import math
from collections.abc import Callable

from sgmpi.parallel import startup

startup.prepare_process()

import known  # noqa: E402
from known import Known, Tables  # noqa: E402

import sgmpi  # noqa: E402

MOST_UNKNOWNS = 300_000


def smooth(shape: str, dimension: int, k: float = 1) -> Known:
    """`k` fits the waves to the size of the shape."""
    exact = f"exp({k}*x/2)*sin({k}*(x + 2*y))" + f"*cos({k}*z)" * (dimension == 3)
    return Known(f"`{shape}`, smooth", known.posed(shape, exact=exact), "l2", None, 1)


def loaded(shape: str, total: float) -> Known:
    return known.number(f"`{shape}`, f = 1", known.posed(shape, source=1), {}, total)


def vanishing(shape: str, exact: str) -> Known:
    return Known(f"`{shape}`, smooth, zero data", known.posed(shape, exact=exact), "l2", None, 1)


PROBLEMS = [
    (vanishing("thick_quarter_annulus", f"{known.SMOOTH}*sin(pi*z)"), 1e-7),
    (vanishing("cube", "exp(x*y*z)*sin(pi*x)*sin(pi*y)*sin(pi*z)"), 1e-8),
    (smooth("square", 2, 2), 1e-9),
    (smooth("cube", 3, 2), 1e-7),
    (smooth("thick_quarter_annulus", 3), 1e-6),
    (smooth("horseshoe", 3, 0.3), 1e-5),
    (smooth("disk", 2), 1e-7),
    (loaded("lshape", 0.2140758036140825), 1e-5),
]
SCHEMES: dict[str, Callable[[int], Tables]] = {
    "Sparse, m = 1": lambda level: {"scheme": {"level": level + 1, "min_level": 1}},
    "Sparse, m = L − 2": lambda level: {"scheme": {"level": level + 2, "min_level": level}},
    "Full": lambda level: {"scheme": {"type": "full", "level": level}},
    "Full, degree 6": lambda level: {
        "scheme": {"type": "full", "level": level},
        "discretization": {"degree": 6},
    },
}


def solve(problem: Known, tables: Tables) -> tuple[float, sgmpi.Result]:
    common = {"functional": [{"name": "total"}], "solver": {"rtol": 1e-13}}
    result = sgmpi.solve(problem.tables | common | tables)
    if problem.truth is None:
        return result.errors["l2"], result
    return abs(result.functionals["total"] - problem.truth), result


def needed(problem: Known, target: float, scheme: Callable[[int], Tables]) -> str:
    """The unknowns of all components, interpolated between the two levels around the target."""
    before = None
    for level in itertools.count():
        error, result = solve(problem, scheme(level))
        unknowns = int(result.components["dofs"].sum())
        if error <= target:
            if before:
                share = math.log(target / before[0]) / math.log(error / before[0])
                return rounded(before[1] * (unknowns / before[1]) ** share)
            return rounded(unknowns)
        if unknowns > MOST_UNKNOWNS:
            return f"over {rounded(unknowns)} (error {error:.0e})"
        before = error, unknowns
    raise AssertionError


def automatic(problem: Known, target: float) -> str:
    scheme = {"tolerance": target, "goal": "l2" if problem.truth is None else "total"}
    error, result = solve(problem, {"scheme": scheme})
    return f"{rounded(result.components['dofs'].sum())} (error {error:.0e})"


def rounded(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.0f}"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| Problem | Error |", " | ".join(SCHEMES), "| `auto` |")
    print("|---" * (len(SCHEMES) + 3) + "|")
    for problem, target in PROBLEMS:
        cells = [needed(problem, target, scheme) for scheme in SCHEMES.values()]
        cells = [problem.name, f"{target:.0e}", *cells, automatic(problem, target)]
        print("|", " | ".join(cells), "|", flush=True)
