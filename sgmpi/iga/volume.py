"""The weak form ∫ a∇u·∇v + c·u·v = ∫ f·v, pulled back to the parametric domain."""

from dataclasses import dataclass

import numpy as np

from sgmpi.arrays import Array, slabs
from sgmpi.errors import InputError
from sgmpi.geometry.frame import dot
from sgmpi.geometry.survey import Survey, format_point
from sgmpi.iga.kernels import Form, Metric, Moments, point_arrays
from sgmpi.iga.problem import Datum, Integral, Problem
from sgmpi.iga.space import Space

# A slab's dozen arrays then fit in the outer caches, and Python's share of the time is small.
_SLAB_POINTS = 2**15


@dataclass(frozen=True)
class Volume:
    """Everything that one pass over the quadrature points yields."""

    form: Form
    diagonal: Array
    """The matrix diagonal, less the mixed terms."""
    moments: dict[Datum, Array]
    """∫ datum·v for each basis function v: for the source, and for the integrals' weights."""
    totals: dict[Datum, float]
    """∫ weight, for the means."""
    definite: bool
    reactive: bool
    """Whether the reaction is nonzero at any point."""


def integrate(space: Space, problem: Problem) -> Volume:
    d = space.dimension
    keys = problem.form_keys(d, space.rational)
    stiffness = [key for key in keys if d not in key]
    form = dict(zip(keys, point_arrays(len(keys), space.grid), strict=True))

    integrals = [f for f in problem.functionals if isinstance(f, Integral)]
    loads = {
        datum: Moments(space.tables) for datum in [problem.source, *(f.weight for f in integrals)]
    }
    totals = {f.weight: 0.0 for f in integrals if f.mean}
    diagonals = {
        a: Moments([table.squares[k == a] for k, table in enumerate(space.tables)])
        for a, b in keys
        if a == b
    }
    definite, reactive = True, False

    cuts = list(slabs(space.grid, _SLAB_POINTS))
    metric = Metric(space, {key: form[key] for key in stiffness}, cuts[0].stop)
    (buffer,) = point_arrays(1, (cuts[0].stop, *space.grid[1:]))
    for rows in cuts:
        x, measure, lowest = metric.fill(rows)
        _check_unfolded(lowest, x, measure, problem.survey)
        x = _distinct(x, space, problem.survey)
        slab = {key: entry[rows] for key, entry in form.items()}
        if problem.diffusion.constant != 1:
            diffusion = problem.diffusion(x)
            for key in stiffness:
                slab[key] *= diffusion
        if (d, d) in slab:
            reaction = problem.reaction(x)
            definite = definite and reaction.min() >= 0
            reactive = reactive or bool(reaction.any())
            np.multiply(reaction, measure, out=slab[d, d])
        weight = _divide_by_weight(slab, space, rows) if space.rational else None
        for datum, load in loads.items():
            density, out = measure, buffer[: len(measure)]
            if datum.constant != 1:
                density = np.multiply(datum(x), measure, out=out)
            if datum in totals:
                totals[datum] += float(density.sum())
            load.add(rows, density if weight is None else np.divide(density, weight, out=out))
        for a, diagonal in diagonals.items():
            diagonal.add(rows, slab[a, a])

    first, *others = (np.abs(diagonal.total()) for diagonal in diagonals.values())
    moments = {datum: load.total() for datum, load in loads.items()}
    return Volume(form, sum(others, first), moments, totals, bool(definite), reactive)


def _check_unfolded(lowest: float, x: list[Array], measure: Array, survey: Survey) -> None:
    """A fine mesh may find a fold that is too small for the survey's samples."""
    if lowest < -1e-6 * max(map(abs, survey.jacobian)):
        where = format_point(np.array([coordinate[measure == 0][0] for coordinate in x]))
        raise InputError(f"geometry: the patch is folded: its Jacobian changes sign near {where}")


def _distinct(x: list[Array], space: Space, survey: Survey) -> list[Array]:
    """Keep one point along each axis where a coordinate is constant, and let formulas broadcast."""
    return [
        np.ascontiguousarray(
            coordinate[tuple(slice(1 if k in constant else None) for k in space.directions)]
        )
        for coordinate, constant in zip(x, survey.independent, strict=True)
    ]


def _divide_by_weight(slab: Form, space: Space, rows: slice) -> Array:
    """Turn the form for the functions B into that for B/W, and return W.

    ∇(B/W) = (∇B − B·g)/W, with g = ∇W/W.
    """
    d = space.dimension
    weight, *slopes = space.geometry_values(space.patch.net[-1], rows)
    g = [slope / weight for slope in slopes]
    for a in range(d):
        coupled = [b for b in range(d) if (min(a, b), max(a, b)) in slab]
        row = [slab[min(a, b), max(a, b)] for b in coupled]
        np.negative(dot(row, [g[b] for b in coupled]), out=slab[a, d])
        slab[d, d] -= slab[a, d] * g[a]
    scale = 1 / (weight * weight)
    for entry in slab.values():
        entry *= scale
    return weight
