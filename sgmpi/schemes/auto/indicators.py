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
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import chain
from typing import TypeAlias

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, contract, grouped, point_arrays
from sgmpi.base.splines import VALUE, Jet, Rule
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.operators.quadrature import mapped_slabs
from sgmpi.iga.spaces.batch import Batch
from sgmpi.iga.spaces.mesh import Line
from sgmpi.schemes.auto.losses import Fibres, Weights, across_axis, squared_losses
from sgmpi.schemes.auto.remeshing import MeshLine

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
        singular: Mapping[MeshLine, Collection[int]],
    ) -> None:
        """`singular` is that of the `Start`."""
        self._singular = singular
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
        square, rows, fibres = 0.0, {}, []
        for axis, batch in self._batches:
            jet = across_axis(batch, axis, batch.take(self._u[None]), name == "h1")
            fibres.append(Fibres.of(batch, axis, jet, self._norm_weights(batch, name == "h1")))
        for (patch, axis), losses in self._losses(fibres):
            square += losses[0].sum() / self._is_wanted[patch].sum()
            # A norm has no error of quadrature.
            rows[patch, axis] = np.vstack([losses[1:], np.zeros_like(losses[0])])
        return self._system.team.add(square)[0] ** 0.5, self._by_class(rows)

    def of_functional(self, z: Array) -> IndicatorRows:
        both, fibres = np.array([self._u, self._system.partition.joined(z)]), []
        errors: dict[tuple[int, int], Array] = {}
        for axis, batch in self._batches:
            # One pass over the map serves the solver's rule and a finer one.
            paired, fields = batch.with_lines(_with_finer_rule, [axis]), batch.take(both)
            jet, weights = across_axis(paired, axis, fields, True), self._energy_weights(paired)
            is_own = _is_own_point(batch.lines[axis].distinct[0])
            own = {key: w.compress(is_own.ravel(), 2 + axis) for key, w in weights.items()}
            fibres.append(Fibres.of(paired, axis, jet, own))
            densities = self._integrands(paired, axis, fields, jet, weights)
            found = reduce(np.add, (_quadrature_errors(each, axis, is_own) for each in densities))
            errors.update(zip(((p, axis) for p in batch.patches.tolist()), found, strict=True))
        losses = self._losses(fibres)
        return self._by_class(
            {key: np.concatenate([each[1:], errors[key][None]]) for key, each in losses}
        )

    def _losses(self, by_batch: Sequence[Fibres]) -> Iterator[tuple[tuple[int, int], Array]]:
        """By patch and axis, (5, elements): `squared_losses` of one field, or of two the product of
        their roots, summed across the axis.

        The projections depend only on the splines and the anchors, so all such fibres go together.
        """
        pools: dict[tuple, list] = defaultdict(list)
        for (axis, batch), fibres in zip(self._batches, by_batch, strict=True):
            lines, patches = batch.lines[axis], batch.patches.tolist()
            anchors = map(self._own_anchors, patches, batch.directions[:, axis].tolist())
            positions = np.arange(len(fibres.shifts)).reshape(len(batch), -1)
            for (n, at), own in grouped(zip(lines.index.tolist(), anchors, strict=True)).items():
                line, keys = lines.distinct[n], [(patches[i], axis) for i in own]
                kind = (
                    _stops(line, at),
                    line.basis.knots.tobytes(),
                    len(line.rule),
                    fibres.derivatives,
                )
                part = fibres.subset(positions[own].ravel()) if len(own) < len(batch) else fibres
                pools[kind].append((line, keys, [positions.shape[1]] * len(own), part))
        for (stops, *_), pool in pools.items():
            (line, *_), places, counts, parts = zip(*pool, strict=True)
            squares = squared_losses(line, stops, Fibres.joined(parts))
            # ‖u − Πu‖² for one field, and ‖u − Πu‖·‖z − Πz‖ for two, fibre by fibre.
            losses = squares.prod(2) ** (1 / squares.shape[2])
            sums = np.add.reduceat(losses, np.cumsum([0, *chain(*counts)])[:-1], -1)
            for (patch, axis), rows in zip(chain(*places), sums.transpose(2, 0, 1), strict=True):
                self._drop_smooth_ends(patch, axis, stops, rows)
                yield (patch, axis), rows

    def _drop_smooth_ends(self, patch: int, axis: int, stops: Sequence[int], rows: Array) -> None:
        """A singular corner's rate holds in its own patches, and not all along its mesh line."""
        direction = self._whole.space.directions[patch, axis]
        number, (above, below) = self._domain.classes[patch][direction], rows[-2:]
        anchors = self._anchors[number][:: -1 if self._domain.reversed[patch][direction] else 1]
        for n, anchor in enumerate(anchors):
            if patch not in self._singular.get((number, anchor), [patch]):
                above[stops[n] : stops[min(n + 1, len(stops) - 1)]] = 0
                below[stops[max(n - 1, 0)] : stops[n]] = 0

    def _own_anchors(self, patch: int, direction: int) -> tuple[float, ...]:
        anchors = self._anchors[self._domain.classes[patch][direction]]
        is_reversed = self._domain.reversed[patch][direction]
        return tuple(1 - x for x in reversed(anchors)) if is_reversed else tuple(anchors)

    def _by_class(self, rows: Mapping[tuple[int, int], Array]) -> IndicatorRows:
        """The sums over each class's patches, in the sense of its representative."""
        space, domain = self._whole.space, self._domain
        classes, against = (
            np.take_along_axis(np.array(each), space.directions, 1)
            for each in (domain.classes, domain.reversed)
        )
        # The elements of all classes stand side by side, those of class n from `starts[n]`.
        elements = np.array([len(line.basis.breaks) - 1 for line in space.lines])
        counts = np.zeros(classes.max() + 1, int)
        counts[classes[self._is_wanted]] = elements[space.line_numbers[self._is_wanted]]
        starts, owners = counts.cumsum() - counts, np.arange(len(counts)).repeat(counts)
        sums = np.zeros((2, len(owners), 5))  # of the patches along their class, and against it
        if rows:
            keys = tuple(np.transpose(list(rows)))
            own = counts[classes[keys]]
            places = (starts[classes[keys]] - (own.cumsum() - own)).repeat(own) + np.arange(
                own.sum()
            )
            senses = against[keys].astype(int).repeat(own)
            np.add.at(sums, (senses, places), np.hstack(list(rows.values())).T)

        # In the other sense, above and below change places.
        opposite = 2 * starts[owners] + counts[owners] - 1 - np.arange(len(owners))
        mirror = np.ix_(opposite, [0, 1, 3, 2, 4])
        total, is_twisted = sums[0] + sums[1][mirror], np.isin(owners, list(domain.twisted))
        total[is_twisted] = (total + total[mirror])[is_twisted] / 2
        summed = self._system.team.total(np.ascontiguousarray(total.T)).tolist()
        spans = enumerate(zip(starts.tolist(), counts.cumsum().tolist(), strict=True))
        return {str(n): [row[a:b] for row in summed] for n, (a, b) in spans if a < b}

    def _norm_weights(self, batch: Batch, with_slopes: bool) -> Weights:
        shape = (len(batch), *batch.grid)
        slopes = dict(enumerate(point_arrays(batch.dimension * with_slopes, shape)))
        metric = {(a, a): each for a, each in slopes.items()}
        ((points, _),) = mapped_slabs(batch, metric, False, [slice(0, batch.grid[0])])
        return {
            key: np.broadcast_to(each, (self._system.block_size, *shape))
            for key, each in (slopes | {VALUE: points.measure}).items()
        }

    def _energy_weights(self, batch: Batch) -> Weights:
        """The form's diagonal entries. Its mixed terms are left out."""
        d, shape = batch.dimension, (len(batch), *batch.grid)
        form = self._whole.material(batch).at_points(shape, True, False)
        slabs = mapped_slabs(batch, form.metric, form.needs_gradients, [slice(0, batch.grid[0])])
        for points, _ in slabs:
            form.fill(points)
        weights = np.empty((d + form.reactive, self._system.block_size, *shape))
        for i, unit in enumerate(np.eye(self._system.block_size).tolist()):
            for a, term in enumerate(weights):
                np.abs(form.diagonal(tuple(unit), a, slice(None)), out=term[i])
        return dict(zip([*range(d), VALUE], weights, strict=False))

    def _integrands(
        self, batch: Batch, axis: int, fields: Array, jet: Jet, weights: Weights
    ) -> Iterator[Array]:
        """Those of all that quadrature can get wrong: a(u, z), the loads on z, the weights on u.

        `fields` holds the coefficients of u and z, and `jet` is their `across_axis`.
        """
        problem, (u, z) = self._system.problem, fields
        matrices = batch.lines[axis].table(lambda line: line.table).matrices

        def at_points(key: int) -> Array:
            matrix, given = (matrices[1], jet[VALUE]) if key == axis else (matrices[0], jet[key])
            return contract(matrix, given, 3 + axis, 2)

        terms = (np.einsum("i...,i...,i...", w, *at_points(key)) for key, w in weights.items())
        yield reduce(np.add, terms)

        pairs = [(datum, (1, i)) for i, datum in enumerate(self._whole.material(batch).source)]
        pairs += [(weight, (0, 0)) for weight in problem.weights(batch.patches[0])]
        if pairs := [(datum, entry) for datum, entry in pairs if datum.constant is None]:
            frame, values = batch.frame(), at_points(VALUE)
            points = batch.points_of(frame)
            measure = points.measure / (frame.weight if batch.rational else 1)
            yield from (datum.unchecked(points) * measure * values[entry] for datum, entry in pairs)

        along = dict(zip(batch.patches.tolist(), batch.directions[:, axis].tolist(), strict=True))
        sides = [
            facet
            for facet in problem.loaded_sides
            if facet.patch in along
            and facet.side.direction != along[facet.patch]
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


def _quadrature_errors(density: Array, axis: int, is_own: np.ndarray) -> Array:
    """(batch, elements): what the finer rule along the axis changes in a density's integrals."""
    across = tuple(a for a in range(1, density.ndim) if a != 1 + axis)
    sums = density.sum(across).reshape(-1, *is_own.shape)
    own, finer = sums @ is_own[0], sums @ ~is_own[0]
    return np.maximum(np.abs(finer - own) - _ROUND_OFF * np.abs(own), 0)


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
def _with_finer_rule(line: Line) -> Line:
    """The line with two rules: in each element its own points, and then a finer Gauss rule's."""
    is_own = _is_own_point(line)
    finer = Rule.gauss(line.basis.breaks, np.count_nonzero(~is_own[0]))
    arrays = np.empty((3, is_own.size))
    for rule, where in (line.rule, is_own), (finer, ~is_own):
        arrays[:, where.ravel()] = rule.starts, rule.offsets, rule.weights
    return replace(line, rule=Rule(*arrays))


@lru_cache(maxsize=1024)
def _is_own_point(line: Line) -> np.ndarray:
    """(elements, points) of `_with_finer_rule`, which adds half as many again, and two more."""
    elements = len(line.basis.breaks) - 1
    count = len(line.rule) // elements
    return np.tile(np.arange(count + 3 * count // 2 + 2) < count, (elements, 1))
