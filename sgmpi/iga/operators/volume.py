"""The one pass over a patch's quadrature points that yields its form, loads and diagonal."""

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from sgmpi.base.arrays import Array, point_arrays, slabs
from sgmpi.base.errors import InputError
from sgmpi.equations.data import ONE, Datum
from sgmpi.equations.equation import Direction, Material
from sgmpi.geometry.patches.diagnostics import Diagnostics, format_point
from sgmpi.iga.operators.passes import Metric, Moments
from sgmpi.iga.spaces.space import Space

# A slab's dozen arrays then fit in the outer caches, and Python's share of the time is small.
SLAB_POINTS = 2**16


class Volume:
    """Until `divide_by_weight`, the form is that of the plain B-splines, as the diagonals stay."""

    def __init__(
        self,
        space: Space,
        facts: Diagnostics,
        material: Material,
        data: Iterable[Datum],
        directions: Sequence[Direction],
    ) -> None:
        self.space, d = space, space.dimension
        self.form = form = material.form(space.grid, facts.orthogonal, space.rational)
        self._cuts = list(slabs(space.grid, SLAB_POINTS))
        data = [datum for datum in data if datum.constant != 0]
        loads = {_unscaled(datum): Moments(space.tables) for datum in data}
        squares = {
            a: [table.squares[k == a] for k, table in enumerate(space.tables)]
            for a in range(d + (material.reaction.constant != 0) if directions else 0)
        }
        diagonals = {e: {a: Moments(each) for a, each in squares.items()} for e in directions}

        height = self._cuts[0].stop
        metric = Metric(space, form.metric, height, form.needs_gradients, facts.folded)
        (buffer,) = point_arrays(1, (height, *space.grid[1:]))
        for rows in self._cuts:
            points, lowest = metric.fill(rows)
            _check_unfolded(lowest, points.x, points.measure, facts)
            x, measure = distinct(points.x, space, facts), points.measure
            form.fill(points._replace(x=x))
            weight = self._weight(rows)[0] if space.rational and loads else None
            for datum, load in loads.items():
                density, out = measure, buffer[: len(measure)]
                if datum is not ONE:
                    density = np.multiply(datum(x), measure, out=out)
                load.add(rows, density if weight is None else np.divide(density, weight, out=out))
            for direction, terms in diagonals.items():
                for a, term in terms.items():
                    term.add(rows, form.diagonal(direction, a, rows))

        self.moments = {datum: load.total() for datum, load in loads.items()}
        """∫ datum·v for each function v. ONE stands for all constant data."""
        self.diagonals = {
            direction: reduce(np.add, (np.abs(each.total()) for each in terms.values()))
            for direction, terms in diagonals.items()
        }
        """For each direction of u: the matrix diagonal, less the mixed terms."""

    def divide_by_weight(self) -> None:
        for rows in self._cuts:
            weight, *slopes = self._weight(rows)
            self.form.divide(rows, weight, [slope / weight for slope in slopes])

    def _weight(self, rows: slice) -> list[Array]:
        return self.space.geometry_values(self.space.patch.net[-1], rows)


def _unscaled(datum: Datum) -> Datum:
    return datum if datum.constant is None else ONE


def _check_unfolded(lowest: float, x: list[Array], measure: Array, facts: Diagnostics) -> None:
    """A fine mesh may find a fold that is too small for the diagnostics' samples."""
    if lowest < -1e-6 * max(map(abs, facts.jacobian)):
        where = format_point(np.array([coordinate[measure == 0][0] for coordinate in x]))
        raise InputError(f"geometry: the patch is folded: its Jacobian changes sign near {where}")


def distinct(x: list[Array], space: Space, facts: Diagnostics) -> list[Array]:
    """Keep one point along each axis where a coordinate is constant, and let formulas broadcast."""
    return [
        np.ascontiguousarray(
            coordinate[tuple(slice(1 if k in constant else None) for k in space.directions)]
        )
        for coordinate, constant in zip(x, facts.independent, strict=True)
    ]
