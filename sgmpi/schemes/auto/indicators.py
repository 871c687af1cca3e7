"""How much of a goal's error each element of each direction is to blame for.

The solution is projected onto splines that are poorer along one direction alone. What one degree
less loses in an element, and what two lose, tell what the present degree still misses there.
A functional's error is ∫σ(∇e)·∇e*, with e* the error of its adjoint solution z, so there the
losses of u and of z are multiplied. The quadrature adds its own share.

A degree says little at a corner. There, the worth of the last layer tells that of the next ones.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, point_arrays
from sgmpi.base.splines import Rule
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.operators.passes import Metric
from sgmpi.iga.spaces.mesh import Line
from sgmpi.iga.spaces.space import Space
from sgmpi.model.extra_knots import class_representatives, runs_backwards
from sgmpi.schemes.auto.losses import Weights, weighted_losses

Errors: TypeAlias = dict[str, list[list[float]]]
"""By class, rows over its elements: the loss of one degree and of two, the loss of the first knot
above each anchor and of the last below it, and the quadrature's error."""


class Indicators:
    def __init__(
        self,
        system: GalerkinSystem,
        u: Array,
        colours: Sequence[int],
        anchors: Mapping[int, Sequence[float]],
    ) -> None:
        self._anchors, self._representatives = anchors, class_representatives(system.problem.domain)
        self._system, self._u, self._colours = system, system.partition.joined(u), colours
        self._problem, self._domain = system.problem, system.problem.domain

    def of_norm(self, name: str) -> tuple[float, Errors]:
        """The norm of u, and the shares of its squared error."""
        squares = np.zeros(len(self._system.spaces))

        def rows(patch: int, axis: int, space: Space) -> list[Array]:
            weights = self._norm_weights(patch, space, name == "h1")
            field, stops = self._block(self._u, patch)[None], self._stops(patch, axis, space)
            whole, *losses = weighted_losses(space, axis, field, weights, stops)[:, :, 0]
            squares[patch] += whole.sum() / sum(
                c in self._colours for c in self._domain.colours[patch]
            )
            return [*losses, 0 * whole]

        errors = self._by_class(rows)
        return math.sqrt(self._system.team.total(squares).sum()), errors

    def of_functional(self, z: Array) -> Errors:
        z = self._system.partition.joined(z)

        def rows(patch: int, axis: int, space: Space) -> list[Array]:
            weights, stops = self._energy_weights(patch, space), self._stops(patch, axis, space)
            both = np.array([self._block(self._u, patch), self._block(z, patch)])
            losses = weighted_losses(space, axis, both, weights, stops)[1:]
            return [*np.sqrt(losses.prod(2)), self._quadrature(patch, axis, space, *both)]

        return self._by_class(rows)

    def _block(self, broken: Array, patch: int) -> Array:
        return self._system.numbering.whole.block(broken, patch)

    def _by_class(self, rows: Callable[[int, int, Space], list[Array]]) -> Errors:
        domain, team = self._domain, self._system.team
        turns = itertools.cycle(range(team.size))
        totals: dict[int, Array] = {}
        for patch, space in enumerate(self._system.spaces):
            for axis, k in enumerate(space.directions):
                if domain.colours[patch][k] not in self._colours:
                    continue
                number = domain.classes[patch][k]
                totals.setdefault(number, np.zeros((5, len(space.lines[axis].basis.breaks) - 1)))
                if next(turns) != team.rank:
                    continue
                lines = [
                    line if a == axis else _thinned(line) for a, line in enumerate(space.lines)
                ]
                found = np.array(
                    [
                        row.reshape(len(row), -1).sum(1)
                        for row in rows(patch, axis, replace(space, lines=tuple(lines)))
                    ]
                )
                mirrored = found[[0, 1, 3, 2, 4], ::-1]
                if number in domain.twisted:
                    found = (found + mirrored) / 2
                elif runs_backwards(domain, patch, k, self._representatives[number]):
                    found = mirrored
                totals[number] += found
        return {str(number): team.total(total).tolist() for number, total in totals.items()}

    def _stops(self, patch: int, axis: int, space: Space) -> tuple[int, ...]:
        """Where among the breaks along an axis the anchors are."""
        k = space.directions[axis]
        number = self._domain.classes[patch][k]
        anchors = np.array(self._anchors[number])
        if runs_backwards(self._domain, patch, k, self._representatives[number]):
            anchors = 1 - anchors[::-1]
        return tuple(np.abs(space.lines[axis].basis.breaks[:, None] - anchors).argmin(0).tolist())

    def _norm_weights(self, patch: int, space: Space, gradient: bool) -> Weights:
        d, keys = space.dimension, [(a, a) for a in range(space.dimension * gradient)]
        entries = dict(zip(keys, point_arrays(len(keys), space.grid), strict=True))
        metric = Metric(
            space, entries, space.grid[0], False, self._domain.diagnostics[patch].folded
        )
        measure = metric.fill(slice(0, space.grid[0]))[0].measure
        return [{a: e for (a, _), e in entries.items()} | {d: measure}] * self._problem.value_size

    def _energy_weights(self, patch: int, space: Space) -> Weights:
        facts, material = self._domain.diagnostics[patch], self._problem.materials[patch]
        form, rows = material.form(space.grid, True, False), slice(0, space.grid[0])
        form.fill(
            Metric(space, form.metric, rows.stop, form.needs_gradients, facts.folded).fill(rows)[0]
        )
        return [
            {
                a: np.abs(form.diagonal(tuple(e), a, rows))
                for a in range(space.dimension + form.reactive)
            }
            for e in np.eye(self._problem.value_size).tolist()
        ]

    def _quadrature(self, patch: int, axis: int, space: Space, u: Array, z: Array) -> Array:
        """For each element, what more Gauss points along the axis change in the integrals."""
        lines = list(space.lines)
        elements = len(lines[axis].basis.breaks) - 1
        lines[axis] = _enriched(lines[axis])
        changes = np.zeros(elements)
        for own, finer in zip(
            *(
                self._work(patch, axis, each, u, z)
                for each in (space, replace(space, lines=tuple(lines)))
            ),
            strict=True,
        ):
            sums = [
                np.moveaxis(each, axis, 0).reshape(elements, -1).sum(1) for each in (own, finer)
            ]
            changes += np.maximum(np.abs(sums[1] - sums[0]) - 1e-14 * np.abs(sums[0]), 0)
        return changes

    def _work(self, patch: int, axis: int, space: Space, u: Array, z: Array) -> Iterator[Array]:
        """The densities of all that quadrature can get wrong: the form, loads and weights."""
        d, weights = space.dimension, self._energy_weights(patch, space)
        jets = splines.on_grid(space.tables, np.array([u, z]), gradient=True)
        terms = (
            w * jets[(a + 1) % (d + 1)][:, i].prod(0)
            for i, own in enumerate(weights)
            for a, w in own.items()
        )
        yield reduce(np.add, terms)
        problem, source = self._problem, self._problem.materials[patch].source
        pairs = [(f, z[i]) for i, f in enumerate(source)] + [
            (w, u[0]) for w in problem.weights(patch)
        ]
        if pairs := [(datum, field) for datum, field in pairs if datum.constant is None]:
            frame = space.frame()
            measure = (
                np.abs(frame.determinant)
                * space.weights()
                / (frame.weight if space.rational else 1)
            )
            for datum, field in pairs:
                yield datum.unchecked(frame.x) * measure * splines.on_grid(space.tables, field)[0]
        for side in space.patch.sides:
            condition = problem.conditions.get(Facet(patch, side))
            varies = condition and any(datum.constant is None for datum in condition.natural_data)
            if condition and varies and space.axes[side.direction] != axis:
                face = Face(space, side)
                own_u, own_z = (splines.on_grid(face.trace.tables, each)[0] for each in (u, z))
                spring = condition.robin(face.frame.x) * face.measure * own_u
                yield ((face.given(condition, len(z)) - spring) * own_z).sum(0)


@lru_cache(maxsize=256)
def _thinned(line: Line) -> Line:
    """The line with one point between any two Greville points, which is enough for a size."""
    points = line.basis.greville
    widths = np.diff(points)
    return replace(line, rule=Rule(points[:-1] + 0.47 * widths, np.zeros_like(widths), widths))


@lru_cache(maxsize=256)
def _enriched(line: Line) -> Line:
    breaks = line.basis.breaks
    return replace(line, rule=Rule.gauss(breaks, 3 * len(line.rule) // (2 * len(breaks) - 2) + 2))
