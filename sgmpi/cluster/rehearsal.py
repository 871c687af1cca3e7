"""What an auto run will need, from its first steps, which are solved here without MPI."""

from dataclasses import replace

from msgspec import structs

from sgmpi.adaptivity.auto.scheme import AutoScheme
from sgmpi.config.schema import Scheme
from sgmpi.galerkin.solver import SplineSolver
from sgmpi.model.case import Case
from sgmpi.parallel import memory
from sgmpi.parallel.forecast import Policy, Request
from sgmpi.parallel.manager import Manager
from sgmpi.parallel.worker import Worker

_UNKNOWNS = 40_000


def rehearse(
    case: Case, scheme: Scheme, policy: Policy
) -> tuple[float, list[Request], list[float]]:
    """The seconds of all steps but the last, and the last one's components with their seconds."""
    assert isinstance(case.solver, SplineSolver)
    embedded = replace(case.solver.linear_solver, backend="scipy", petsc_options="")
    case = replace(case, solver=replace(case.solver, linear_solver=embedded))
    manager = Manager(Worker(None), [memory.this_seat()], None, None)
    manager.policy = replace(policy, timings={})
    small = structs.replace(scheme, max_unknowns=min(scheme.max_unknowns, _UNKNOWNS))
    pilot = AutoScheme(case, small, manager)
    outcome = pilot.run()
    last = outcome.records[-1].step
    seconds = sum(each.seconds for each in last.components.values())
    pace = seconds / sum(map(last.case.solver.cost, last.combination))
    earlier, steps = manager.seconds, []
    if outcome.limit == "max_unknowns":
        steps = [step for step in pilot.remaining_steps() if step.unknowns <= scheme.max_unknowns]
    if not steps:
        earlier, steps = earlier - seconds, [last]
    costs = [[pace * solver.cost(level) for solver, level in step.requests] for step in steps]
    return earlier + sum(map(sum, costs[:-1])), steps[-1].requests, costs[-1]
