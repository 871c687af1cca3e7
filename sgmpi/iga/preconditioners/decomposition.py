"""The subspaces that the preconditioner adds up. They depend on the problem, but on no mesh.

Each patch has its *interior*, which includes the sides that are free. Each face, edge and vertex
that is left has a *star*: the functions on it, carried into the patches around it.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.equations.equation import Direction
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.cells import ALONG, Cell, Member
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.part import Facet
from sgmpi.geometry.patches.patch import Side


class Star(NamedTuple):
    members: tuple[Member, ...]
    box: tuple[slice, ...]
    """Along each of its axes, the functions that belong to it."""


class Decomposition:
    """For the functions that point in one direction, and so behave like scalars."""

    def __init__(self, problem: BoundaryValueProblem, direction: Direction) -> None:
        self.domain, self.direction = domain, _ = problem.domain, direction
        fixed = {f for f, held in problem.held.items() if np.abs(held @ direction).max() > 1e-9}
        self._free = set(problem.conditions) - fixed - set(domain.poles)
        self.interiors: dict[int, tuple[slice, ...]] = {}
        self.stars: list[Star] = []
        covered: set[int] = set()
        for cell in problem.cells.all:
            if id(cell) in covered or cell.facets & fixed:
                continue
            free_ends = self._free_ends(cell)
            box = tuple(slice(int(0 not in e), None if 1 in e else -1) for e in free_ends)
            patch, ends, axes = cell.members[0]
            if cell.dimension == domain.dimension:
                self.interiors[patch] = box
            else:
                self.stars.append(Star(cell.members, box))
            for chosen in itertools.product(*([ALONG, *e] for e in free_ends)):
                inner = [min(end, ALONG) for end in ends]
                for (k, backwards), end in zip(axes, chosen, strict=True):
                    inner[k] = end if end == ALONG else end ^ backwards
                covered.add(id(problem.cells.at(patch, tuple(inner))))

        numbers: dict[int, int] = {}
        corners = list(itertools.product((0, 1), repeat=domain.dimension))
        self.vertices = np.full((len(domain.patches), len(corners)), -1)
        """For each corner of each patch: the number of its vertex, or −1 where that is fixed."""
        for patch, (i, corner) in itertools.product(range(len(domain.patches)), enumerate(corners)):
            if not (cell := problem.cells.at(patch, corner)).facets & fixed:
                self.vertices[patch, i] = numbers.setdefault(id(cell), len(numbers))
        self.lengths = _class_lengths(domain)
        self.insulated = _insulated_ends(domain, self._free)
        self.reached = {
            Facet(member.patch, Side(k, end))
            for star in self.stars
            for member in star.members
            for k, end in enumerate(member.ends)
            if end < ALONG
        }
        """The sides from which a star reaches into a patch."""

    def _free_ends(self, cell: Cell) -> list[list[int]]:
        """For each of a cell's axes, the ends at which all of its patches have a free side."""
        return [
            [
                end
                for end in (0, 1)
                if all(
                    Facet(patch, Side(axes[i][0], end ^ axes[i][1])) in self._free
                    for patch, _, axes in cell.members
                )
            ]
            for i in range(cell.dimension)
        ]


def decompositions(problem: BoundaryValueProblem) -> list[Decomposition]:
    return [Decomposition(problem, tuple(e.tolist())) for e in _directions(problem)]


def _directions(problem: BoundaryValueProblem) -> list[Array]:
    """Enough directions that, on every side, those which it leaves free span all that is free."""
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
    found: list[Array] = []
    for first, second in itertools.combinations_with_replacement(projectors, 2):
        values, vectors = np.linalg.eigh(first + second)
        found += [v for v in vectors.T[values < 1e-9] if all(abs(v @ e) < 1 - 1e-9 for e in found)]
    values, vectors = np.linalg.eigh(sum((np.outer(e, e) for e in found), np.zeros((m, m))))
    return found + list(vectors.T[values < 0.3])


def _class_lengths(domain: Domain) -> dict[int, float]:
    """The mean length of each class's control polygons, relative to the domain's size."""
    lengths = defaultdict(list)
    for patch, classes in zip(domain.patches, domain.classes, strict=True):
        for k, number in enumerate(classes):
            steps = np.linalg.norm(np.diff(patch.control_points, axis=k + 1), axis=0)
            lengths[number].append(steps.sum(k).mean() / domain.diameter)
    return {number: float(np.mean(each)) for number, each in lengths.items()}


def _insulated_ends(domain: Domain, free: Collection[Facet]) -> set[Facet]:
    """The sides at an end of a class where all of its patches are free."""
    ends = defaultdict(list)
    for patch, classes in enumerate(domain.classes):
        for (k, number), end in itertools.product(enumerate(classes), (0, 1)):
            own = None if number in domain.twisted else end ^ domain.reversed[patch][k]
            ends[number, own].append(Facet(patch, Side(k, end)))
    return {f for facets in ends.values() if all(f in free for f in facets) for f in facets}
