"""What a job will need, found without MPI and without solving anything large."""

import math
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sgmpi.base import index_sets
from sgmpi.base.errors import InputError, RunError
from sgmpi.base.notices import log
from sgmpi.cli.cluster import pilot
from sgmpi.cli.cluster.checks import output_of
from sgmpi.config import uncertain
from sgmpi.config.loading import load
from sgmpi.config.schema import Config, Scheme
from sgmpi.model import case as cases
from sgmpi.model import scheme_table as schemes
from sgmpi.model.case import Case
from sgmpi.model.discretization_table import obstacle
from sgmpi.parallel import teams
from sgmpi.parallel.forecast import Policy, Request
from sgmpi.parallel.teams import TeamSizes
from sgmpi.results.result import Columns
from sgmpi.schemes.adaptive import surpluses
from sgmpi.schemes.probes.cautions import cautions
from sgmpi.schemes.runs import bookkeeping, driver
from sgmpi.schemes.runs.choice import fixed_combination
from sgmpi.schemes.studies import study
from sgmpi.schemes.studies.design import design

_START_SECONDS = 0.6
_GRID_POINT_SECONDS = 1e-7
_NORM_SECONDS = 1.0
_WORTHWHILE_EFFICIENCY = 0.7
_MOST_RANKS = 4096
_CHECK_OPTIONS = """
import sys
from sgmpi.cli.ending import report
from sgmpi.iga.solvers.linear_solver import LinearSolver
try:
    LinearSolver(petsc_options=sys.argv[1]).check()
except Exception as error:
    sys.exit(report(error))
"""


@dataclass(frozen=True)
class JobPlan:
    command: str
    """run or study."""
    output: Path
    requests: list[Request]
    costs: list[float]
    """Seconds for each request."""
    serial_seconds: float
    """Start-up and reductions."""
    policy: Policy
    basis: str
    """What the times rest on."""
    meshes: Columns = field(default_factory=dict)
    """With uncertain parameters, the solves by mesh. A request then stands for several of them."""
    _layouts: dict[int, TeamSizes] = field(default_factory=dict, init=False)

    def layout(self, ranks: int) -> TeamSizes:
        if ranks not in self._layouts:
            self._layouts[ranks] = self.policy.layout(self.requests, ranks, self.costs)
        return self._layouts[ranks]

    def seconds(self, ranks: int) -> float:
        return self.serial_seconds + self.layout(ranks).makespan

    def efficiency(self, ranks: int) -> float:
        return self.seconds(1) / (ranks * self.seconds(ranks))

    def bytes_per_rank(self, ranks: int) -> float:
        return max(self.policy.bytes(self.requests, self.layout(ranks)))

    @property
    def worthwhile_ranks(self) -> int:
        """The most ranks that still work at 70 % efficiency."""
        # With more than this, the serial part alone would take the efficiency below that.
        most = self.seconds(1) / self.serial_seconds / _WORTHWHILE_EFFICIENCY
        most = min(most, len(self.costs)) if self.policy.team == 1 else min(most, _MOST_RANKS)
        counts = sorted({round(1.1**n) for n in range(int(math.log(most, 1.1)) + 1)}, reverse=True)
        return next(n for n in counts if self.efficiency(n) >= _WORTHWHILE_EFFICIENCY)

    def advice_on_teams(self, ranks: int | None) -> str | None:
        """What teams would gain on these ranks, or on as many as are then worth asking for."""
        if self.policy.team != 1:
            return None
        shared = replace(self, policy=replace(self.policy, team="auto"))
        alone = self.seconds(ranks or self.worthwhile_ranks)
        ranks = ranks or shared.worthwhile_ranks
        return teams.advice(alone, shared.seconds(ranks), ranks)


def make_plan(file: Path, overrides: dict[str, Any], output: Path | None) -> JobPlan:
    """Refuses what the job itself would refuse. With a `[study]` table, it plans the study."""
    config = load(file, overrides)[0]
    if uncertain.names(config.parameters):
        return _uncertain_plan(config, file, output)
    case = cases.build(config, file)
    path = bookkeeping.output_path(case, output, by_default=True)
    assert path is not None
    serial, note = _START_SECONDS, ""
    if config.study:
        designed = design(case)
        requests, policy, others = designed.requests, study.policy(case, designed), []
        serial += _NORM_SECONDS * len(designed.members) / 4
    else:
        scheme = schemes.resolve(case.config.scheme, case.domain, case.names)
        policy, others = driver.policy(case, scheme), [driver.vtk_path(case, path)]
        if scheme.type == "auto":
            from sgmpi.cli.cluster.rehearsal import rehearse

            bookkeeping.check_outputs(case, [path, *filter(None, others)])
            _check_solver(case)
            earlier, requests, costs, basis = rehearse(case, scheme, policy)
            return JobPlan("run", path, requests, costs, serial + earlier, policy, basis)
        if scheme.type == "adaptive":
            surpluses.check(case, scheme)
            levels = _largest_simplex(case, scheme)
            note = (
                "; an adaptive set is not known beforehand, so this is one that uses up its budget"
            )
        else:
            combination = fixed_combination(case, scheme)
            levels = list(combination)
            for caution in cautions(case, combination):
                log.warning("%s", caution)
        requests = [(case.solver, level) for level in levels]
        serial += _NORM_SECONDS * bool(case.exact)
        points = math.prod(map(len, case.grid or ())) * len(case.domain.patches)
        serial += _GRID_POINT_SECONDS * points
    bookkeeping.check_outputs(case, [path, *filter(None, others)])
    _check_solver(case)

    factor = None if policy.timings else _correction(requests)
    basis = "parallel.timings" if policy.timings else "the cost model alone, so they are rough"
    basis = "small pilot solves on this machine" if factor else basis
    costs = [(factor or 1) * seconds for seconds in policy.seconds(requests)]
    command = "study" if config.study else "run"
    return JobPlan(command, path, requests, costs, serial, policy, basis + note)


def _uncertain_plan(config: Config, file: Path, output: Path | None) -> JobPlan:
    from sgmpi.cli.cluster.uncertain_pilot import forecast
    from sgmpi.model.family import Family

    if config.study:
        uncertain.refuse_in_a_study(config.parameters)
    family = Family.of(config, file)
    path = bookkeeping.output_path(family.template, output, by_default=True)
    assert path is not None
    outputs = [path, driver.vtk_path(family.template, path)]
    bookkeeping.check_outputs(family.template, list(filter(None, outputs)))
    _check_solver(family.template)
    found = forecast(family)
    requests, costs = found.bundles()
    serial = _START_SECONDS + found.serial_seconds
    return JobPlan("run", path, requests, costs, serial, found.policy, found.basis, found.table())


def _correction(requests: list[Request]) -> float | None:
    try:
        return pilot.correction(requests)
    except RunError as error:
        log.warning("a pilot solve failed: %s", error)
        return None


def _largest_simplex(case: Case, scheme: Scheme) -> list[tuple[int, ...]]:
    d, low = case.colours, scheme.min_level or 0
    levels = index_sets.simplex(d, low, low)
    for top in range(low + 1, (scheme.max_level or 0) + 1):
        larger = index_sets.simplex(d, top, low)
        too_many = sum(map(case.solver.unknowns, larger)) > scheme.max_unknowns
        if too_many or obstacle(case.spaces, (top,) * d):
            break
        levels = larger
    return sorted(levels)


def _check_solver(case: Case) -> None:
    """Only PETSc can judge its options. It starts MPI, which a login node may not survive."""
    options = case.config.solver.petsc_options
    if case.solver.backend != "petsc":
        case.solver.check()
    elif options:
        done = output_of(sys.executable, "-c", _CHECK_OPTIONS, options)
        if done.returncode == InputError.status:
            raise InputError(done.stderr.strip().rpartition("sgmpi: error: ")[2])
        if done.returncode:
            log.warning("PETSc does not start here, so solver.petsc_options went unchecked")
