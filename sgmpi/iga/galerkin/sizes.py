"""What can be counted in the spaces of many patches at once, without building them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.iga.preconditioners import modes

# What a row of points costs the kernels beyond its length: their last vector is partly empty.
_SPARE_LANES = 6
# In 2D, nested dissection leaves about this times n·log₂n entries in the factor for n unknowns.
_DISSECTION = 5
# Weights under which different shapes have different sums.
_INCOMMENSURATE = np.sqrt([1, 2, 3])


class Axes(NamedTuple):
    """The splines along each direction of each patch. Every array is (..., patches, d)."""

    elements: Array
    functions: Array
    points: Array
    degree: Array
    regularity: Array


class Sizes:
    """Counts for one entry of u, summed over the patches: floats, or arrays of shape (...).

    Each patch stands for `copies` (patches,) alike ones, and its form stores `arrays` (patches,)
    numbers at a point. `mismatches` are for `modes.axis_roles`, of the patches that have them;
    only a single component, with no leading axes, may give any.
    """

    def __init__(
        self, axes: Axes, copies: Array, arrays: Array, mismatches: Mapping[int, Sequence[float]]
    ) -> None:
        self._axes, self._copies = axes, copies
        self.dimension = axes.degree.shape[-1]
        self._order = order = axes.degree.max(-1) + 1
        # A reduced rule has about two points for each function.
        reduced = np.minimum(2 * axes.functions - axes.degree, axes.points)
        counts = np.array([axes.points, reduced, axes.functions, axes.functions - 2])
        points, reduced_points, functions, interior = counts.prod(-1)
        sweep, reduced_sweep = (arrays + order) * _swept(counts[:2], axes.functions)
        counts.sort()  # each patch's directions now go from the shortest to the longest
        self._points, _, self._functions, inner = counts
        eigen_flops, mode_width = _diagonalization(axes, inner, mismatches)

        self.patches = float(copies.sum())
        self.functions = self._total(functions)
        self.boundary_functions = self._total(functions - interior)
        self.points = self._total(points)
        self.point_entries = self._total(arrays * points)
        self.reduced_entries = self._total(arrays * reduced_points)
        self.line_points = self._total(order * self._points.sum(-1))
        """The entries of the univariate tables."""
        self.sweep, self.reduced_sweep = self._total(sweep), self._total(reduced_sweep)
        """The operations of one product with the operator, and with the reduced-quadrature one."""
        self.eigen_flops = self._total(eigen_flops)
        self.mode_flops = self._total(functions * mode_width)
        """To set the preconditioner up, and to apply it once."""

    @cached_property
    def order(self) -> float:
        """The highest degree, plus one."""
        return float(self._order.max())

    @property
    def slices(self) -> Any:
        """The elements along each patch's direction of most points, which a team shares out."""
        is_longest = self._axes.points == self._points[..., -1:]
        return self._total((self._axes.elements * is_longest).max(-1))

    @cached_property
    def table_rows(self) -> Any:
        """The points of each patch's longest direction. Alike patches share their tables."""
        return self._points[..., -1].sum(-1)

    @cached_property
    def mode_entries(self) -> Any:
        """Those of each patch's largest matrix of eigenvectors."""
        return self._total(self._functions[..., -2] ** 2)

    @cached_property
    def nonzeros(self) -> Any:
        elements, functions, _, p, r = self._axes
        along = np.minimum(functions**2, elements * (p - r) * (p + r + 2) + p**2)
        return self._total(along.prod(-1))

    @cached_property
    def batches(self) -> Any:
        """About how many shapes the patches have, each of which is a batch."""
        shapes = np.sort(self._axes.functions @ _INCOMMENSURATE[: self.dimension])
        return 1.0 + np.count_nonzero(np.diff(shapes), axis=-1)

    def powers(self, exponent: int) -> tuple[Any, Any]:
        """The sums of this power of each patch's functions, and of those on its boundary."""
        functions, interior = self._functions.prod(-1), (self._functions - 2).prod(-1)
        return self._total(functions**exponent), self._total((functions - interior) ** exponent)

    @cached_property
    def fill(self) -> Any:
        """The entries of the patches' own Cholesky factors."""
        # A cut through the mesh crosses as many rows of functions as share an element boundary.
        # The factor is a band across the short directions, or less in 2D by nested dissection.
        thickness = self._axes.regularity.max(-1) + 1
        section = self._functions[..., :-1].prod(-1)
        width = thickness * section
        if self.dimension == 2:
            width = np.minimum(width, _DISSECTION * thickness**2 * np.log2(1 + section / thickness))
        return self._total(self._functions[..., -1] * section * width) + self.nonzeros / 2

    def _total(self, by_patch: Array) -> Any:
        total = by_patch.dot(self._copies)
        return total if total.ndim else float(total)  # Python's own floats are quicker to price


def _swept(points: Array, functions: Array) -> Array:
    """The points that sum factorization passes, with spare lanes and the stages before the last."""
    # Complex numbers sort by their real parts first, so each direction keeps its two counts.
    pairs = np.sort(points + 1j * functions)
    points, functions = pairs.real, pairs.imag
    short = (points[..., :-2] + functions[..., :-2]).prod(-1)
    return short * (points[..., -2] + _SPARE_LANES) * points[..., -1]


def _diagonalization(
    axes: Axes, inner: Array, mismatches: Mapping[int, Sequence[float]]
) -> tuple[Array, Array]:
    """By patch: `set_up` and `width` of `modes.axis_roles`, which plainly band the longest axis."""
    n = np.maximum(inner[..., :-1], 1)
    set_up, width = modes.eigenproblem_cost(n).sum(-1), n.sum(-1)
    for patch, mismatch in mismatches.items():
        shape = [max(int(size) - 2, 1) for size in axes.functions[patch].tolist()]
        roles = modes.axis_roles(shape, shape.index(max(shape)), mismatch)
        set_up[patch], width[patch] = roles.set_up, roles.width
    return set_up, width
