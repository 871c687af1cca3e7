"""The combined solution on the reference grid, and its errors."""

from functools import partial

import numpy as np

from sgmpi.base.arrays import Array, slabs
from sgmpi.base.index_sets import Combination, finest
from sgmpi.base.splines import Rule
from sgmpi.equations.problem import affine
from sgmpi.geometry.patches.frame import Frame
from sgmpi.iga.fields.norms import SLAB_POINTS, Slab
from sgmpi.iga.fields.sampling import fill_from_neighbours
from sgmpi.model.case import Case
from sgmpi.parallel.manager import Manager
from sgmpi.results.contents import mode_name
from sgmpi.results.result import Columns


def on_grid(case: Case, manager: Manager, combination: Combination) -> Columns:
    """The points, and the modes or else the solution and any temperature.

    For ParaView, a solution also has its gradient, its stresses and any known error.
    """
    axes, patches = case.grid, case.domain.patches
    if axes is None:
        return {}
    derived = bool(case.config.output.vtk) and not case.config.problem.modes
    grid: Columns = {}

    def receive(index: int, chunk: slice, fields: Array) -> None:
        for rows in slabs(fields.shape[2:], SLAB_POINTS):
            frame = patches[index].on_grid([axes[0][chunk][rows], *axes[1:]], derived)
            for name, values in _columns(case, index, frame, fields[:, :, rows]).items():
                extra = values.ndim - len(axes)
                if name not in grid:
                    grid[name] = np.empty((len(patches), *map(len, axes), *values.shape[:extra]))
                last = range(-extra, 0)
                np.moveaxis(grid[name][index, chunk][rows], last, range(extra))[:] = values

    for index in range(len(patches)):
        manager.reduce(case.solver, combination, index, axes, derived, partial(receive, index))
    for index, singular in enumerate(grid.pop("singular", ())):  # there is no stress at a pole
        slopes = grid.keys() - {"points", "solution", "temperature", "error"}
        fill_from_neighbours([grid[name][index] for name in slopes], singular > 0)
    return {name: array if len(patches) > 1 else array[0] for name, array in grid.items()}


def _columns(case: Case, patch: int, frame: Frame, fields: Array) -> dict[str, Array]:
    """With the grid's axes last. A scalar has no axis for its entries."""
    (field, *slopes), m = fields, case.equation.value_size
    value, own = field[:m], slice(None) if m > 1 else 0
    columns = {"points": frame.x}
    if case.config.problem.modes:
        shapes = field.reshape(-1, *value.shape)
        return columns | {mode_name(mode): shape[own] for mode, shape in enumerate(shapes, 1)}
    columns["solution"] = value[own]
    material = case.problem.materials[patch] if case.problem else None
    if material and material.thermal:
        columns["temperature"] = material.thermal.temperature(frame.x, field)
    if slopes:
        gradient = frame.gradients(slopes)
        columns["gradient"] = gradient[:m][own]
        columns |= {"singular": frame.singular} if m > 1 else {}
        columns |= material.derived(frame.x, field, gradient) if material else {}
    if slopes and case.exact:
        # Not checked for NaN: the grid may well hit the point where `exact` is singular.
        errors = np.array(
            [v - u.function(*frame.x) for v, u in zip(value, case.exact.value, strict=True)]
        )
        if (offset := case.exact.offsets.get(patch)) is not None:
            errors += affine(offset, frame.x)
        columns["error"] = errors[own]
    return columns


def errors(case: Case, manager: Manager, combination: Combination) -> dict[str, float]:
    """The L2 and H1 norms of the combined solution less the exact one."""
    exact = case.exact
    if exact is None or not case.solver.has_fields:
        return {}
    squares = np.zeros(2)

    def receive(patch: int, rules: list[Rule], chunk: slice, fields: Array) -> None:
        for rows in slabs(fields.shape[2:], SLAB_POINTS):
            slab = Slab(case.domain, patch, [rules[0].rows(chunk), *rules[1:]], rows)
            squares[:] += slab.squares(fields[:, :, rows], slab.exact(exact))

    for patch, rules in enumerate(case.norm_rules(finest(combination))):
        axes = [rule.points for rule in rules]
        manager.reduce(case.solver, combination, patch, axes, True, partial(receive, patch, rules))
    l2, h1 = np.sqrt(squares).tolist()
    return {"l2": l2} if case.solver.known_on else {"l2": l2, "h1": h1}  # a grid has no gradient
