"""The combined solution on the reference grid, and its errors."""

import numpy as np

from sgmpi.arrays import Array, slabs
from sgmpi.combination.index_sets import Combination, finest
from sgmpi.fields.norms import SLAB_POINTS, Slab
from sgmpi.model.case import Case
from sgmpi.parallel.manager import Manager
from sgmpi.results.result import Columns


def on_grid(case: Case, manager: Manager, combination: Combination) -> Columns:
    """The points and the solution; for ParaView, also the gradient and any known error."""
    axes = case.grid
    if axes is None:
        return {}
    shape, d = tuple(map(len, axes)), len(axes)
    derived = bool(case.config.output.vtk)
    grid = {"points": np.empty((*shape, d)), "solution": np.empty(shape)}
    if derived:
        grid["gradient"] = np.empty((*shape, d))
    if derived and case.exact:
        grid["error"] = np.empty(shape)

    def receive(chunk: slice, fields: Array) -> None:
        grid["solution"][chunk] = fields[0]
        for rows in slabs(fields.shape[1:], SLAB_POINTS):
            frame = case.patch.on_grid([axes[0][chunk][rows], *axes[1:]], derived)
            np.moveaxis(grid["points"][chunk][rows], -1, 0)[:] = frame.x
            if derived:
                gradient = frame.gradient(list(fields[1:, rows]))
                np.moveaxis(grid["gradient"][chunk][rows], -1, 0)[:] = gradient
            if derived and case.exact:
                # Not checked for NaN: the grid may well hit the point where `exact` is singular.
                grid["error"][chunk][rows] = fields[0, rows] - case.exact.value.function(*frame.x)

    manager.reduce(case.solver, combination, axes, derived, receive)
    return grid


def errors(case: Case, manager: Manager, combination: Combination) -> dict[str, float]:
    """The L2 and H1 norms of the combined solution less the exact one."""
    exact = case.exact
    if exact is None or not case.has_fields:
        return {}
    rules = case.norm_rules(finest(combination))
    squares = np.zeros(2)

    def receive(chunk: slice, fields: Array) -> None:
        for rows in slabs(fields.shape[1:], SLAB_POINTS):
            slab = Slab(case.spaces, [rules[0].rows(chunk), *rules[1:]], rows)
            squares[:] += slab.squares(fields[:, rows] - slab.pulled_back(exact))

    manager.reduce(case.solver, combination, [rule.points for rule in rules], True, receive)
    l2, h1 = np.sqrt(squares).tolist()
    return {"l2": l2} if case.own_solver else {"l2": l2, "h1": h1}  # a black box has no gradient
