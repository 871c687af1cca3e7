"""A separable model of the weak form: the Kronecker terms that the preconditioner inverts."""

from collections.abc import Sequence

import numpy as np

from sgmpi.arrays import Array
from sgmpi.iga.assembly import gram_band
from sgmpi.iga.boundary import Face
from sgmpi.iga.kernels import Form
from sgmpi.iga.space import Line, Space
from sgmpi.solvers.fast_diagonalization import KroneckerTerm

_SAMPLES = (np.arange(5) + 0.5) / 5


def kronecker_terms(
    space: Space, form: Form, springs: Sequence[tuple[Face, Array]]
) -> list[KroneckerTerm]:
    """One term for each direction's stiffness, one for the reaction, one for each Robin side.

    `springs` holds the Robin sides, with the density of α on them.
    """
    d = space.dimension
    terms = []
    for a in range(d):
        factors = _geometric_fit(form[a, a], space.lines)
        terms.append(KroneckerTerm(_bands(space.lines, factors, a), a))
    if (d, d) in form and (factors := _arithmetic_fit(form[d, d])):
        terms.append(KroneckerTerm(_bands(space.lines, factors), None))
    for face, density in springs:
        if factors := _arithmetic_fit(face.on_splines(density, 2)):
            bands = _bands([line for k, line in enumerate(space.lines) if k != face.axis], factors)
            end = np.zeros((space.tables[face.axis].order, space.shape[face.axis]))
            end[0, -face.side.end] = 1
            bands.insert(face.axis, end)
            terms.append(KroneckerTerm(bands, face.axis))
    return terms


def _bands(lines: Sequence[Line], factors: list[Array], slope: int | None = None) -> list[Array]:
    return [
        gram_band(line.table, int(k == slope), factor)
        for k, (line, factor) in enumerate(zip(lines, factors, strict=True))
    ]


def _geometric_fit(values: Array, lines: Sequence[Line]) -> list[Array]:
    """Univariate factors whose product fits `values` in the logarithm, on a few sample lines."""
    picks = [
        np.minimum(np.searchsorted(line.rule.points, _SAMPLES), len(line.rule) - 1)
        for line in lines
    ]
    logs = []
    for k in range(values.ndim):
        others = np.ix_(*(pick for j, pick in enumerate(picks) if j != k))
        sample = np.moveaxis(values, k, -1)[others].reshape(-1, values.shape[k])
        logs.append(np.log(np.maximum(sample, 1e-300)).mean(0))
    # Each mean holds the overall level, which the product must hold only once.
    level = logs[0][picks[0]].mean() * (values.ndim - 1) / values.ndim
    return [np.exp(log - level) for log in logs]


def _arithmetic_fit(values: Array) -> list[Array]:
    """The factors with the same sums along each axis, for a density that may vanish in places."""
    values = np.maximum(values, 0)
    total = values.sum()
    if not total > 0:
        return []
    axes = range(values.ndim)
    scale = total ** ((1 - values.ndim) / values.ndim)
    return [scale * values.sum(tuple(j for j in axes if j != k)) for k in axes]
