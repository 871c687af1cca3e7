"""The subspaces of the Schwarz method. They depend on the problem, but on no mesh.

The functions of a conforming space belong to the *cells* of the domain: its vertices, edges, faces
and the patches' interiors. Each cell that is not fixed gives one subspace, with one saving: where
a cell ends on a *free* side, one with a natural condition, it takes in the functions of that end.
So one patch alone has a single subspace, its *interior*. The subspace of a face, edge or vertex is
called a *star*, as its functions reach into all the patches around it.

A vector u is split along unit vectors. Each such part behaves like a scalar, and has subspaces of
its own, as a side may fix one part and leave another free.
"""

import itertools
from functools import lru_cache

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.equations.equation import UnitVector
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.cells import ALONG, Cells
from sgmpi.geometry.joining.domain import Domain

# Projectors and unit vectors have entries of size 1, and below this are taken as zero.
_ZERO = 1e-9
# Unit vectors whose squares add up to less than this along some vector hardly span it.
_POORLY_SPANNED = 0.3


class Decomposition:
    """For the part of u along one unit vector. Tables of sides have the shape (patches, d, 2)."""

    def __init__(self, problem: BoundaryValueProblem, unit: UnitVector) -> None:
        domain, cells = problem.domain, problem.cells
        self.unit, self.cells, d = unit, cells, domain.dimension
        fixed = domain.side_mask(
            f for f, p in problem.held.items() if np.abs(p @ unit).max() > _ZERO
        )
        free = domain.side_mask(problem.conditions) & ~fixed & ~domain.side_mask(domain.poles)
        is_fixed = cells.on(fixed)

        members = np.flatnonzero(cells.is_member)
        self.free_ends = _free_ends(cells, members, free)
        """(cells, d, 2): for each of a cell's own axes, the ends whose functions it takes in."""
        is_subspace = _subspaces(cells, members, self.free_ends, is_fixed)
        self.stars = np.flatnonzero(is_subspace & (cells.dimension < d))
        """Their cells."""
        self.members = members[np.isin(cells.number[members], self.stars)]
        """The places around the stars, sorted by their cell."""
        self.members = self.members[cells.number[self.members].argsort(kind="stable")]
        self.interior_ends = free
        """The sides whose functions belong to a patch's interior."""

        corners = cells.number.reshape(-1, 3**d)[:, (cells.patterns < ALONG).all(1)]
        unfixed = np.unique(corners[~is_fixed[corners]])
        self.vertices = np.where(is_fixed[corners], -1, unfixed.searchsorted(corners))
        """(patches, 2^d): the number of the vertex at each corner, or −1 where that is fixed."""
        self.reached = np.zeros_like(free)
        """The sides from which a star reaches into a patch."""
        member, direction = np.nonzero(cells.ends[self.members] < ALONG)
        places = self.members[member]
        self.reached[cells.patch_of(places), direction, cells.ends[places, direction]] = True
        self.free_in_class = _free_in_class(domain, free)
        """The sides at an end of a class of directions where all of its patches are free."""


@lru_cache(2)  # the steps of the auto scheme have one problem on many spaces
def decompositions(problem: BoundaryValueProblem) -> list[Decomposition]:
    return [Decomposition(problem, tuple(unit.tolist())) for unit in _unit_vectors(problem)]


def _free_ends(cells: Cells, members: Indices, free: np.ndarray) -> np.ndarray:
    """An end is free if the side there is free in all the patches around the cell."""
    d = free.shape[1]
    patches, directions = cells.patch_of(members[:, None]), cells.directions[members]
    own = free[patches, directions] & (directions >= 0)[..., None]
    own = np.where(cells.backwards[members][..., None], own[..., ::-1], own)
    ends = np.ones((cells.count, d, 2), bool)
    np.logical_and.at(ends, cells.number[members], own)
    return ends


def _subspaces(
    cells: Cells, members: Indices, free_ends: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """Which cells have one: those that are neither fixed, nor at a free end of a larger one."""
    d, has_subspace = free_ends.shape[1], ~fixed
    one_member = members[np.unique(cells.number[members], return_index=True)[1]]
    for dimension in range(d, 0, -1):
        larger = np.flatnonzero(has_subspace & (cells.dimension == dimension))
        # Going from ALONG to an end along one of the cell's axes changes one digit of the place.
        places = one_member[larger]
        digits, backwards = 3 ** (d - 1 - cells.directions[places]), cells.backwards[places]
        for ends in itertools.product((0, 1, ALONG), repeat=dimension):
            if not (axes := [j for j, end in enumerate(ends) if end != ALONG]):
                continue
            is_taken = np.all([free_ends[larger, j, ends[j]] for j in axes], axis=0)
            moves = sum(((ends[j] ^ backwards[:, j]) - ALONG) * digits[:, j] for j in axes)
            has_subspace[cells.number[(places + moves)[is_taken]]] = False
    return has_subspace


def _free_in_class(domain: Domain, free: np.ndarray) -> np.ndarray:
    classes = np.array(domain.classes)[..., None]
    ends = np.arange(2) ^ np.array(domain.reversed)[..., None]
    ends *= ~np.isin(classes, list(domain.twisted))  # the two ends of a twisted class are one
    all_free = np.ones((classes.max() + 1, 2), bool)
    np.logical_and.at(all_free, (classes, ends), free)
    return all_free[classes, ends]


def _unit_vectors(problem: BoundaryValueProblem) -> list[Array]:
    """So many that, on every side, those which it leaves free span all that is free there."""
    m = problem.value_size
    projectors = list({held.round(9).tobytes(): held for held in problem.held.values()}.values())
    if not np.any([held - np.diag(held.diagonal()) for held in projectors]):
        return list(np.eye(m))
    # Projectors that commute have the eigenvectors of any sum with unlike weights.
    _, frame = np.linalg.eigh(sum(held * 2.0**-i for i, held in enumerate(projectors)))
    if all(
        np.allclose(frame.T @ p @ frame, np.diag(np.diag(frame.T @ p @ frame))) for p in projectors
    ):
        return list(frame.T)
    # Otherwise take what each side, and each pair of sides, leaves free; and complete the set.
    found: list[Array] = []
    for first, second in itertools.combinations_with_replacement(projectors, 2):
        values, vectors = np.linalg.eigh(first + second)
        found += [
            v for v in vectors.T[values < _ZERO] if all(abs(v @ e) < 1 - _ZERO for e in found)
        ]
    values, vectors = np.linalg.eigh(sum((np.outer(e, e) for e in found), np.zeros((m, m))))
    return found + list(vectors.T[values < _POORLY_SPANNED])
