"""How far the adaptive scheme's estimate can be trusted, and what the scheme saves.

Usage: battery.py [design | held-out | savings]. The method's constants were settled on the design
half alone. True errors come from closed forms, or else from a far finer, graded solution.
"""

import itertools
import logging
import math
import statistics
import sys
from typing import Any, NamedTuple

from sgmpi.parallel import startup

startup.prepare_process()

import numpy as np  # noqa: E402

import sgmpi  # noqa: E402
from sgmpi.fields.norms import Slab  # noqa: E402
from sgmpi.iga.space import Spaces  # noqa: E402
from sgmpi.splines import Rule, on_grid  # noqa: E402

RING, THICK = "quarter_annulus", "thick_quarter_annulus"
SMOOTH = "-(x**2 + y**2 - 1)*(x**2 + y**2 - 4)*x*y**2"
BUBBLE = "x*(1 - x)*y*(1 - y)"


class Problem(NamedTuple):
    name: str
    shape: str
    formula: str | None
    """The exact solution; None stands for f = 1."""
    goal: str | dict[str, Any]
    tolerances: tuple[float, float, float]
    discretization: dict[str, Any] = {}  # noqa: RUF012


TOTAL = {"type": "integral"}
HALVES = {
    "design": [
        Problem("smooth", RING, SMOOTH, "l2", (1e-3, 1e-6, 1e-9)),
        Problem("corner", RING, None, "l2", (1e-4, 1e-6, 1e-8)),
        Problem("corner, graded", RING, None, TOTAL, (1e-4, 1e-7, 1e-10), {"grading": 3}),
        Problem("anisotropic", THICK, f"{SMOOTH}*sin(12*pi*z)", "h1", (1, 1e-1, 1e-3)),
        Problem(
            "narrow peak",
            "square",
            "exp(-8000*((x - 0.37)**2 + (y - 0.61)**2))",
            "l2",
            (1e-3, 1e-4, 1e-6),
        ),
        Problem("diagonal layer", "square", "tanh(40*(x - y))", "h1", (1e-1, 1e-2, 1e-3)),
        Problem(
            "symmetric",
            "square",
            "sin(4*pi*x)**2*sin(4*pi*y)**2",
            TOTAL,
            (1e-3, 1e-6, 1e-9),
            {"degree": 2},
        ),
        Problem("edges, linear", "cube", None, TOTAL, (1e-3, 1e-4, 1e-5), {"degree": 1}),
        Problem(
            "boundary layer",
            "square",
            "exp(-60*x)*cos(y)",
            "l2",
            (1e-3, 1e-6, 1e-9),
            {"regularity": 0},
        ),
        Problem(
            "boundary layer",
            "square",
            "exp(40*(y - 1))*cos(3*x)",
            "h1",
            (1e-1, 1e-2, 1e-4),
            {"degree": 2},
        ),
        Problem("diagonal layer", "square", "atan(60*(x + y - 0.9))", "l2", (1e-2, 1e-4, 1e-6)),
    ],
    "held-out": [
        Problem("smooth", THICK, f"{SMOOTH}*sin(pi*z)", "l2", (1e-3, 1e-5, 1e-7)),
        Problem("corner", RING, None, TOTAL, (1e-5, 1e-8, 1e-11), {"degree": 2}),
        Problem("corner, graded", RING, None, "h1", (1e-3, 1e-5, 1e-6), {"grading": 2}),
        Problem("edges, graded", THICK, None, TOTAL, (1e-4, 1e-6, 1e-8), {"grading": 3}),
        Problem(
            "anisotropic", RING, "sin(25*atan2(y, x))*log(x*x + y*y)", "l2", (1e-2, 1e-5, 1e-7)
        ),
        Problem("boundary layer", RING, "exp(-25*y)*(1 + x*x)", "h1", (1e-1, 1e-3, 1e-5)),
        Problem(
            "narrow peak",
            "square",
            f"{BUBBLE} + 0.01*exp(-2e4*((x - 0.71)**2 + (y - 0.23)**2))",
            {"type": "point", "at": [0.71, 0.23]},
            (1e-3, 1e-4, 1e-5),
        ),
        Problem(
            "narrow peak",
            "cube",
            "exp(-300*((x - 0.3)**2 + (y - 0.6)**2 + (z - 0.45)**2))",
            "l2",
            (1e-2, 1e-3, 1e-4),
            {"degree": 2},
        ),
        Problem(
            "diagonal layer",
            "square",
            "erf(30*(y - 0.7*x - 0.2))",
            "l2",
            (1e-2, 1e-4, 1e-6),
            {"degree": 4},
        ),
        Problem(
            "symmetric", "cube", "sin(2*pi*x)*sin(4*pi*y)*sin(2*pi*z)", "h1", (1e-1, 1e-2, 1e-3)
        ),
        Problem(
            "singular data",
            "square",
            "hypot(x, y)**(2/3)*sin(2/3*atan2(y, x))",
            "l2",
            (1e-3, 1e-4, 1e-5),
        ),
    ],
}


def tables(problem: Problem, **scheme: Any) -> dict[str, Any]:
    return {
        "geometry": {"name": problem.shape},
        "problem": {"exact": problem.formula} if problem.formula else {"source": 1},
        "discretization": problem.discretization,
        "scheme": scheme,
        "functional": [] if isinstance(problem.goal, str) else [problem.goal | {"name": "goal"}],
        "output": {"coefficients": problem.formula is None},
    }


def adaptive(problem: Problem, tolerance: float) -> sgmpi.Result:
    goal = problem.goal if isinstance(problem.goal, str) else "goal"
    return sgmpi.solve(
        tables(problem, type="adaptive", tolerance=tolerance, goal=goal, max_unknowns=5 * 10**6)
    )


class Truth:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        if isinstance(problem.goal, str) and problem.formula:
            return
        plane = problem.shape in ("square", RING)
        fine = problem._replace(
            discretization={"degree": 6, "grading": 1 if problem.formula else 3}
        )
        level = (9 if problem.formula else 7) if plane else 5
        self._reference = sgmpi.solve(
            tables(fine, type="full", level=level) | {"solver": {"rtol": 1e-14}}
        )
        if isinstance(problem.goal, str):
            # An odd number of cells, graded towards the corners.
            t = np.linspace(0, 1, 302)
            self._rule = Rule.gauss(t**2 / (t**2 + (1 - t) ** 2), 4)
            self._fields = self._on_grid(self._reference)

    def error(self, result: sgmpi.Result) -> float:
        goal = self._problem.goal
        if not isinstance(goal, str):
            return abs(result.functionals["goal"] - self._reference.functionals["goal"])
        if self._problem.formula:
            return result.errors[goal]
        slab = Slab(Spaces(result._patch, (), False, 1.0), [self._rule] * 2, slice(None))
        return math.sqrt(slab.squares(self._on_grid(result) - self._fields)[int(goal == "h1")])

    def _on_grid(self, result: sgmpi.Result) -> Any:
        tables = {
            key: basis.tabulate(self._rule.points) for key, basis in result._splines.bases.items()
        }
        return sum(
            c * np.array(on_grid([tables[key] for key in enumerate(level)], field, True))
            for c, level, field in result._splines.terms
        )


def reliability(half: str) -> bool:
    print(
        f"\n{half}\n\n| Problem | Domain | Goal | Estimate / true error | Most unknowns |",
        "|---" * 5 + "|",
        sep="\n",
    )
    ratios, successes, misses = [], 0, 0
    for problem in HALVES[half]:
        truth, cells = Truth(problem), []
        for tolerance in problem.tolerances:
            result = adaptive(problem, tolerance)
            error, done = truth.error(result), result.info["status"] == "done"
            ratios.append(result.errors["estimate"] / max(error, 1e-300))
            successes, misses = successes + done, misses + (done and error > tolerance)
            note = " MISSED" * (error > tolerance) if done else f" ({result.info['status']})"
            cells.append(f"{ratios[-1]:.3g}{note}")
        goal = problem.goal if isinstance(problem.goal, str) else problem.goal["type"]
        unknowns = result.history["unknowns"][-1]
        print(
            f"| {problem.name} | {problem.shape} | {goal} | {', '.join(cells)} | {unknowns:,} |",
            flush=True,
        )
    print(
        f"\n{successes} of {len(ratios)} runs report success, {misses} of them wrongly; estimate / "
        f"true error: median {statistics.median(ratios):.1f}, least {min(ratios):.2g}"
    )
    return not misses


def savings() -> None:
    """At equal true L2 error, between the sparse levels by interpolation in the logarithms."""
    print("\n| Problem | Against min_level | Unknowns, adaptive / sparse |\n|---|---|---|")
    for problem, levels in (
        (Problem("annulus, f = 1", RING, None, "l2", (1e-5, 1e-6, 1e-7)), range(4, 16)),
        (
            Problem("3D, sin(12πz)", THICK, f"{SMOOTH}*sin(12*pi*z)", "l2", (1e-3, 1e-4, 1e-5)),
            range(5, 13),
        ),
    ):
        truth = Truth(problem)
        runs = [adaptive(problem, tolerance) for tolerance in problem.tolerances]
        errors = [truth.error(run) for run in runs]
        for min_level in (0, 1):
            curve = []
            for level in itertools.takewhile(
                lambda _, c=curve, e=errors: not c or c[-1][0] > min(e), levels
            ):
                plain = sgmpi.solve(tables(problem, level=level, min_level=min_level))
                curve.append((truth.error(plain), plain.components["dofs"].sum()))
            needed = np.exp(
                np.interp(np.log(errors), *np.log(curve[::-1]).T, left=np.nan, right=np.nan)
            )
            cells = (
                f"{r.history['unknowns'][-1] / n:.2f} at {e:.0e}"
                for r, n, e in zip(runs, needed, errors, strict=True)
            )
            print(f"| {problem.name} | {min_level} | {', '.join(cells)} |", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = sys.argv[1:] or [*HALVES, "savings"]
    reliable = [reliability(half) for half in parts if half in HALVES]
    if "savings" in parts:
        savings()
    sys.exit(not all(reliable))
