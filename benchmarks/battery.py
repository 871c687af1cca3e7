"""How far the error estimates can be trusted, on problems with known answers.

Under mpiexec, each rank takes a share of the runs.
"""

import argparse
import logging
import statistics
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from sgmpi.parallel import startup

startup.prepare_process()

import families  # noqa: E402
import known  # noqa: E402
import model_families  # noqa: E402
import numpy as np  # noqa: E402

import sgmpi  # noqa: E402

# The ranges of −log10(tolerance) on each drawn problem. Most are those that engineers give.
_DIGITS = ((1, 1.5), (1.5, 2.2), (2.2, 3), (3, 5))


class Run(NamedTuple):
    problem: known.Known
    digits: float
    degree: int | None


class Outcome(NamedTuple):
    run: Run
    status: str
    tolerance: float
    error: float
    estimate: float
    unknowns: int
    seconds: float
    dimension: int
    patches: int

    @property
    def is_false(self) -> bool:
        return self.status == "done" and self.error > self.tolerance

    def __str__(self) -> str:
        name, degree = self.run.problem.name, f", p = {self.run.degree}" * bool(self.run.degree)
        return (
            f"{name + degree:<30} tolerance {self.tolerance:.1e}  error {self.error:.1e}  "
            f"estimate {self.estimate:.1e} {self.unknowns:>9,} unknowns {self.seconds:5.1f} s  "
            f"{'FALSE SUCCESS' if self.is_false else self.status}"
        )


def runs(scheme: str, seed: int) -> Iterator[Run]:
    """Tolerances are drawn at random, so that several fall in each decade."""
    rng = np.random.default_rng(seed)
    if scheme == "adaptive":
        for problem in [*known.hard(), *known.smooth()]:
            for degree in range(1, 6):
                top = min(2.8 + 0.8 * degree, 5 if problem.hard else 7)
                yield from (Run(problem, n, degree) for n in rng.uniform(2, top, 1 + problem.hard))
        return
    for problem in [
        *known.hard(),
        *known.smooth(),
        *(known.random(20 * seed + n) for n in range(20)),
    ]:
        yield from (Run(problem, n + 2 * rng.random(), None) for n in (1, 3, 5))
    for prefix, counts in (("", families.COUNTS), ("models: ", model_families.COUNTS)):
        for problem in (p for f, n in counts.items() for p in families.drawn(f, seed, n)):
            problem = problem._replace(name=prefix + problem.name)
            yield from (Run(problem, rng.uniform(*each), None) for each in _DIGITS)


def solve(scheme: str, run: Run, comm: Any) -> Outcome:
    problem, tolerance = run.problem, run.problem.scale * 10**-run.digits
    goal = problem.goal if isinstance(problem.goal, str) else "goal"
    tables = problem.tables | {
        "scheme": {"type": scheme, "tolerance": tolerance, "goal": goal, "max_unknowns": 500_000},
        "discretization": {"degree": run.degree},
        "functional": [] if isinstance(problem.goal, str) else [problem.goal | {"name": goal}],
    }
    start = time.process_time()
    result = sgmpi.solve(tables, comm=comm)
    truth, patches = problem.truth, result._patches
    return Outcome(
        run,
        result.info["status"],
        tolerance,
        result.errors[goal] if truth is None else abs(result.functionals[goal] - truth),
        result.errors["estimate"],
        result.history["unknowns"][-1],
        time.process_time() - start,
        patches[0].dimension,
        len(patches),
    )


def summary(outcomes: list[Outcome]) -> str:
    done = [each for each in outcomes if each.status == "done"]
    ratios = [each.estimate / max(each.error, 1e-300) for each in done]
    problems = {each.run.problem.name: each for each in outcomes}.values()
    elastic = sum("young" in each.run.problem.tables["problem"] for each in outcomes)
    loose = sum(each.run.digits <= 3 for each in outcomes)
    return (
        f"{len(outcomes)} runs on {len(problems)} problems: "
        f"{sum(each.dimension == 3 for each in problems)} in 3D, "
        f"{sum(each.patches > 1 for each in problems)} on several patches; "
        f"{elastic} runs are of elasticity, and {loose} have tolerances from 10 % to 0.1 %.\n"
        f"{len(done)} report success, {sum(each.is_false for each in done)} of them wrongly. "
        f"Estimate over true error: median {statistics.median(ratios):.1f}, "
        f"least {min(ratios):.2g}.\n"
        f"{len(outcomes) - len(done)} give up. "
        f"Unknowns: {statistics.geometric_mean(each.unknowns for each in outcomes):,.0f} in the "
        f"geometric mean. CPU time: {sum(each.seconds for each in outcomes):.0f} s."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheme", choices=("auto", "adaptive"))
    parser.add_argument("--seed", type=int, default=0, help="of the tolerances and random problems")
    parser.add_argument(
        "--only", default="", help="a part of the problems' names: a family's, or `models`"
    )
    parser.add_argument("--sample", type=int, help="make only so many runs, drawn at random")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    world = startup.world()
    chosen = [r for r in runs(arguments.scheme, arguments.seed) if arguments.only in r.problem.name]
    if arguments.sample:
        drawn = np.random.default_rng(arguments.seed).permutation(len(chosen))[: arguments.sample]
        chosen = [chosen[i] for i in sorted(drawn)]
    outcomes = []
    for run in chosen[world.rank :: world.size] if world else chosen:
        outcomes.append(solve(arguments.scheme, run, world and startup.mpi().COMM_SELF))
        print(outcomes[-1], flush=True)
    if shares := world.gather(outcomes) if world else [outcomes]:
        outcomes = [each for share in shares for each in share]
        print(summary(outcomes))
        sys.exit(any(each.is_false for each in outcomes))


if __name__ == "__main__":
    main()
