"""Error indicators: how much of a goal's error each element of each direction causes.

They are hierarchical, but look down, not up. The solution u is projected onto splines that are
poorer along one direction alone. What one degree less loses in an element, and what two lose, tell
the estimator what the present degree still misses there. A degree says little at a corner, so the
loss of the knot next to each anchor is measured too: it tells the worth of further layers.

For a norm, the *loss* of an element K is ℓ_K = ‖u − Πu‖².

A functional's error is ∫σ(∇e)·∇e*, where e and e* are the errors of u and of the functional's
adjoint solution z. So, as in the dual-weighted residual method, ℓ_K = ‖u − Πu‖·‖z − Πz‖ in the
energy norm. The quadrature adds an error of its own. `estimator` turns all these into η_K.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, point_arrays
from sgmpi.base.splines import Rule
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.operators.quadrature import mapped_slabs
from sgmpi.iga.spaces.batch import Batch
from sgmpi.iga.spaces.mesh import Line
from sgmpi.schemes.auto.losses import Fibres, Weights, squared_losses

IndicatorRows: TypeAlias = dict[str, list[list[float]]]
"""By class, five rows over its elements: the loss of one degree and of two, the loss of the first
knot above each anchor and of the last below it, and the quadrature's error."""

# A change of an integral by less than this part of it is round-off.
_ROUND_OFF = 1e-14
# Where between two Greville points a sample lies: off the middle, which may be a knot or a zero.
_SAMPLE = 0.47


class Indicators:
    """For the directions of some colours. The ranks of a team take the patches' axes in turn.

    Building it and its methods are collective.
    """

    def __init__(
        self,
        system: GalerkinSystem,
        u: Array,
        colours: Sequence[int],
        anchors: Mapping[int, Sequence[float]],
    ) -> None:
        self._system, self._u, self._anchors = system, system.partition.joined(u), anchors
        self._whole, self._domain = system.discretization.whole, system.problem.domain
        space, team = self._whole.space, system.team
        self._is_wanted = np.isin(
            np.take_along_axis(np.array(self._domain.colours), space.directions, 1), colours
        )
        turns = self._is_wanted.cumsum().reshape(self._is_wanted.shape) - 1
        self._batches: list[tuple[int, Batch]] = []
        """Each with the axis that it is for, and with few points along the others."""
        for axis, is_ours in enumerate((self._is_wanted & (turns % team.size == team.rank)).T):
            across = [other for other in range(space.dimension) if other != axis]
            for batch in self._whole.batches_of(np.flatnonzero(is_ours)):
                self._batches.append((axis, batch.with_lines(_thinned, across)))

    def of_norm(self, name: str) -> tuple[float, IndicatorRows]:
        """The norm of u, and the shares of its squared error."""
        square, rows = 0.0, {}
        weights = self._h1_weights if name == "h1" else self._l2_weights
        for (patch, axis), (whole, *losses) in self._losses(self._u[None], weights):
            square += whole.sum() / self._is_wanted[patch].sum()
            rows[patch, axis] = np.array(
                [*losses, np.zeros_like(whole)]
            )  # a norm has no quadrature
        return self._system.team.add(square)[0] ** 0.5, self._by_class(rows)

    def of_functional(self, z: Array) -> IndicatorRows:
        both, rows = np.array([self._u, self._system.partition.joined(z)]), {}
        losses = dict(self._losses(both, self._energy_weights))
        for axis, batch in self._batches:
            for patch, errors in zip(
                batch.patches.tolist(), self._quadrature_errors(batch, axis, both), strict=True
            ):
                _, *poorer = losses[patch, axis]
                rows[patch, axis] = np.vstack([*poorer, errors])
        return self._by_class(rows)

    def _losses(
        self, fields: Array, weights: Callable[[Batch], Weights]
    ) -> Iterator[tuple[tuple[int, int], Array]]:
        """By patch and axis, (5, elements): `squared_losses` of one field, or of two the product of
        their roots, summed across the axis.

        The projections depend only on the line and its anchors, so all fibres on one go together.
        """
        pools: dict[tuple[Line, tuple[int, ...]], list] = defaultdict(list)
        for axis, batch in self._batches:
            fibres, lines = (
                Fibres.of(batch, axis, batch.take(fields), weights(batch)),
                batch.lines[axis],
            )
            for n, patch in enumerate(batch.patches.tolist()):
                line = lines.distinct[lines.index[n]]
                stops = _stops(line, self._own_anchors(patch, batch.directions[axis]))
                pools[line, stops].append(
                    ((patch, axis), Fibres(*(each[..., n, :] for each in fibres)))
                )
        for (line, stops), pool in pools.items():
            keys, parts = zip(*pool, strict=True)
            joined = Fibres(*(np.concatenate(each, -1) for each in zip(*parts, strict=True)))
            # ‖u − Πu‖² for one field, and ‖u − Πu‖·‖z − Πz‖ for two, fibre by fibre.
            losses = squared_losses(line, stops, joined).prod(2) ** (1 / len(fields))
            starts = np.cumsum([0, *(len(part.shifts) for part in parts[:-1])])
            yield from zip(
                keys, np.moveaxis(np.add.reduceat(losses, starts, -1), -1, 0), strict=True
            )

    def _own_anchors(self, patch: int, direction: int) -> tuple[float, ...]:
        anchors = self._anchors[self._domain.classes[patch][direction]]
        is_reversed = self._domain.reversed[patch][direction]
        return tuple(1 - x for x in reversed(anchors)) if is_reversed else tuple(anchors)

    def _by_class(self, rows: Mapping[tuple[int, int], Array]) -> IndicatorRows:
        """The sums over each class's patches, in the sense of its representative."""
        space, domain, totals = self._whole.space, self._domain, {}
        for patch, axis in np.argwhere(self._is_wanted).tolist():
            direction = space.directions[patch, axis]
            number = domain.classes[patch][direction]
            if number not in totals:
                breaks = space.lines[space.line_numbers[patch, axis]].basis.breaks
                totals[number] = np.zeros((5, len(breaks) - 1))
            if (own := rows.get((patch, axis))) is not None:
                one_less, two_less, above, below, quadrature = own[:, ::-1]
                mirrored = np.array([one_less, two_less, below, above, quadrature])
                if number in domain.twisted:
                    totals[number] += (own + mirrored) / 2
                else:
                    totals[number] += mirrored if self._domain.reversed[patch][direction] else own
        summed = self._system.team.total(np.hstack(list(totals.values())))
        parts = np.split(summed, np.cumsum([each.shape[1] for each in totals.values()])[:-1], 1)
        return {str(number): part.tolist() for number, part in zip(totals, parts, strict=True)}

    def _l2_weights(self, batch: Batch) -> Weights:
        ((points, _),) = mapped_slabs(batch, {}, False, [slice(0, batch.grid[0])])
        return [{batch.dimension: points.measure}] * self._system.block_size

    def _h1_weights(self, batch: Batch) -> Weights:
        slopes = point_arrays(batch.dimension, (len(batch), *batch.grid))
        metric = {(a, a): each for a, each in enumerate(slopes)}
        ((points, _),) = mapped_slabs(batch, metric, False, [slice(0, batch.grid[0])])
        return [dict(enumerate([*slopes, points.measure]))] * self._system.block_size

    def _energy_weights(self, batch: Batch) -> Weights:
        """The form's diagonal entries. Its mixed terms are left out."""
        form = self._whole.material(batch).at_points((len(batch), *batch.grid), True, False)
        slabs = mapped_slabs(batch, form.metric, form.needs_gradients, [slice(0, batch.grid[0])])
        for points, _ in slabs:
            form.fill(points)
        terms = range(batch.dimension + form.reactive)
        return [
            {a: np.abs(form.diagonal(tuple(unit), a, slice(None))) for a in terms}
            for unit in np.eye(self._system.block_size).tolist()
        ]

    def _quadrature_errors(self, batch: Batch, axis: int, both: Array) -> Array:
        """(batch, elements): what more Gauss points along the axis change in the integrals."""
        u, z = batch.take(both)
        elements, errors = len(batch.lines[axis].distinct[0].basis.breaks) - 1, np.zeros(1)
        rules = batch, batch.with_lines(_enriched, [axis])
        for densities in zip(*(self._integrands(each, axis, u, z) for each in rules), strict=True):
            own, finer = (
                np.moveaxis(each, axis + 1, 1).reshape(len(batch), elements, -1).sum(2)
                for each in densities
            )
            errors = errors + np.maximum(np.abs(finer - own) - _ROUND_OFF * np.abs(own), 0)
        return errors

    def _integrands(self, batch: Batch, axis: int, u: Array, z: Array) -> Iterator[Array]:
        """Those of all that quadrature can get wrong: a(u, z), the loads on z, the weights on u."""
        problem = self._system.problem
        value, *slopes = splines.on_grid(batch.tables, np.array([u, z]), gradient=True)
        products = [each[0] * each[1] for each in (*slopes, value)]
        weights = self._energy_weights(batch)
        yield reduce(
            np.add, (w * products[a][i] for i, own in enumerate(weights) for a, w in own.items())
        )

        pairs = list(zip(self._whole.material(batch).source, value[1], strict=True))
        pairs += [(weight, value[0, 0]) for weight in problem.weights(batch.patches[0])]
        if pairs := [(datum, field) for datum, field in pairs if datum.constant is None]:
            frame = batch.frame()
            points = batch.points_of(frame)
            measure = points.measure / (frame.weight if batch.rational else 1)
            yield from (datum.unchecked(points) * measure * field for datum, field in pairs)

        patches = set(batch.patches.tolist())
        sides = [
            facet
            for facet in problem.loaded_sides
            if facet.patch in patches
            and facet.side.direction != batch.directions[axis]
            and any(datum.constant is None for datum in problem.conditions[facet].natural_data)
        ]
        for face in self._whole.faces(sides):
            own = batch.patches.searchsorted(face.batch.patches)
            face = replace(face, batch=batch.subset(own))
            own_u, own_z = (splines.on_grid(face.trace.tables, each[:, own])[0] for each in (u, z))
            work = ((face.given_density(len(z)) - face.robin_density() * own_u) * own_z).sum(0)
            density = np.zeros((len(batch), *work.shape[1:]))
            density[own] = work
            yield density


@lru_cache(maxsize=4096)
def _stops(line: Line, anchors: tuple[float, ...]) -> tuple[int, ...]:
    """Where among a line's breaks the anchors are."""
    return tuple(np.abs(line.basis.breaks[:, None] - anchors).argmin(0).tolist())


@lru_cache(maxsize=1024)
def _thinned(line: Line) -> Line:
    """The line with one point between any two Greville points, which is enough for a size."""
    points = line.basis.greville
    widths = np.diff(points)
    return replace(line, rule=Rule(points[:-1] + _SAMPLE * widths, np.zeros_like(widths), widths))


@lru_cache(maxsize=1024)
def _enriched(line: Line) -> Line:
    """The line with half as many Gauss points again, and two more."""
    count = len(line.rule) // (len(line.basis.breaks) - 1)
    return replace(line, rule=Rule.gauss(line.basis.breaks, 3 * count // 2 + 2))
