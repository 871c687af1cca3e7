"""Fit the cost model's prices to this machine, and say how well they predict.

The fit is by non-negative least squares on the relative error: it minimizes
Σ (amounts·prices / seconds − 1)² over the timed components. It prints the lines of `_SECONDS` in
sgmpi/iga/galerkin/cost.py.
"""

import itertools
import time

from sgmpi.parallel import startup

startup.prepare_process()

import numpy as np  # noqa: E402
from many_patches import blocks  # noqa: E402
from scipy.optimize import nnls  # noqa: E402

from sgmpi.base.component import ComponentSolver, Level  # noqa: E402
from sgmpi.config.loading import load  # noqa: E402
from sgmpi.iga.galerkin.cost import Method  # noqa: E402
from sgmpi.model import case  # noqa: E402

LEVELS = {
    2: [(1, 1), (6, 2), (2, 10), (6, 6), (13, 1), (8, 7), (15, 2)],
    3: [
        (1, 1, 1),
        (2, 3, 1),
        (7, 1, 1),
        (3, 3, 3),
        (1, 2, 7),
        (4, 5, 2),
        (11, 1, 1),
        (7, 6, 1),
        (4, 5, 5),
    ],
    4: [(1, 1, 1, 1), (3, 1, 2, 2), (3, 3, 3, 3)],
}
STEEL = {"equation": "elasticity", "young": 2e5, "poisson": 0.3}
HOLES = [{"circle": {"centre": [x, 1], "radius": 0.4}, "hole": True} for x in (1, 2.5, 4)]
GEOMETRIES = {
    "blocks 2": blocks(2, 200),
    "blocks 3": blocks(3, 200),
    "drawn": {"shape": [{"rectangle": [[0, 0], [5, 2]]}, *HOLES]},
}
PROBLEMS = [
    ("quarter_annulus", {"source": "1"}),
    ("quarter_annulus", {"exact": "exp(x*y)", "diffusion": "1 + (x - y)**2"}),
    ("thick_quarter_annulus", {"source": "sin(x*z)"}),
    ("thick_quarter_annulus", {"exact": "exp(x*y + z)", "diffusion": "1 + (x - z)**2"}),
    ("horseshoe", {"source": "1"}),
    ("disk", {"source": "1"}),
    ("ball", {"source": "1"}),
    ("fichera", {"source": "1"}),
    ("blocks 2", {"source": "1"}),
    ("blocks 2", {**STEEL, "plane": "stress", "source": [0, -1]}),
    ("blocks 3", {**STEEL, "source": [0, 0, -1]}),
    ("drawn", {"source": "1"}),
    ("drawn", {**STEEL, "plane": "stress", "source": [0, -1]}),
    ("lshape", {**STEEL, "plane": "strain", "source": [0, -1]}),
    ("thick_quarter_annulus", {**STEEL, "source": [0, 0, -1]}),
]
SPLINES = [(2, 0), (2, 1), (3, 2), (5, 4), (7, 6)]


def levels(colours: int) -> list[Level]:
    """With many colours, as in a drawn part, each gets one to four elements, in unlike batches."""
    if colours in LEVELS:
        return LEVELS[colours]
    random = np.random.default_rng(0).integers
    return [tuple(random(0, bound, colours).tolist()) for bound in (1, 2, 3)]


def timed(solver: ComponentSolver, level: Level) -> tuple[float, int]:
    start = time.process_time()
    outcome, _ = solver.solve(level)
    return time.process_time() - start, outcome.iterations


def main() -> None:
    startup.start_petsc()
    works, times = [], []
    for (shape, problem), (p, r), kind in itertools.product(PROBLEMS, SPLINES, ("cg", "direct")):
        tables = {
            "geometry": GEOMETRIES.get(shape, {"name": shape}),
            "problem": problem,
            "discretization": {"degree": p, "regularity": r},
            "solver": {"type": kind},
        }
        if "young" in problem:
            tables["boundary"] = [
                {"sides": [1], "type": "dirichlet", "value": [0] * len(problem["source"])}
            ]
        built = case.build(*load(tables))
        for level in levels(built.colours):
            workload = built.solver.workload(level)
            for method in [Method.DOUBLE] if workload.direct else Method:
                workload.method = method
                if workload.seconds() < (0.1 if workload.direct else 0.4):
                    seconds, iterations = min(timed(built.solver, level) for _ in range(2))
                    times.append(seconds)
                    works.append(workload.work(iterations))
    units = list(dict.fromkeys(unit for work in works for unit in work))
    shares = np.array([[work.get(unit, 0) for unit in units] for work in works]) / np.c_[times]
    is_met = shares.any(0)  # forms of gigabytes take too long to be among these components
    units, shares = list(itertools.compress(units, is_met)), shares[:, is_met]
    scale = shares.max(0)
    seconds = nnls(shares / scale, np.ones(len(times)))[0] / scale
    print(
        *(f'    "{unit}": {value:.1e},' for unit, value in zip(units, seconds, strict=True)),
        sep="\n",
    )
    low, middle, high = np.percentile(shares @ seconds, [10, 50, 90])
    print(
        f"model / measured, {len(times)} components: {middle:.2f}, 80 % in {low:.2f} to {high:.2f}"
    )


if __name__ == "__main__":
    main()
