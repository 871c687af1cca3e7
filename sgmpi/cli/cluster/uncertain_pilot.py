"""What a run with uncertain parameters will need, from a short pilot run here, without MPI.

The pilot tightens its tolerance tenfold at a time. The growth of its work is then carried on.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from sgmpi.base import notices
from sgmpi.base.component import ComponentSolver, Level
from sgmpi.config.schema import Scheme
from sgmpi.model.family import Family, Members
from sgmpi.model.scheme_table import combination
from sgmpi.parallel import memory
from sgmpi.parallel.forecast import Policy, Request
from sgmpi.parallel.manager import Manager
from sgmpi.parallel.worker import Worker
from sgmpi.results.result import Columns
from sgmpi.schemes.uncertain import run, settings
from sgmpi.schemes.uncertain.collocation import Collocation, Target
from sgmpi.schemes.uncertain.solves import Solves

# No further tolerance is begun after the first seconds, and no batch that ends after the second.
# A longer pilot forecasts better, and is less welcome on a login node.
_ENOUGH, _SECONDS = 4.0, 12.0
# By the cost model: the pilot replaces a fixed mesh by one that takes no longer.
_SOLVE_SECONDS = 0.01
# How much the work grows for a tenth of the error: at least, without evidence, and at most.
_GROWTH = 2.0, 2.5, 6.0
_CHECKS = 32
_MOST_BUNDLES = 2000


class MeshLoad(NamedTuple):
    solver: ComponentSolver
    level: Level
    solves: int
    seconds: float
    """Of all those solves."""


@dataclass(frozen=True)
class Forecast:
    meshes: list[MeshLoad]
    serial_seconds: float
    policy: Policy
    basis: str

    def bundles(self) -> tuple[list[Request], list[float]]:
        """Requests, of which each stands for several solves if they are many, and their seconds."""
        size = sum(each.seconds for each in self.meshes) / _MOST_BUNDLES
        requests, costs = list[Request](), list[float]()
        for solver, level, solves, seconds in self.meshes:
            count = min(solves, math.ceil(seconds / size))
            requests += [(solver, level)] * count
            costs += [seconds / count] * count
        return requests, costs

    def table(self) -> Columns:
        rows = [
            (solver.unknowns(level), memory.in_units(solver.memory(level)), solves, seconds)
            for solver, level, solves, seconds in self.meshes
        ]
        columns = map(np.array, zip(*sorted(rows), strict=True))
        return dict(zip(("unknowns", "memory", "solves", "seconds"), columns, strict=True))


def forecast(family: Family) -> Forecast:
    (scheme, target), _ = settings.resolve(family), settings.tables(family)
    policy = run.policy(family, scheme)
    space = run.started(family, scheme, Solves(_lone_manager(), scheme)).space
    first = [grid for difference in space.differences for _, grid in difference]
    is_fixed = scheme.type not in ("auto", "adaptive")
    with notices.muted():
        piloted = _without_petsc(family) if family.template.problem else family
    small = _miniature(piloted, scheme) if is_fixed else scheme
    one_solve = _SOLVE_SECONDS if is_fixed else sum(grid.cost() for grid in first)
    least = 1 + 4 * len(family.distributions) + _CHECKS
    if not family.template.problem or least * one_solve > _SECONDS:
        # Two levels on each axis, and the checks; a solver of one's own may be dear or absent here.
        meshes = [MeshLoad(g.members.typical, g.level, least, least * g.cost()) for g in first]
        basis = "the cost model alone, for the first round; the run may need many times as much"
        return Forecast(meshes, 0, policy, basis)

    manager = _lone_manager()
    manager.policy = replace(policy, team=1)
    small = structs.replace(small, max_seconds=math.inf if target is None else _SECONDS)
    solves = Solves(manager, small)
    with notices.muted():
        found = run.started(piloted, small, solves)
        growth = _pilot(found, target, small, solves, family.template.names)
    meshes = [
        MeshLoad(grid.members.typical, grid.level, round(growth * n), growth * solves.seconds[grid])
        for grid, n in solves.counts.items()
    ]
    serial = manager.seconds - sum(solves.seconds.values())
    if is_fixed:
        ((solver, level, count, seconds),) = meshes
        overhead = max(seconds / count - solver.cost(level), 0)
        meshes = [
            MeshLoad(g.members.typical, g.level, count, count * (g.cost() + overhead))
            for g in first
        ]
    else:  # the run will go on to finer meshes than the pilot's
        largest = max(each.solver.memory(each.level) for each in meshes)
        policy = replace(policy, result_bytes=policy.result_bytes + (growth - 1) * largest)
    basis = "a pilot run on this machine"
    if growth > 1.1:
        basis += f", whose work is taken {growth:.1f} times; that may be off by a factor of 4"
    return Forecast(meshes, serial * growth**0.5, policy, basis)


def _lone_manager() -> Manager:
    return Manager(Worker(None), [memory.this_host()], None, None)


def _pilot(
    found: Collocation,
    target: Target | None,
    scheme: Scheme,
    solves: Solves,
    names: tuple[str, ...],
) -> float:
    """By how much the run's work will exceed the pilot's."""
    if target is None:
        found.to_level(scheme.parameter_level or 0)
        return 1
    goals = [names.index(name) for name in target.goals]
    stages: list[tuple[float, float]] = []  # the logarithms of the work and of the excess
    for digits in range(1, 16):
        found.to_tolerance(target._replace(relative=max(target.relative, 10.0**-digits)))
        excess = (found.errors[:, goals] / target.tolerances(found.moments[:, goals])).max()
        if excess <= 1 or found.limit not in (None, "max_seconds"):
            return 1
        if math.isfinite(excess):
            work = sum(n * grid.cost() for grid, n in solves.counts.items())
            stages.append((math.log10(work), math.log10(excess)))
        if found.limit or solves.manager.seconds > _ENOUGH:
            break
    if not stages:
        return _GROWTH[1] ** 3
    # The first stages are mostly the fixed start, so the last tenfold gain tells best.
    work_now, now = stages[-1]
    rates = [10 ** ((work_now - work) / (then - now)) for work, then in stages if then > now + 1]
    rate = rates[-1] if rates else _GROWTH[1]
    return float(np.clip(rate, _GROWTH[0], _GROWTH[2]) ** now)


def _miniature(family: Family, scheme: Scheme) -> Scheme:
    """One full grid that is quick. The parameters need about as many points on it."""
    solver, colours = Members(family).typical, family.template.colours
    levels = range(1, max(map(max, combination(scheme, colours))) + 1)
    quick = itertools.takewhile(lambda n: solver.cost((n,) * colours) < _SOLVE_SECONDS, levels)
    level = max(quick, default=0)
    return structs.replace(scheme, type="full", level=level, min_level=level, levels=None)


def _without_petsc(family: Family) -> Family:
    """PETSc would start MPI, which a login node may not survive. Our own factor needs neither."""
    solver = structs.replace(family.config.solver, type="direct", petsc_options="")
    return Family.of(structs.replace(family.config, solver=solver), family.template.file)
