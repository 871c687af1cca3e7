"""How far a patch's map is from one that a separable model follows exactly."""

import math
from functools import lru_cache

import numpy as np

from sgmpi.base import limits
from sgmpi.base.arrays import Array
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.patches.frame import dot
from sgmpi.geometry.patches.patch import Patch

_SAMPLES = (np.arange(11) + 0.47) / 11
# A logarithmic misfit that costs about one iteration at most, and the most spans to sample.
_HARMLESS, _SPANS = 0.3, 20


def is_nearly_separable(problem: BoundaryValueProblem, patch: int) -> bool:
    """Whether the model follows the form so well that the true diagonal would add nothing to it."""
    material = problem.materials[patch]
    return (
        len(material.coefficients) == problem.value_size == 1
        and material.coefficients[0].constant is not None
        and material.reaction.constant == 0
        and _is_nearly_a_product(problem.domain.patches[patch])
    )


def condition_number(patch: Patch) -> float:
    """About that of the Laplacian under the preconditioner, for all but a few of its modes."""
    cosines, misfits = _logs(patch, [_SAMPLES] * patch.dimension)
    scales = np.exp((misfits - misfits.mean(-1, keepdims=True)) / 2)
    values = np.linalg.eigvalsh(scales[..., None] * cosines * scales[..., None, :])
    low, high = np.percentile(values[..., 0], 5), np.percentile(values[..., -1], 95)
    return float(high / low) if low > 0 else math.inf


@lru_cache(maxsize=limits.PATCHES)
def unlikeness(patch: Patch) -> tuple[float, ...]:
    """Along each direction: about what `modes.unlikeness` will find for the Laplacian's model."""
    d = patch.dimension
    logs, found = _stiffnesses(patch, [_SAMPLES] * d)[1], []
    for k in range(d):
        masses = np.delete(logs.mean(tuple(j for j in range(d) if j != k)), k, axis=1)
        found.append(float(np.ptp(masses - masses[:, :1], axis=0).max()))
    return tuple(found)


@lru_cache(maxsize=limits.PATCHES)
def _is_nearly_a_product(patch: Patch) -> bool:
    """The samples must see every span."""
    middles = [(basis.breaks[1:] + basis.breaks[:-1]) / 2 for basis in patch.bases]
    if max(map(len, middles)) > _SPANS:
        return False
    axes = [np.union1d(_SAMPLES, each) for each in middles]
    return bool(np.abs(_logs(patch, axes)[1]).max() < _HARMLESS)


def _logs(patch: Patch, axes: list[Array]) -> tuple[Array, Array]:
    """The same as `_stiffnesses`, with each over its best product."""
    (cosines, logs), d = _stiffnesses(patch, axes), patch.dimension
    for k in range(d):
        logs = logs - logs.mean(tuple(j for j in range(d) if j != k), keepdims=True)
    return cosines, logs


def _stiffnesses(patch: Patch, axes: list[Array]) -> tuple[Array, Array]:
    """On a grid: the cosines between the directions, and the logarithm of each one's stiffness."""
    frame = patch.on_grid(axes, gradient=True)
    products = np.array([[dot(a, b) for a in frame.normals] for b in frame.normals])
    metric = np.moveaxis(products, (0, 1), (-2, -1))
    sizes = np.sqrt(np.einsum("...aa->...a", metric)).clip(1e-150)
    logs = 2 * np.log(sizes) - np.log(np.abs(frame.determinant).clip(1e-300))[..., None]
    return metric / sizes[..., None] / sizes[..., None, :], logs
