"""What an auto run will need, from its first steps, which are solved here without MPI."""

from dataclasses import replace

from msgspec import structs

from sgmpi.base.notices import log
from sgmpi.config.schema import Scheme
from sgmpi.iga.galerkin.spline_solver import SplineSolver
from sgmpi.model.case import Case
from sgmpi.parallel import memory
from sgmpi.parallel.forecast import Policy, Request
from sgmpi.parallel.manager import Manager
from sgmpi.parallel.worker import Worker
from sgmpi.schemes.auto.loop import AutoScheme
from sgmpi.schemes.auto.reporting import shortfall

_UNKNOWNS = 40_000
# By the cost model: a first step that takes longer is nothing for a login node.
_SECONDS = 5


def rehearse(
    case: Case, scheme: Scheme, policy: Policy
) -> tuple[float, list[Request], list[float], str]:
    """The seconds of all steps but the last, the last one's components with their seconds, and
    what these rest on."""
    assert isinstance(case.solver, SplineSolver)
    embedded = replace(case.solver.linear_solver, backend="scipy", petsc_options="")
    case = replace(case, solver=replace(case.solver, linear_solver=embedded))
    manager = Manager(Worker(None), [memory.this_host()], None, None)
    manager.policy = replace(policy, timings={})
    small = structs.replace(scheme, max_unknowns=min(scheme.max_unknowns, _UNKNOWNS))
    pilot = AutoScheme(case, small, manager)
    (first,) = pilot.on_first_meshes().requests
    if first[0].cost(first[1]) > _SECONDS:
        least = [first, *(pilot.on_first_meshes(n).requests[0] for n in (1, 2))]
        *before, final = (solver.cost(level) for solver, level in least)
        basis = "the cost model alone, for the fewest steps, as the first is too large for a pilot"
        return sum(before), least[-1:], [final], basis
    run = pilot.run()
    if run.limit in ("unbounded", "round-off", "mesh"):
        log.warning("in the pilot run, %s", shortfall(run))
    last = run.records[-1].step
    earlier, steps = manager.seconds, []
    if run.limit == "max_unknowns":
        steps = pilot.remaining_steps(scheme.max_unknowns)
    if not steps:
        earlier, steps = earlier - last.seconds, [last]
    costs = [[last.pace * solver.cost(level) for solver, level in step.requests] for step in steps]
    basis = "a small pilot run on this machine, and its forecast of the last two steps"
    return earlier + sum(map(sum, costs[:-1])), steps[-1].requests, costs[-1], basis
