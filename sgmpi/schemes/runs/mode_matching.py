"""What lets the components' modes be combined: a floor for their levels, and reference shapes.

A grid that is too coarse in one direction lacks some modes, or has them far up its spectrum, and
its errors would not cancel. So the floor is raised until one more level in any direction hardly
changes the eigenvalues. The modes on the floor are the reference of the `MatchedSolver`.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sgmpi.base import index_sets
from sgmpi.base.arrays import Array
from sgmpi.base.component import Level, Term, hashed
from sgmpi.base.index_sets import Combination
from sgmpi.iga.fields.spline_sum import SplineSum
from sgmpi.iga.galerkin.matched_solver import MatchedSolver, mixed
from sgmpi.iga.galerkin.modal_solver import ModalSolver
from sgmpi.iga.galerkin.orientation import oriented
from sgmpi.model.case import Case
from sgmpi.model.discretization_table import obstacle
from sgmpi.model.goals import MatchedQuantity, ModeQuantity, as_matrix
from sgmpi.model.values import combined_functionals
from sgmpi.parallel.manager import Manager

# The part by which one more level may lower an eigenvalue of the floor. A smaller one makes the
# matching safer, and the combination less sparse.
_RESOLVED = 0.05
# Modes within this part of each other on the floor may change places on finer grids.
_NEAR = 0.2
# The modes that are found on the floor beyond those wanted: at least so many, and this share.
_LEAST_MORE, _SHARE_MORE = 4, 0.5
# If all those are near, their number is doubled, at most so often.
_DOUBLINGS = 2
# Decides a sign where a mode has next to nothing of the reference shape of the same number.
_TIE_BREAK = 0.01


def matched(case: Case, manager: Manager, floor: Level, top: Level) -> Case:
    """The case for components from `floor` to `top`. If only that is left, its solver stays."""
    solver = case.solver
    assert isinstance(solver, ModalSolver)
    wanted = solver.count
    probe = _for_count(solver, wanted + max(_LEAST_MORE, int(_SHARE_MORE * wanted)))
    floor = _resolving_floor(probe, manager, floor, top, wanted)
    if not _finer(probe, floor, top):
        return replace(case, floor=floor)
    for doublings in range(1 + _DOUBLINGS):
        (values,) = _eigenvalues(probe, manager, [floor])
        is_far = values - values[wanted - 1] > _NEAR * probe.scales(values)[wanted - 1]
        if is_far.any() or doublings == _DOUBLINGS:
            break
        probe = _for_count(solver, min(2 * probe.count, solver.available(floor)))
    # The reference ends at a gap, so that every component has the same modes below it.
    count = int(
        is_far.argmax() if is_far.any() else wanted + np.diff(values[wanted - 1 :]).argmax()
    )
    field = manager.fields(probe, [floor])[floor]
    field = mixed(np.eye(count, probe.count), case.spaces.starts(floor), field)
    own = MatchedSolver(
        hashed(solver.fingerprint.encode() + field.tobytes()),
        *(solver.spaces, solver.problem, solver.linear_solver, solver.may_choose),
        SplineSum.of(case.spaces, [Term(1, floor, field)]),
    )
    quantities, reaches = dict(case.quantities_of_interest), _NEAR * probe.scales(values)
    for name, each in quantities.items():
        assert isinstance(each, ModeQuantity)
        is_near = np.abs(values[:count] - values[each.index]) <= reaches[each.index]
        near = np.flatnonzero(is_near)
        quantities[name] = MatchedQuantity(each.index, each.is_frequency, near[0], near[-1] + 1)
    return replace(case, solver=own, quantities_of_interest=quantities, floor=floor)


def diagonalize(case: Case, manager: Manager, combination: Combination) -> Array:
    """The combined eigenvalues. It also turns the fields that the ranks hold into the modes'."""
    values, solver = combined_functionals(case, manager, combination), case.solver
    if not isinstance(solver, MatchedSolver):
        return np.array(values)
    eigenvalues, columns = np.linalg.eigh(as_matrix(values))
    weights: Array = np.eye(solver.count) + _TIE_BREAK * np.random.default_rng(0).random(
        columns.shape
    )
    mix = (oriented(eigenvalues, columns.T @ weights) @ columns.T)[: solver.problem.modes]
    changes = {level: partial(mixed, mix, case.spaces.starts(level)) for level in combination}
    manager.change_fields(solver, changes)
    return eigenvalues[: len(mix)]


def _resolving_floor(
    probe: ModalSolver, manager: Manager, floor: Level, top: Level, wanted: int
) -> Level:
    while finer := _finer(probe, floor, top):
        if probe.available(floor) < probe.count:
            floor = finer[min(finer, key=lambda colour: floor[colour])]
            continue
        # The next mode counts too, as it may be on its way down.
        own, *others = _eigenvalues(probe, manager, [floor, *finer.values()])[:, : wanted + 1]
        gains = ((own - np.array(others)) / probe.scales(own)).max(1)
        if gains.max() <= _RESOLVED:
            break
        floor = list(finer.values())[gains.argmax()]
    return floor


def _finer(solver: ModalSolver, level: Level, top: Level) -> dict[int, Level]:
    """By colour, the next level where there is one."""
    finer = {c: index_sets.moved(level, c, n + 1) for c, n in enumerate(level) if n < top[c]}
    return {c: each for c, each in finer.items() if not obstacle(solver.spaces, each)}


def _eigenvalues(solver: ModalSolver, manager: Manager, levels: list[Level]) -> Array:
    manager.solve((solver, level) for level in levels)
    solved = manager.components(solver)
    return np.array([solved[level].outcome.functionals for level in levels])


def _for_count(solver: ModalSolver, count: int) -> ModalSolver:
    digest = hashed(f"{solver.fingerprint}, {count} modes".encode())
    return replace(solver, fingerprint=digest, problem=replace(solver.problem, modes=count))
