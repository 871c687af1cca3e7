"""How much of a goal's error each element of each direction is to blame for.

The solution is projected onto splines that are poorer along one direction alone. What one degree
less loses in an element, and what two lose, tell what the present degree still misses there.
A functional's error is ∫σ(∇e)·∇e*, with e* the error of its adjoint solution z, so there the
losses of u and of z are multiplied. The quadrature of varying loads adds its own share.

A degree says little at a corner. There, the worth of the last layer tells that of the next ones.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from sgmpi import splines
from sgmpi.arrays import Array, contract
from sgmpi.galerkin.system import GalerkinSystem
from sgmpi.geometry.part import Facet
from sgmpi.iga.boundary import Face
from sgmpi.iga.kernels import Metric
from sgmpi.iga.mesh import Line
from sgmpi.iga.space import Space
from sgmpi.model.knots import class_homes, runs_backwards
from sgmpi.native.binding import point_arrays
from sgmpi.solvers.banded import solve_banded
from sgmpi.splines import VALUE, Basis, Rule

Errors: TypeAlias = dict[str, list[list[float]]]
"""By class, rows over its elements: the loss of one degree and of two, the loss of the first knot
above each anchor and of the last below it, and the quadrature's error."""
_Weights: TypeAlias = list[dict[int, Array]]
"""For each component of u: the weight of each squared slope, and of the value's."""


class Indicators:
    def __init__(
        self,
        system: GalerkinSystem,
        u: Array,
        colours: Sequence[int],
        anchors: Mapping[int, Sequence[float]],
    ) -> None:
        self._anchors, self._homes = anchors, class_homes(system.problem.domain)
        self._system, self._u, self._colours = system, u, colours
        self._problem, self._domain = system.problem, system.problem.domain

    def of_norm(self, name: str) -> tuple[float, Errors]:
        """The norm of u, and the shares of its squared error."""
        squares = defaultdict(float)

        def rows(patch: int, axis: int, space: Space) -> list[Array]:
            weights = self._norm_weights(patch, space, name == "h1")
            poorer = [None, *self._poorer(patch, axis, space, weights)]
            whole, *losses = _densities(space, axis, self._block(self._u, patch), weights, poorer)
            squares[patch] = float(whole.sum())
            return [*losses, 0 * whole]

        errors = self._by_class(rows)
        return math.sqrt(sum(squares.values())), errors

    def of_functional(self, z: Array) -> Errors:
        def rows(patch: int, axis: int, space: Space) -> list[Array]:
            weights, (u, own_z) = (
                self._energy_weights(patch, space),
                (self._block(f, patch) for f in (self._u, z)),
            )
            poorer = self._poorer(patch, axis, space, weights)
            pairs = zip(
                *(_densities(space, axis, f, weights, poorer) for f in (u, own_z)), strict=True
            )
            return [
                *(np.sqrt(a * b) for a, b in pairs),
                self._quadrature(patch, axis, space, u, own_z),
            ]

        return self._by_class(rows)

    def _block(self, broken: Array, patch: int) -> Array:
        return self._system.numbering.block(broken, patch)

    def _by_class(self, rows: Callable[[int, int, Space], list[Array]]) -> Errors:
        domain = self._domain
        totals: dict[int, Array] = {}
        for patch, space in enumerate(self._system.spaces):
            for axis, k in enumerate(space.directions):
                if domain.colours[patch][k] not in self._colours:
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
                number = domain.classes[patch][k]
                mirrored = found[[0, 1, 3, 2, 4], ::-1]
                if number in domain.twisted:
                    found = (found + mirrored) / 2
                elif runs_backwards(domain, patch, k, self._homes[number]):
                    found = mirrored
                totals[number] = totals[number] + found if number in totals else found
        return {str(number): total.tolist() for number, total in totals.items()}

    def _poorer(
        self, patch: int, axis: int, space: Space, weights: _Weights
    ) -> list["_Projection"]:
        k, line = space.directions[axis], space.lines[axis]
        number = self._domain.classes[patch][k]
        anchors = np.array(self._anchors[number])
        if runs_backwards(self._domain, patch, k, self._homes[number]):
            anchors = 1 - anchors[::-1]
        stops = np.abs(line.basis.breaks[:, None] - anchors).argmin(0)
        # Along a slender direction, or with a strong reaction, the values outweigh the slopes.
        sums = {a: float(weight.sum()) for a, weight in weights[0].items()}
        along = sums.pop(axis, math.inf)
        mass = 4.0 ** round(math.log(1 + sum(sums.values()) / along, 4))
        return _projections(line, tuple(stops.tolist()), mass)

    def _norm_weights(self, patch: int, space: Space, gradient: bool) -> _Weights:
        d, keys = space.dimension, [(a, a) for a in range(space.dimension * gradient)]
        entries = dict(zip(keys, point_arrays(len(keys), space.grid), strict=True))
        metric = Metric(space, entries, space.grid[0], False, self._domain.surveys[patch].folded)
        measure = metric.fill(slice(0, space.grid[0]))[0].measure
        return [{a: e for (a, _), e in entries.items()} | {d: measure}] * self._problem.components

    def _energy_weights(self, patch: int, space: Space) -> _Weights:
        survey, material = self._domain.surveys[patch], self._problem.materials[patch]
        form, rows = material.form(space.grid, True, False), slice(0, space.grid[0])
        form.fill(
            Metric(space, form.metric, rows.stop, form.needs_gradients, survey.folded).fill(rows)[0]
        )
        return [
            {
                a: np.abs(form.diagonal(tuple(e), a, rows))
                for a in range(space.dimension + form.reactive)
            }
            for e in np.eye(self._problem.components).tolist()
        ]

    def _quadrature(self, patch: int, axis: int, space: Space, u: Array, z: Array) -> Array:
        """For each element, what twice the Gauss points along the axis change in the loads' work."""
        lines = list(space.lines)
        elements = len(lines[axis].basis.breaks) - 1
        lines[axis] = _doubled(lines[axis])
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
        """The densities of the integrals whose data vary: loads times z, and weights times u."""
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
                spring = condition.spring(face.frame.x) * face.measure * own_u
                yield ((face.given(condition, len(z)) - spring) * own_z).sum(0)


def _densities(
    space: Space,
    axis: int,
    coefficients: Array,
    weights: _Weights,
    poorer: Sequence["_Projection | None"],
) -> list[Array]:
    """The weighted squares of each loss (for None, of the field), by element along a first axis."""
    d, line = space.dimension, space.lines[axis]
    others = {a: table for a, table in enumerate(space.tables) if a != axis}
    jet = splines.extend({VALUE: coefficients}, others, d, gradient=len(weights[0]) > 1)
    keys = [d if key == VALUE else key for key in jet]
    stacked = np.moveaxis(np.array(list(jet.values())), 2 + axis, 0)
    value, slope = (contract(matrix, stacked, 0) for matrix in line.table.matrices)
    parts = [each.loss(value, slope) if each else (value, slope) for each in poorer]
    densities = []
    for value, slope in parts:
        terms = (
            np.moveaxis(weight, axis, 0)
            * (slope[:, 0, i] if a == axis else value[:, keys.index(a), i]) ** 2
            for i, own in enumerate(weights)
            for a, weight in own.items()
        )
        total = sum(terms, np.zeros(()))
        densities.append(total.reshape(len(line.basis.breaks) - 1, -1, *total.shape[1:]).sum(1))
    return densities


class _Projection:
    """Onto poorer splines, in the norm ∫ v'² + (mass + 1/h²)·v², which is local and stable."""

    def __init__(self, line: Line, basis: Basis, mass: float) -> None:
        self._table, rule = line.rule.tabulate(basis), line.rule
        widths = np.diff(basis.breaks)[basis.breaks.searchsorted(rule.starts, "right") - 1]
        self._weights = (rule.weights * (10 * mass + 1 / widths**2), rule.weights)
        pairs = zip(self._table.band_products, self._weights, strict=True)
        self._band = np.sum([product @ w for product, w in pairs], axis=0).reshape(basis.size, -1)

    def loss(self, value: Array, slope: Array) -> tuple[Array, Array]:
        """For values and slopes at the line's points, along the first axis."""
        given = [each.reshape(len(each), -1) for each in (value, slope)]
        parts = zip(self._table.transposes, self._weights, given, strict=True)
        kept = solve_banded(self._band, np.add(*(t @ (w[:, None] * f) for t, w, f in parts)))
        first, second = (f - m @ kept for f, m in zip(given, self._table.matrices, strict=True))
        return first.reshape(value.shape), second.reshape(value.shape)


@lru_cache(maxsize=256)
def _projections(line: Line, stops: tuple[int, ...], mass: float) -> list[_Projection]:
    """Onto one and two degrees less, and without the knots above and below the anchors' `stops`.

    Below degree 1, every other knot goes instead.
    """
    basis, projections = line.basis, []
    for _ in range(2):
        p, breaks = basis.degree, basis.breaks
        if p > 1:
            counts = np.maximum(basis.multiplicities - 1, 1)
        else:
            counts = np.where(np.arange(len(breaks)) % 2, 0, 1)
            counts[[0, -1]] = 2
        basis = Basis(np.repeat(breaks, counts), max(p - 1, 1))
        projections.append(_Projection(line, basis, mass))
    for beside in (np.add(stops[:-1], 1), np.subtract(stops[1:], 1)):
        counts = line.basis.multiplicities.copy()
        counts[np.setdiff1d(beside, stops)] = 0
        fewer = Basis(np.repeat(line.basis.breaks, counts), line.basis.degree)
        projections.append(_Projection(line, fewer, mass))
    return projections


@lru_cache(maxsize=256)
def _thinned(line: Line) -> Line:
    """The line with one point between any two Greville points, which is enough for a size."""
    points = line.basis.greville
    widths = np.diff(points)
    return replace(line, rule=Rule(points[:-1] + 0.47 * widths, np.zeros_like(widths), widths))


@lru_cache(maxsize=256)
def _doubled(line: Line) -> Line:
    breaks = line.basis.breaks
    return replace(line, rule=Rule.gauss(breaks, 2 * len(line.rule) // (len(breaks) - 1) + 1))
