"""How far runs with uncertain parameters can be trusted, on problems with known statistics."""

import argparse
import logging
import statistics
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

from sgmpi.parallel import startup

startup.prepare_process()

import numpy as np  # noqa: E402
import uncertain_known  # noqa: E402
from uncertain_known import Uncertain  # noqa: E402

import sgmpi  # noqa: E402

_RUNS_PER_PROBLEM = 5
# It keeps the battery short, and tries what a run reports when its budget ends.
_UNKNOWNS = 1_000_000


class Outcome(NamedTuple):
    name: str
    digits: float
    status: str
    error: float
    estimate: float
    """Both over the tolerance, for the worse of the mean and the deviation."""
    solves: int
    seconds: float

    @property
    def is_false(self) -> bool:
        return self.status == "done" and self.error > 1

    def __str__(self) -> str:
        return (
            f"{self.name:<24} tolerance {10**-self.digits:.1e}  error {self.error:7.2f}  "
            f"estimate {self.estimate:7.2f} {self.solves:>7,} solves {self.seconds:5.1f} s  "
            f"{'FALSE SUCCESS' if self.is_false else self.status}"
        )


def solve(problem: Uncertain, truth: np.ndarray, digits: float, is_relative: bool) -> Outcome:
    """A relative tolerance is of each statistic, and an absolute one of the deviation."""
    # Neither is taken for less than a part of the other, as either may be zero.
    tolerances = 10**-digits * np.maximum(np.abs(truth), np.abs(truth[::-1]) * [1e-2, 1e-3])
    if is_relative:
        asked = {"relative_tolerance": 10**-digits}
    else:
        tolerances[0], asked = tolerances[1], {"tolerance": float(tolerances[1])}
    scheme = problem.tables.get("scheme", {}) | asked | {"max_unknowns": _UNKNOWNS}
    start = time.process_time()
    result = sgmpi.solve(problem.tables | {"scheme": scheme})
    found = result.statistics["g"]
    errors = np.abs([found["mean"], found["std"]] - truth) / tolerances
    estimates = [found["mean_estimate"], found["std_estimate"]] / tolerances
    work = int(sum(result.levels["solves"])), time.process_time() - start
    return Outcome(
        problem.name, digits, result.info["status"], errors.max(), estimates.max(), *work
    )


def outcomes(seed: int, only: str) -> Iterator[Outcome]:
    """Each problem's tolerances are drawn from 10 % to its tightest, one from each part of that."""
    for number, problem in enumerate(uncertain_known.problems(seed)):
        if only in problem.name:
            rng, truth = np.random.default_rng([seed, number]), problem.statistics()
            for part in range(_RUNS_PER_PROBLEM):
                digits = 1 + (problem.digits - 1) * (part + rng.random()) / _RUNS_PER_PROBLEM
                yield solve(problem, truth, digits, is_relative=rng.random() < 0.5)


def summary(every: list[Outcome]) -> str:
    done = [each for each in every if each.status == "done"]
    others = [each for each in every if each.status != "done"]
    ratios = [each.estimate / max(each.error, 1e-300) for each in done]
    return (
        f"{len(every)} runs on {len({each.name for each in every})} problems. "
        f"{len(done)} report success, {sum(each.is_false for each in done)} of them wrongly.\n"
        f"Their largest error is {max(each.error for each in done):.2f} of the tolerance. "
        f"Estimate over true error: median {statistics.median(ratios):.1f}.\n"
        f"{len(others)} give up, {sum(each.error > each.estimate for each in others)} of them with "
        f"an estimate below the error. CPU time: {sum(each.seconds for each in every):.0f} s."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the problems and the tolerances")
    parser.add_argument("--only", default="", help="a part of the problems' names")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    every = []
    for outcome in outcomes(arguments.seed, arguments.only):
        every.append(outcome)
        print(outcome, flush=True)
    print(summary(every))
    sys.exit(any(each.is_false for each in every))


if __name__ == "__main__":
    main()
