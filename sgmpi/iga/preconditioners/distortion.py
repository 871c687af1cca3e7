"""How far a patch's map is from one that the preconditioner's separable model follows exactly.

Pulled back to the unit cube, the Laplacian has the coefficient G = |det J|·J⁻¹J⁻ᵀ. The model keeps
only the *stiffness* G_kk of each direction, and fits it by a product of univariate functions. So
it misses the cosines G_jk / √(G_jj·G_kk), and the *remainder*: log G_kk less its best sum of
univariate functions. Both are sampled here on a small grid, from the geometry alone.
"""

import math
from functools import lru_cache

import numpy as np

from sgmpi.base import limits
from sgmpi.base.arrays import Array
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.batches import PatchBatch, batches
from sgmpi.geometry.patches.frame import Frame, dot
from sgmpi.geometry.patches.patch import Patch
from sgmpi.iga.preconditioners.modes import mass_mismatch

# Off centre, so that they miss knots and poles.
_SAMPLES = (np.arange(11) + 0.47) / 11
# A remainder that costs about one iteration at most.
_HARMLESS = 0.3
# The most spans to sample along a direction.
_SPANS = 20
# The share of the samples, in per cent at either end, whose extremes cost CG only a step or two.
_OUTLIERS = 5
# Keeps a deviation finite where the map is singular.
_LARGEST_LOGARITHM = 10


def is_nearly_separable(problem: BoundaryValueProblem, patch: int) -> bool:
    """Whether the model follows the form so well that the true diagonal would add nothing to it."""
    material = problem.materials[patch]
    return (
        len(material.coefficients) == problem.value_size == 1
        and material.coefficients[0].constant is not None
        and material.reaction.constant == 0
        and not problem.domain.is_axisymmetric
        and distortion(problem.domain, patch)[0] < _HARMLESS
    )


def distortion(domain: Domain, patch: int) -> list[float]:
    """A patch's largest remainder, and then the mismatch of each direction's model.

    The latter says how far the model's mass matrices along a direction are from proportional.
    """
    batch, place = _batches(domain)[patch]
    return _distortions(batch)[place].tolist()


def condition_number(patch: Patch) -> float:
    """About that of the Laplacian under the preconditioner, for all but a few of its modes."""
    frame = patch.on_grid([_SAMPLES] * patch.dimension)
    metric = np.array([[dot(a, b) for a in frame.normals] for b in frame.normals])
    remainders = _remainders(_log_stiffnesses(frame))
    # The eigenvalues of cosine_jk·exp((remainder_j + remainder_k)/2), less the mean remainder.
    lengths = np.sqrt(np.einsum("kk...->k...", metric)).clip(1e-150)
    scales = np.exp((remainders - remainders.mean(0)) / 2) / lengths
    values = np.linalg.eigvalsh(np.moveaxis(scales[:, None] * metric * scales, (0, 1), (-2, -1)))
    low = np.percentile(values[..., 0], _OUTLIERS)
    high = np.percentile(values[..., -1], 100 - _OUTLIERS)
    return float(high / low) if low > 0 else math.inf


def deviation(patch: Patch, points: list[Array]) -> Array:
    """On a grid: about the factor by which G is stiffer or softer than its model, at least 1.

    With N for G relative to the model, it is the larger of the mean eigenvalues of N and of N⁻¹.
    """
    frame = patch.on_grid(points)
    logs = _log_stiffnesses(frame)
    remainders = _remainders(logs)
    lengths = np.array([dot(tangent, tangent) for tangent in frame.tangents])
    inverse_logs = np.log(lengths.clip(1e-300)) - np.log(np.abs(frame.determinant).clip(1e-300))
    diagonals = np.array([remainders, logs + inverse_logs - remainders])  # of N and of N⁻¹
    return np.exp(diagonals.clip(max=_LARGEST_LOGARITHM)).mean(1).max(0)


@lru_cache(maxsize=1)
def _batches(domain: Domain) -> dict[int, tuple[PatchBatch, int]]:
    """For each patch: a batch of patches that have its knots, and its place in that."""
    count = len(_SAMPLES) ** domain.dimension
    parts = (part for batch in batches(domain.patches) for part in batch.parts(count))
    return {patch: (part, n) for part in parts for n, patch in enumerate(part.members.tolist())}


@lru_cache(maxsize=limits.PATCHES)
def _distortions(batch: PatchBatch) -> Array:
    """(batch, 1 + d). The samples must see every span, so too many count as no product."""
    bases, d = batch.bases, len(batch.bases)
    middles = [(basis.breaks[1:] + basis.breaks[:-1]) / 2 for basis in bases]
    if max(map(len, middles)) > _SPANS:
        return np.full((len(batch), 1 + d), np.inf)
    logs = _log_stiffnesses(batch.on_grid([np.union1d(_SAMPLES, own) for own in middles]))
    found = [np.abs(_remainders(logs)).max(0).reshape(len(batch), -1).max(1)]
    for k in range(d):
        # Along direction k, the stiffnesses of the other directions weigh the mass matrices.
        masses = np.delete(logs.mean(_axes_beside(k, d)), k, axis=0)  # (d − 1, batch, samples)
        found.append(mass_mismatch(masses.swapaxes(0, 1)))
    return np.stack(found, axis=1)


def _log_stiffnesses(frame: Frame) -> Array:
    """log G_kk, as (d, ..., n1, …, nd). The floor keeps it finite at a pole."""
    squares = np.array([dot(normal, normal) for normal in frame.normals])
    return np.log(squares.clip(1e-300)) - np.log(np.abs(frame.determinant).clip(1e-300))


def _remainders(logs: Array) -> Array:
    """What is left of each direction's logarithm without its mean profile along each axis."""
    d = len(logs)
    for k in range(d):
        logs = logs - logs.mean(_axes_beside(k, d), keepdims=True)
    return logs


def _axes_beside(k: int, d: int) -> tuple[int, ...]:
    """Those of a grid's d axes, which come last, that are not its k-th."""
    return tuple(j - d for j in range(d) if j != k)
