"""The one pass over a batch's quadrature points that yields its form, loads and diagonals."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, Protocol, TypeAlias

import numpy as np

from sgmpi.base.arrays import Array, point_arrays
from sgmpi.base.errors import InputError
from sgmpi.equations.data import ONE, Datum, place
from sgmpi.equations.equation import Entries, Form, PointForm, UnitVector
from sgmpi.equations.quadrature_points import Points
from sgmpi.iga.operators.quadrature import LoadSums, Tables, mapped_slabs
from sgmpi.iga.spaces.batch import Batch

Loads: TypeAlias = dict[Datum, Any]
"""For each datum, ∫ datum·v for the functions v of a batch; None until that is known."""
Mapped: TypeAlias = Callable[[Batch, Entries, bool], Iterator[tuple[Points, Array]]]
"""`mapped_slabs`, or what remembers its results."""

# Files round their numbers, so a det J that is negative by this part of its largest is no fold.
_ROUNDING = 1e-6


class Observer(Protocol):
    """A preconditioner's view of a form: on the plain B-splines, also for the NURBS basis."""

    @property
    def diagonal_units(self) -> Sequence[UnitVector]:
        """It wants the matrix diagonal, less the mixed terms, for u along each of these."""

    def observe(self, batch: Batch, form: PointForm, diagonals: list[Array]) -> None: ...


def point_form(
    batch: Batch, form: Form, loads: Loads, observer: Observer | None, mapped: Mapped = mapped_slabs
) -> PointForm:
    """D, the form at the points. The `loads` are summed on the way."""
    orthogonal = all(facts.orthogonal for facts in batch.diagnostics)
    result = form.at_points((len(batch), *batch.grid), orthogonal, batch.rational)
    # A diagonal has a term for each squared slope and, as term d, one for the squared value.
    terms = range(batch.dimension + result.has_reaction)
    units = observer.diagonal_units if observer else ()
    diagonals = {unit: [LoadSums(_squares(batch, a)) for a in terms] for unit in units}
    for points in walk(batch, loads, result.metric, result.needs_gradients, mapped):
        result.fill(points)
        for unit, a in itertools.product(units, terms):
            diagonals[unit][a].add(points.where[1], result.diagonal(unit, a, points.where))
    if observer:
        totals = [reduce(np.add, (np.abs(s.total()) for s in own)) for own in diagonals.values()]
        observer.observe(batch, result, totals)
    for rows in batch.slabs if batch.rational else ():
        weight, *slopes = batch.geometry_values(batch.net[-1], rows)
        result.divide(np.s_[:, rows], weight, [slope / weight for slope in slopes])
    return result


def walk(
    batch: Batch, loads: Loads, metric: Entries, gradients: bool, mapped: Mapped = mapped_slabs
) -> Iterator[Points]:
    """The points slab by slab, as `mapped_slabs` gives them. By its end, `loads` are filled in."""
    tables = [stack.map(lambda line: line.table) for stack in batch.lines]
    sums = {datum: LoadSums(tables) for datum in loads}
    (buffer,) = point_arrays(1, (len(batch), batch.slabs[0].stop, *batch.grid[1:]))
    for points, lowest in mapped(batch, metric, gradients):
        _check_unfolded(batch, points, lowest)
        yield points
        rows, out = points.where[1], buffer[:, : points.measure.shape[1]]
        weight = batch.geometry_values(batch.net[-1], rows)[0] if batch.rational and loads else None
        for datum, own in sums.items():
            density = points.measure
            if datum is not ONE:
                density = np.multiply(datum(points), density, out=out)
            own.add(rows, density if weight is None else np.divide(density, weight, out=out))
    loads.update({datum: own.total() for datum, own in sums.items()})


def _squares(batch: Batch, differentiated: int) -> Tables:
    """The tables of the squared functions, and along one axis of their squared slopes."""
    values = [stack.map(lambda line: line.table.squares[0]) for stack in batch.lines]
    slopes = [stack.map(lambda line: line.table.squares[1]) for stack in batch.lines]
    return [*values[:differentiated], *slopes[differentiated:][:1], *values[differentiated + 1 :]]


def _check_unfolded(batch: Batch, points: Points, lowest: Array) -> None:
    """A fine mesh may find a fold that is too small for the samples of the patch's diagnostics."""
    for n in (lowest < 0).nonzero()[0].tolist():
        if lowest[n] < -_ROUNDING * max(map(abs, batch.diagnostics[n].jacobian)):
            where = place([coordinate[n] for coordinate in points], points.measure[n] == 0)
            raise InputError(
                f"geometry: the patch is folded: its Jacobian changes sign near {where}"
            )
