"""Where a quantity of a solution is largest or least.

All is done on the *height*, the quantity times the extremum's sign, so that a minimum is a maximum.
Every cell is sampled. In those that could hold the highest point, a pattern search then runs on
the polynomials through the samples, in all of them at once.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from sgmpi.base import index_sets
from sgmpi.base.arrays import Array, Indices
from sgmpi.equations.problem import BoundaryValueProblem, Extremum
from sgmpi.geometry.patches.frame import Frame
from sgmpi.iga.fields.cell_samples import Block, CellGrid, lobatto
from sgmpi.iga.fields.spline_sum import SplineSum

# The most cells that are searched. More cost time, and matter only along a ridge of equal heights.
_CANDIDATES = 128
# Between its nodes, a cell is taken to rise by at most this part of the range of its samples.
_OVERSHOOT = 0.15
# The finest mesh of a sparse grid may be vast. It is then sampled on merged cells with about so
# many points in all, and again inside the best few of those.
_POINTS, _MERGED_CANDIDATES = 2**20, 16
# A gradient is sampled this far inside a cell, so that it meets the material of its own side.
_INSET = 1e-12
# The search's pattern, in units of its radius. It ends at this radius, as a part of the cell.
_PATTERN, _RADIUS, _MOST_ROUNDS = np.array([0, -0.5, 0.5, -1, 1]), 1e-8, 80
# Where |det J| is below this part of its largest value in the cell, a gradient is round-off.
_VANISHING = 1e-6
# Where det J vanishes off a pole, the splines' gradient is unbounded even for a smooth solution.
# So such a cell counts only where |det J| has this part. A larger one leaves out more of the cell.
_DEGENERATE = 0.1


class Peak(NamedTuple):
    value: float
    x: Array
    patch: int
    parameters: Array


class Cells(NamedTuple):
    """Sampled cells, which lie along the first axis of each array."""

    scores: Array
    patches: Indices
    boxes: Array
    """(cells, 2, d)"""
    starts: Array
    """(cells, d): the node with the best score, in the cell's own coordinates from 0 to 1."""
    floors: Array
    """The least |det J| at which a point counts."""
    jets: Array
    """(cells, 1 [+ d], m + d + 1, n, …, n): the samples of the splines, then those of the map."""

    def take(self, rows: np.ndarray | slice) -> "Cells":
        arrays: list[np.ndarray] = [each[rows] for each in self]
        return Cells(*arrays)

    def parameters(self, local: Array) -> Array:
        """(cells, d), from the cells' own coordinates."""
        return self.boxes[:, 0] * (1.0 - local) + self.boxes[:, 1] * local


Score = Callable[[Array, Callable[[SplineSum], Array]], Array]
"""Rates the nodes (cells, nodes), given their heights and a way to get another solution's."""


def spread(heights: Array) -> Array:
    """(cells, 1): the range of the heights (cells, nodes) that count."""
    lowest = np.where(heights > -np.inf, heights, np.inf).min(1, keepdims=True)
    return np.clip(heights.max(1, keepdims=True) - lowest, 0, None)


class PeakSearch:
    def __init__(
        self, problem: BoundaryValueProblem, extremum: Extremum, solution: SplineSum
    ) -> None:
        self._problem, self._extremum, self._solution = problem, extremum, solution
        self._of_gradient = extremum.quantity not in (*problem.equation.values, "displacement")
        self._kinds = np.empty(len(solution.patches), int)
        for kind, (_, patches) in enumerate(problem.patches_by_material):
            self._kinds[patches] = kind
        self._poles = problem.domain.side_mask(problem.domain.poles)
        bases = [*solution.bases.values(), *(b for each in solution.patches for b in each.bases)]
        self._count = max(basis.degree for basis in bases) + 2

    def peak(self) -> Peak:
        cells = self.best_cells(lambda heights, _: heights + _OVERSHOOT * spread(heights))
        height, x, cell, local = self._polished(cells)
        value = self._extremum.sign * height + 0.0  # never −0
        x = np.where(np.abs(x) < 10 * _INSET * self._problem.domain.diameter, 0.0, x)
        return Peak(value, x, int(cell.patches[0]), cell.parameters(local)[0])

    def best_cells(self, score: Score) -> Cells:
        """Those whose score reaches the greatest height that was sampled, the best first."""
        solution, extremum = self._solution, self._extremum
        finest = index_sets.finest({term.level: 1 for term in solution.terms})
        places = [*((patch, None) for patch in extremum.patches), *extremum.facets]
        blocks = [Block.of(solution, finest, patch, side) for patch, side in places]
        while len(solution.terms) > 1:
            share = _POINTS / sum(block.points(self._count) for block in blocks)
            merged = [block.thinned(share * math.prod(block.shape)) for block in blocks]
            if all(a is b for a, b in zip(merged, blocks, strict=True)):
                break
            cells = self._sampled(merged, score, 0.0).take(slice(_MERGED_CANDIDATES))
            blocks = [
                _within(Block.of(solution, finest, patch, None), box)
                for patch, box in zip(cells.patches.tolist(), cells.boxes, strict=True)
            ]
        return self._sampled(blocks, score, _INSET * self._of_gradient)

    def _sampled(self, blocks: Sequence[Block], score: Score, inset: float) -> Cells:
        kept: list[Cells] = []
        top = -np.inf
        kinds = self._kinds.tolist()
        for grid in CellGrid.covering(blocks, kinds, self._count, inset, self._of_gradient):
            height, cells = self._on_grid(grid, score, top)
            top = max(top, height)
            cells = Cells(*map(np.concatenate, zip(*kept, cells, strict=True)))
            kept = [cells.take(_best(cells.scores, top))]
        return kept[0]

    def _on_grid(self, grid: CellGrid, score: Score, top: float) -> tuple[float, Cells]:
        """The greatest height, and the best cells."""
        jets, patches, boxes = grid.sample(self._solution), grid.patches, grid.boxes
        mapping = grid.sample_map(self._solution.patches)
        nodes, frame = jets.shape[3:], Frame(list(mapping))
        local = np.array(np.meshgrid(*map(lobatto, nodes), indexing="ij")).reshape(len(nodes), -1)
        floors = self._floors(frame, patches, boxes, local)
        heights = self._heights(jets, frame, patches, floors)
        scores = score(heights, lambda u: self._heights(grid.sample(u), frame, patches, floors))
        rows = _best(scores.max(1), max(top, heights.max()))
        own = np.moveaxis(np.concatenate([jets[:, :, rows], mapping[:, :, rows]], 1), 2, 0)
        return heights.max(), Cells(
            scores[rows].max(1),
            patches[rows],
            np.moveaxis(boxes, -1, 0)[rows],
            local.T[scores[rows].argmax(1)],
            floors[rows],
            np.broadcast_to(own, (*own.shape[:3], *[self._count] * len(nodes))),
        )

    def _floors(self, frame: Frame, patches: Indices, boxes: Array, local: Array) -> Array:
        if not self._of_gradient:
            return np.zeros(len(patches))
        sizes = np.abs(frame.determinant).reshape(len(patches), -1)
        vanishes = sizes < _VANISHING * sizes.max(1, keepdims=True)
        for k, end in np.argwhere(self._poles.any(0)):
            at_pole = self._poles[patches, k, end] & (np.abs(boxes[end, k] - end) < 2 * _INSET)
            # Beside a point in 3D, det J goes as the square of the distance.
            vanishes &= ~(at_pole[:, None] & (np.abs(local[k] - end) < 0.5))
        return sizes.max(1) * np.where(vanishes.any(1), _DEGENERATE, _VANISHING)

    def _heights(self, jets: Array, frame: Frame, patches: Indices, floors: Array) -> Array:
        """(cells, points), with −∞ where a point does not count."""
        fields = list(jets)
        value, *slopes = frame.divide_by_weight(fields) if self._solution.rational else fields
        heights, kinds = np.empty(value.shape[1:]), self._kinds[patches]
        with np.errstate(all="ignore"):
            gradient = frame.gradients(slopes) if self._of_gradient else value[:, None]
            for kind in np.unique(kinds):
                own = slice(None) if (kinds == kind).all() else kinds == kind  # a slice is no copy
                material = self._problem.patches_by_material[kind][0]
                heights[own] = self._extremum.sign * material.quantity(
                    self._extremum.quantity, frame.x[:, own], value[:, own], gradient[:, :, own]
                )
        counts = np.isfinite(heights)
        if self._of_gradient:
            counts &= np.abs(frame.determinant) >= floors.reshape(-1, *[1] * (counts.ndim - 1))
        return np.where(counts, heights, -np.inf).reshape(len(patches), -1)

    def _polished(self, cells: Cells) -> tuple[float, Array, Cells, Array]:
        """The greatest height, its place, its cell, and its coordinates (1, d) in that."""
        n, d = self._count, cells.starts.shape[1]
        to_chebyshev = np.linalg.inv(chebvander(2 * lobatto(n) - 1, n - 1))
        centres, radii = cells.starts, np.full(len(cells.starts), 1.5 / n)
        for _ in range(_MOST_ROUNDS):
            steps = radii[:, None] * (cells.boxes[:, 1] > cells.boxes[:, 0])
            axes = (centres[..., None] + steps[..., None] * _PATTERN).clip(0, 1)
            jets = _interpolated(cells.jets, chebvander(2 * axes - 1, n - 1) @ to_chebyshev)
            jets, mapping = np.split(jets, [self._problem.field_size], 1)
            frame, rows = Frame(list(mapping)), np.arange(len(axes))
            heights = self._heights(jets, frame, cells.patches, cells.floors)
            best, tops = heights.argmax(1), heights.max(1)
            index = np.transpose(np.unravel_index(best, [len(_PATTERN)] * d))
            moved = axes[rows[:, None], range(d), index]
            # A search that has gained by a full step may have further to go.
            is_full = np.abs(moved - centres).max(1) > 0.99 * radii
            is_gain = tops > heights[:, 0] + 1e-14 * np.abs(tops)
            radii = radii * np.where(is_full & is_gain, 1.5, 0.35)
            first = int(tops.argmax())
            x = frame.x.reshape(d, len(rows), -1)[:, first, best[first]]
            found = float(tops[first]), x, cells.take(rows[[first]]), moved[[first]]
            # The others go on while they could overtake the best by more than round-off.
            alive = tops + spread(heights)[:, 0] > tops[first] + 1e-13 * abs(tops[first])
            alive[first] = True
            if radii[alive].max() < _RADIUS:
                break
            cells, centres, radii = cells.take(alive), moved[alive], radii[alive]
        return found


def _best(scores: Array, top: float) -> Indices:
    order = np.argsort(-scores, kind="stable")[:_CANDIDATES]
    return order[scores[order] >= top]


def _within(block: Block, box: Array) -> Block:
    """The part of a block between two corners (2, d), which lie on its breaks."""
    pairs = zip(block.breaks, box.T, strict=True)
    return Block(block.patch, tuple(np.r_[a, t[(a < t) & (t < b)], b] for t, (a, b) in pairs))


def _interpolated(jets: Array, matrices: Array) -> Array:
    """`Cells.jets` on a grid in each cell, given (cells, d, points, n), with the cells third."""
    shape, d = jets.shape[:3], matrices.shape[1]
    for k in range(d):  # each pass takes the first axis of nodes, and puts its points last
        rest = jets.reshape(shape[0], shape[1] * shape[2], matrices.shape[3], -1)
        jets = rest.swapaxes(2, 3) @ matrices[:, None, k].swapaxes(2, 3)
    return np.moveaxis(jets.reshape(*shape, *[matrices.shape[2]] * d), 0, 2)
