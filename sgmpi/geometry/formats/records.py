"""What the readers share: patches and sides as a file lists them, checked as a whole."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sgmpi.base import limits
from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError, prefixed
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Patch, Side

Warn: TypeAlias = Callable[[str], None]
"""Logs a warning about the file that is being read."""


T = TypeVar("T")


class Spline(NamedTuple):
    """A patch before any check, with the homogeneous net (w·x, w)."""

    degrees: Sequence[int]
    knots: Sequence[ArrayLike]
    net: Array


def net_of(rows: ArrayLike, counts: Sequence[int]) -> Array:
    """The net of one row per coordinate, in each of which the first index runs fastest."""
    rows = np.asarray(rows, dtype=float)
    return rows.reshape(len(rows), *counts, order="F")


def weighted(points: Array, weights: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array([*(points * weights), weights])


def check_count(patches: int) -> None:
    if patches > limits.PATCHES:
        raise InputError(f"has {patches} patches, over the limit of {limits.PATCHES}")
    if patches < 1:
        raise InputError("holds no patch")


def for_each_patch(function: Callable[[Any], T], entries: Sequence[Any]) -> list[T]:
    """`function` of one entry for each patch. Messages name the patch, if there are several."""
    results = []
    for number, entry in enumerate(entries, 1):
        with prefixed(f"patch {number}: " if len(entries) > 1 else ""):
            results.append(function(entry))
    return results


def checked_patches(splines: Sequence[Spline], warn: Warn) -> tuple[Patch, ...]:
    """Patches of one dimension. Surfaces in space must all lie in one coordinate plane."""
    check_count(len(splines))
    if len({len(spline.degrees) for spline in splines}) > 1:
        raise InputError("mixes patches of different dimensions")
    normal = _normal([s.net for s in splines if _is_surface_in_space(s)], warn)

    def checked(spline: Spline) -> Patch:
        net = np.delete(spline.net, normal, 0) if _is_surface_in_space(spline) else spline.net
        return Patch.checked(spline.degrees, spline.knots, net)

    return tuple(for_each_patch(checked, splines))


def _is_surface_in_space(spline: Spline) -> bool:
    return len(spline.degrees) == 2 and len(spline.net) == 4


def _normal(nets: list[Array], warn: Warn) -> int:
    """The coordinate that is constant in all these nets."""
    rows = np.concatenate([np.empty((4, 0)), *(net.reshape(4, -1) for net in nets)], axis=1)
    if not rows.size or not (np.abs(rows[[0, 1, 3]]) <= 1e30).all() or rows[3].min() < 1e-30:
        return 2  # `Patch.checked` names what is wrong
    with np.errstate(over="ignore", invalid="ignore"):
        extent = np.ptp(rows[:3] / rows[3], axis=1)
    # Files round their numbers, often to seven digits.
    constant = np.flatnonzero(extent <= 1e-6 * extent.max())
    if not len(constant) or not math.isfinite(extent[2]):
        raise InputError(
            "is a surface in 3D; sgmpi needs a volume, or a region on which x, y or z is constant"
        )
    normal = int(constant[-1])
    if normal != 2:
        first = "yx"[normal]
        warn(f"lies in a plane of constant {'xy'[normal]}: its {first} and z are taken as x and y")
    return normal


def read_patches(
    read: Callable[[Any], Spline], entries: Sequence[Any], warn: Warn
) -> tuple[Patch, ...]:
    """`checked_patches` of a file that has one entry for each."""
    check_count(len(entries))
    return checked_patches(for_each_patch(read, entries), warn)


def highest(splines: Sequence[Spline], warn: Warn) -> list[Spline]:
    """The volumes, or else the surfaces, of a file that lists several kinds side by side."""
    dimension = max((len(spline.degrees) for spline in splines), default=0)
    kept = [spline for spline in splines if len(spline.degrees) == dimension]
    if left := len(splines) - len(kept):
        warn(f"{left} of its objects are left out: they have fewer than {dimension} directions")
    return kept


def patch_index(number: int, count: int) -> int:
    if not 1 <= number <= count:
        raise InputError(f"there is no patch {number}; the file has {count}")
    return number - 1


def facet(patch: int, side: int, count: int, dimension: int) -> Facet:
    """A side that a file names by two numbers, both counted from 1."""
    if not 1 <= side <= 2 * dimension:
        raise InputError(f"there is no side {side}; a patch has {2 * dimension}")
    return Facet(patch_index(patch, count), Side.numbered(side))
