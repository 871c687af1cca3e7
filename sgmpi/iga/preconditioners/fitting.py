"""Fitting the separable models to a form, from the quadrature points that a team's ranks share.

A stiffness term is fitted in its logarithm, log D_aa(ξ) ≈ Σ_k log w_ak(ξ_k), by means over a few
lines through the patch. That is exact for a product, and cheap. The reaction and a Robin
coefficient may vanish in places, so their factors are the marginal sums of their density instead.

What the model misses is measured by the *misfit*: the matrix diagonal over the model's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, Indices, contract, contract_all
from sgmpi.base.splines import Tabulation
from sgmpi.equations.equation import PointForm, UnitVector
from sgmpi.geometry.joining.cells import ALONG
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.preconditioners.kronecker import NO_AXIS
from sgmpi.iga.preconditioners.separable import SeparableModels
from sgmpi.iga.spaces.batch import Batch
from sgmpi.iga.spaces.numbering import place_numbers

# The lines go through thirteen points of a lattice, which are evenly spread along any two axes.
_LATTICE = (np.outer([1, 5, 3], np.arange(13)) % 13 + 0.5) / 13


@dataclass(frozen=True, eq=False)
class Fit:
    """For the part of u along one unit vector. Its arrays are on this rank's window."""

    discretization: GalerkinDiscretization
    models: SeparableModels
    matrix_diagonal: Array | None
    """None if the models are not to be scaled by it."""

    @cached_property
    def misfit(self) -> Array | None:
        return None if self.matrix_diagonal is None else self.matrix_diagonal / self._of_models()

    @cached_property
    def diagonal(self) -> Array:
        """That of the matrix, or the models' in its place."""
        return self._of_models() if self.matrix_diagonal is None else self.matrix_diagonal

    def _of_models(self) -> Array:
        diagonal = np.empty(self.discretization.partition.size)
        for batch in self.discretization.batches:
            model = self.models.on_box(batch.patches, _first(batch), batch.shape)
            batch.put(model.diagonal(), diagonal)
        return diagonal


class Fitter:
    """The `Observer` of an operator. `robin` has this rank's Robin sides."""

    def __init__(
        self,
        discretization: GalerkinDiscretization,
        units: Sequence[UnitVector],
        robin: Sequence[Face],
        is_unscaled: bool,
    ) -> None:
        self._discretization, self._units, self._robin = discretization, units, robin
        space, problem, d = (
            discretization.space,
            discretization.problem,
            discretization.space.dimension,
        )
        self.diagonal_units = () if is_unscaled else units
        self._diagonals = np.zeros((len(self.diagonal_units), discretization.partition.size))
        self._logarithms: list[tuple[Batch, list[Array]]] = []

        # The terms: a stiffness for each axis, then any mass, then each patch's Robin sides.
        is_robin = problem.domain.side_mask(problem.robin_sides)
        # The models know nothing of the hoop strain, which may be all that holds a ring.
        is_ring = problem.domain.is_axisymmetric and problem.equation.traits.bends
        self._loose = set(problem.domain.pieces if is_ring else problem.floating)
        has_mass = bool(self._loose) or any(m.reaction.constant != 0 for m in problem.materials)
        counts = is_robin.reshape(len(is_robin), -1).cumsum(1).reshape(is_robin.shape)
        self._robin_terms = d + has_mass - 1 + counts
        stiff_axes = np.full((len(is_robin), self._robin_terms.max() + 1), NO_AXIS)
        stiff_axes[:, :d] = range(d)
        patches, directions, _ = np.nonzero(is_robin)
        stiff_axes[patches, self._robin_terms[is_robin]] = space.axes[patches, directions]
        width = 1 + max(line.basis.degree for line in space.lines)
        self._bands = np.zeros((len(units), stiff_axes.shape[1], space.shapes.sum(), width))
        self._models = [SeparableModels(space, bands, stiff_axes) for bands in self._bands]

    def observe(self, batch: Batch, form: PointForm, diagonals: list[Array]) -> None:
        d, problem = batch.dimension, self._discretization.problem
        for row, diagonal in zip(self._diagonals, diagonals, strict=True):
            batch.put(diagonal, row)
        entries = [partial(form.diagonal, unit) for unit in self._units]
        by_unit = [_mean_logarithms(batch, entry) for entry in entries]
        self._logarithms.append((batch, [np.array(each) for each in zip(*by_unit, strict=True)]))
        if form.reactive:
            self._add_marginals(batch, batch.tables, entries[0](d, slice(None)), d)
        elif problem.domain.pieces[batch.patches[0]] in self._loose:
            # Nothing holds the piece, so a mass stands in, about as soft as its softest mode.
            softest = np.min([entries[0](a, slice(None)) for a in range(d)], axis=0)
            self._add_marginals(batch, batch.tables, softest / len(problem.materials) ** (2 / d), d)

    def fits(self, robin_diagonal: Array) -> list[Fit]:
        """Once all batches are observed. Collective."""
        discretization = self._discretization
        self._add_up_slices()
        for batch, logarithms in self._logarithms:
            self._add_stiffnesses(batch, logarithms)
        for face in self._robin:
            terms = self._robin_terms[face.facets]
            self._add_marginals(face.batch, face.tables, face.robin_density(), terms, face)
        if discretization.team.size > 1:
            self._bands[...] = discretization.team.total(self._bands)
        self._normalize_marginals()

        diagonals = [
            discretization.partition.completed(d + robin_diagonal) for d in self._diagonals
        ]
        return [Fit(discretization, *each) for each in zip_longest(self._models, diagonals)]

    def _add_up_slices(self) -> None:
        """The lines along the later axes of a cut patch lie with several ranks."""
        partition, d = self._discretization.partition, self._discretization.space.dimension
        if not partition.shared:
            return
        longest = partition.space.grids[partition.shared, 1:].max()
        sums, views = np.zeros((len(partition.shared), d, len(self._units), d, 1, longest)), []
        for batch, logarithms in self._logarithms:
            for axis in range(1, d) if batch.patches[0] in partition.shared else ():
                index = partition.shared.index(batch.patches[0]), axis, ..., slice(batch.grid[axis])
                sums[index] = logarithms[axis]
                views.append((logarithms[axis], index))
        sums = partition.team.total(sums)
        for own, index in views:
            own[...] = sums[index]

    def _add_stiffnesses(self, batch: Batch, logarithms: list[Array]) -> None:
        """`logarithms` has an array (units, d, batch, points) for each axis."""
        d, patches = batch.dimension, np.arange(len(batch))[:, None]
        # log w_ak = (mean over the lines along k) − (1 − 1/d)·(overall mean), so that the product
        # holds the overall mean once.
        level = logarithms[-1][..., patches, _picks(batch, d - 1)].mean(-1, keepdims=True)
        # The slices of a patch have the same factors along the later axes, so only one adds them.
        for axis in range(d if batch.interval[0] == 0 else 1):
            weights, table = np.exp(logarithms[axis] - level * (1 - 1 / d)), batch.tables[axis]
            bands = contract(table.band_products[0], weights, -1, -2)
            bands[:, axis] = contract(table.band_products[1], weights[:, axis], -1, -2)
            rows = self._rows(batch.patches, axis, 0 if axis else batch.first_function, table.size)
            self._bands[:, :d, rows, : table.order] += bands.reshape(
                *bands.shape[:3], table.size, -1
            )

    def _add_marginals(
        self,
        batch: Batch,
        tables: Sequence[Tabulation],
        density: Array,
        terms: Indices | int,
        face: Face | None = None,
    ) -> None:
        """Along each axis, the mass matrix of the density's sums over the other axes."""
        d, density, first = batch.dimension, np.maximum(density, 0), _first(batch)
        if face:
            first[:, face.axis] += face.side.end * (batch.shape[face.axis] - 1)
        for axis, table in enumerate(tables):
            marginal = density.sum(tuple(1 + k for k in range(d) if k != axis))
            bands = contract(table.band_products[0], marginal, -1).reshape(
                len(batch), table.size, -1
            )
            rows = self._rows(batch.patches, axis, first[:, axis], table.size)
            self._bands[:, np.reshape(terms, (-1, 1)), rows, : table.order] += bands

    def _normalize_marginals(self) -> None:
        """Each of the d marginals has the density's total, and their product must have it once."""
        space, d = self._discretization.space, self._discretization.space.dimension
        marginals = self._bands[:, d:]
        if marginals.size:
            row_sums = 2 * marginals.sum(-1) - marginals[..., 0]  # the splines add up to 1
            totals = np.add.reduceat(row_sums, self._models[0].offsets.ravel(), -1)
            factors = np.where(totals > 0, totals, 1) ** (1 / d - 1)
            marginals *= factors.repeat(space.shapes.ravel(), -1)[..., None]

    def _rows(self, patches: Indices, axis: int, first: Indices | int, size: int) -> Indices:
        return np.add.outer(self._models[0].offsets[patches, axis] + first, np.arange(size))


def misfit_at_places(discretization: GalerkinDiscretization, misfit: Array | None) -> Array:
    """(places,): its geometric mean on each vertex, edge and face of each patch. Collective."""
    space, partition = discretization.space, discretization.partition
    logarithms = np.zeros(len(space.shapes) * 3**space.dimension)
    if misfit is None:
        return np.exp(logarithms)
    owned = np.zeros_like(misfit)
    owned[partition.owned] = np.log(misfit[partition.owned])
    for batch in discretization.batches:
        first, *others = map(_ends_and_mean, space.shapes[batch.patches[0]])
        first = first[:, batch.first_function : batch.first_function + batch.shape[0]]
        places = place_numbers(batch, [np.array([0, 1, ALONG])] * space.dimension)
        logarithms[places] = contract_all([first, *others], batch.take(owned))
    return np.exp(discretization.team.total(logarithms))


def _ends_and_mean(size: int) -> Array:
    """The rows that pick the first entry, the last, and the mean of all."""
    rows = np.zeros((3, size))
    rows[0, 0], rows[1, -1], rows[2] = 1, 1, 1 / size
    return rows


def _first(batch: Batch) -> Indices:
    """(batch, d): the indices of its first function within each patch."""
    first = np.zeros((len(batch), batch.dimension), np.int64)
    first[:, 0] = batch.first_function
    return first


def _mean_logarithms(batch: Batch, entry: Callable[[int, Any], Array]) -> list[Array]:
    """For each axis, (d, batch, points): the mean of each log D_aa over the lines along it.

    `entry(a, where)` is D_aa. Of the lines along the later axes, a slice of a patch has only some.
    """
    d, (low, high), means = batch.dimension, batch.interval, []
    picks = [_picks(batch, axis) for axis in range(d)]
    is_ours = (low <= _LATTICE[0]) & (_LATTICE[0] < high)
    patches = np.arange(len(batch))[:, None]
    for axis in range(d):
        where: list[Any] = [pick[:, is_ours] for pick in picks] if axis else picks.copy()
        where[axis] = slice(None)
        values = np.array([entry(a, (patches, *where)) for a in range(d)])
        np.maximum(values, 1e-300, out=values)  # (d, batch, lines, points)
        means.append(np.log(values, out=values).sum(2) / len(is_ours))
    return means


def _picks(batch: Batch, axis: int) -> Indices:
    """(batch or 1, lines): the quadrature points along an axis that are next to the lattice's."""
    after = batch.lines[axis].array(lambda line: line.rule.points.searchsorted(_LATTICE[axis]))
    return np.atleast_2d(np.minimum(after, batch.grid[axis] - 1))
