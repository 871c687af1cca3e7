"""The rigid motions that the supports of an elastic body leave free."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sgmpi.base import notices
from sgmpi.base.arrays import Array
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.geometry.patches.part import Facet
from sgmpi.model import naming, symmetry
from sgmpi.model.selection import samples

_ROUND_OFF = 1e-9
# A motion is barely held if supports resist it by less than so many times their uncertainty.
_DOUBTFUL = 20
# A motion that turns a body of size 1 by less than this, per unit of shift, is called a slide.
_NO_TURN = 1e-2


ADVICE = "hold it with a dirichlet or symmetry side"


class FreeMotions(NamedTuple):
    coefficients: Array
    """As `BoundaryValueProblem.floating` has them."""
    rigid: Array
    """The same for all unit shifts, and then for the turns about the centre by 1/size."""
    centre: Array
    size: float
    in_words: str


def free_motions(problem: BoundaryValueProblem, piece: int) -> FreeMotions | None:
    """A rigid motion v is free if Σ|P·v|² ≤ Σ|δ·v|² over the points of the supports.

    P projects on the directions that a side fixes, and δ is the angle by which they are uncertain.
    """
    domain, patches, d = problem.domain, problem.domain.patches_of(piece), problem.domain.dimension
    corners = np.hstack([domain.patches[patch].control_points.reshape(d, -1) for patch in patches])
    centre, size = corners.mean(1), float(np.linalg.norm(np.ptp(corners, axis=1)))
    facets = [f for f in domain.outer_sides(patches) if f in problem.held and f not in domain.poles]
    # The motions are affine, so their values at the centre and a size from it tell all.
    at_centre, *moved = np.moveaxis(problem.equation.free_motions(np.eye(d, 1 + d, 1)), -1, 0)
    slopes = np.moveaxis(moved - at_centre, 0, -1) / size
    every = np.concatenate([(at_centre - slopes @ centre)[..., None], slopes], -1)
    count, angles = len(every), _uncertainties(problem, facets)
    resisted, explained = [np.zeros((count, count))], [_ROUND_OFF * np.eye(count)]
    for members, x in samples(domain, facets, [4] * (d - 1)):
        motions = problem.equation.free_motions((x.reshape(d, -1) - centre[:, None]) / size)
        held = np.repeat([problem.held[facets[i]] for i in members], x[0, 0].size, axis=0)
        resisted.append(np.einsum("qij,njq->qin", held, motions).reshape(-1, count))
        blur = np.repeat(angles[members], x[0, 0].size)
        explained.append((blur * motions).reshape(count, -1).T)
    whitening = np.linalg.inv(np.linalg.qr(np.vstack(explained), "r"))
    _, strengths, modes = np.linalg.svd(np.vstack(resisted) @ whitening, full_matrices=False)
    if strengths[-1] > _DOUBTFUL:
        return None
    is_free = strengths[-1] <= 1
    weak = np.linalg.qr(whitening @ modes[strengths <= (1 if is_free else _DOUBTFUL)].T)[0].T
    motion = "slide along y" if domain.is_axisymmetric else _in_words(weak, centre, size)
    if is_free:
        coefficients = np.tensordot(np.where(np.abs(weak) < 1e-12, 0, weak), every, 1)
        return FreeMotions(coefficients, every, centre, size, motion)
    body = naming.piece(domain, piece) if domain.piece_count > 1 else "the body"
    notices.warn(
        f"boundary: {body} can all but {motion}, as only a slight angle between its symmetry "
        f"planes holds it; unless it is meant as a thin wedge, {ADVICE}"
    )
    return None


def _uncertainties(problem: BoundaryValueProblem, facets: list[Facet]) -> Array:
    """Only an oblique direction comes from the coordinates."""
    angles = np.zeros(len(facets))
    oblique = [i for i, f in enumerate(facets) if np.triu(problem.held[f], 1).any()]
    last_place = symmetry.rounding(problem.domain) if oblique else 0.0
    for i in oblique:
        angles[i] = symmetry.fitted(problem.domain, facets[i], last_place).uncertainty
    return angles


def _in_words(free: Array, centre: Array, size: float) -> str:
    """`free` has orthonormal rows: a shift, and a turn about the centre of a body of size 1."""
    d = len(centre)
    mixes, shares, spins = np.linalg.svd(free[:, d:])
    count = int((shares > _NO_TURN).sum())
    turning, sliding = np.split(mixes.T @ free, [count])
    words = [f"slide along {_listed(_along_axes(sliding[:, :d]))}"] if len(sliding) else []
    axes: dict[str, list[Array]] = {}
    for turn in _along_axes(spins[:count]):
        shift = turn @ np.linalg.pinv(turning[:, d:]) @ turning[:, :d]
        spin = np.pad(turn, (3 - len(turn), 0))
        point = centre + size * np.cross(spin, np.pad(shift, (0, 3 - d)))[:d]
        through = format_point(np.where(np.abs(point) < 1e-9 * size, 0, point))
        axes.setdefault(through, []).append(spin)
    for through, own in axes.items():
        words.append(f"rotate about {f'{_listed(own)} through ' * (d == 3)}{through}")
    return ", and ".join(words)


def _listed(vectors: Iterable[Array]) -> str:
    *others, last = map(_axis, vectors)
    return f"{', '.join(others)} and {last}" if others else last


def _along_axes(vectors: Array) -> Array:
    """Orthonormal vectors, exchanged for coordinate axes if those span the same."""
    inside = np.isclose((vectors**2).sum(0), 1)
    return np.eye(len(inside))[inside] if inside.sum() == len(vectors) else vectors


def _axis(vector: Array) -> str:
    unit = (vector / np.linalg.norm(vector)).round(6)
    unit = unit * np.sign(unit[np.flatnonzero(unit)[0]]) + 0.0
    if np.count_nonzero(unit) == 1:
        return "xyz"[unit.argmax()]
    return f"the direction {format_point(unit)}"
