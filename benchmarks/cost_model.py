"""Fit the constants of sgmpi/galerkin/cost.py to this machine, and say how well they predict."""

import itertools
import time

from sgmpi.parallel import startup

startup.prepare_process()

import numpy as np  # noqa: E402
from scipy.optimize import nnls  # noqa: E402

from sgmpi.config.loading import load  # noqa: E402
from sgmpi.model import case  # noqa: E402

LEVELS = {
    2: [(1, 1), (6, 2), (2, 10), (6, 6), (13, 1), (8, 7)],
    3: [(1, 1, 1), (2, 3, 1), (7, 1, 1), (3, 3, 3), (1, 2, 7), (4, 5, 2)],
    4: [(1, 1, 1, 1), (3, 1, 2, 2), (3, 3, 3, 3)],
}
STEEL = {"equation": "elasticity", "young": 2e5, "poisson": 0.3}
PROBLEMS = [
    ("quarter_annulus", {"source": "1"}),
    ("quarter_annulus", {"exact": "exp(x*y)", "diffusion": "1 + (x - y)**2"}),
    ("thick_quarter_annulus", {"source": "sin(x*z)"}),
    ("thick_quarter_annulus", {"exact": "exp(x*y + z)", "diffusion": "1 + (x - z)**2"}),
    ("horseshoe", {"source": "1"}),
    ("disk", {"source": "1"}),
    ("ball", {"source": "1"}),
    ("fichera", {"source": "1"}),
    ("lshape", {**STEEL, "plane": "strain", "source": [0, -1]}),
    ("thick_quarter_annulus", {**STEEL, "source": [0, 0, -1]}),
]
SPLINES = [(2, 0), (2, 1), (3, 2), (5, 4)]


def main() -> None:
    startup.start_petsc()
    works, times = [], []
    for (shape, problem), (p, r), kind in itertools.product(PROBLEMS, SPLINES, ("cg", "direct")):
        tables = {
            "geometry": {"name": shape},
            "problem": problem,
            "discretization": {"degree": p, "regularity": r},
            "solver": {"type": kind},
        }
        if "young" in problem:
            tables["boundary"] = [
                {"sides": [1], "type": "dirichlet", "value": [0] * len(problem["source"])}
            ]
        built = case.build(*load(tables))
        for level in LEVELS[built.colours]:
            if built.solver.cost(level) < 0.35:
                built.solver.solve(level)  # in a run, most components find their tables cached
                start = time.process_time()
                outcome, _ = built.solver.solve(level)
                times.append(time.process_time() - start)
                works.append(built.solver.workload(level).work(outcome.iterations))
    units = list(dict.fromkeys(unit for work in works for unit in work))
    shares = np.array([[work.get(unit, 0) for unit in units] for work in works]) / np.c_[times]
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
