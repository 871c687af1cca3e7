"""How far a patch's map is from one that the preconditioner's separable model follows exactly.

Pulled back to the unit cube, the Laplacian has the coefficient G = |det J|·J⁻¹J⁻ᵀ. The model keeps
only the *stiffness* G_kk of each direction, and fits it by a product of univariate functions. So
it misses the cosines G_jk / √(G_jj·G_kk), and the *misfit*: log G_kk less its best sum of
univariate functions. Both are sampled here on a small grid, from the geometry alone.
"""

import math
from collections import defaultdict
from functools import lru_cache

import numpy as np

from sgmpi.base import limits, splines
from sgmpi.base.arrays import Array
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.frame import Frame, dot
from sgmpi.geometry.patches.patch import Patch

# Off centre, so that they miss knots and poles.
_SAMPLES = (np.arange(11) + 0.47) / 11
# A misfit that costs about one iteration at most, and the most spans to sample.
_HARMLESS, _SPANS = 0.3, 20
# The samples that are evaluated together: enough to hide Python's overhead, and few enough to stay
# in the cache and to waste little if the first patch already settles the matter.
_BATCH_POINTS = 16_000
# The share of the samples, in per cent at either end, whose extremes cost CG only a step or two.
_OUTLIERS = 5


def is_nearly_separable(problem: BoundaryValueProblem, patch: int) -> bool:
    """Whether the model follows the form so well that the true diagonal would add nothing to it."""
    material = problem.materials[patch]
    return (
        len(material.coefficients) == problem.value_size == 1
        and material.coefficients[0].constant is not None
        and material.reaction.constant == 0
        and distortion(problem.domain, patch)[0] < _HARMLESS
    )


def distortion(domain: Domain, patch: int) -> list[float]:
    """A patch's largest misfit, and then each direction's `modes.unlikeness`, as it foresees that.

    The latter says how far the model's mass matrices along a direction are from proportional.
    """
    batch, place = _batches(domain)[patch]
    return _distortions(batch)[place].tolist()


def condition_number(patch: Patch) -> float:
    """About that of the Laplacian under the preconditioner, for all but a few of its modes."""
    frame = patch.on_grid([_SAMPLES] * patch.dimension)
    metric = np.array([[dot(a, b) for a in frame.normals] for b in frame.normals])
    misfits = _misfits(_log_stiffnesses(frame))
    # The eigenvalues of cosine_jk·exp((misfit_j + misfit_k)/2), with the mean misfit taken out.
    lengths = np.sqrt(np.einsum("kk...->k...", metric)).clip(1e-150)
    scales = np.exp((misfits - misfits.mean(0)) / 2) / lengths
    values = np.linalg.eigvalsh(np.moveaxis(scales[:, None] * metric * scales, (0, 1), (-2, -1)))
    low = np.percentile(values[..., 0], _OUTLIERS)
    high = np.percentile(values[..., -1], 100 - _OUTLIERS)
    return float(high / low) if low > 0 else math.inf


@lru_cache(maxsize=1)
def _batches(domain: Domain) -> dict[int, tuple[tuple[Patch, ...], int]]:
    """For each patch: a batch of patches that have its knots, and its place in that."""
    alike = defaultdict(list)
    for index, patch in enumerate(domain.patches):
        alike[tuple(basis.knots.tobytes() for basis in patch.bases)].append(index)
    size = max(_BATCH_POINTS // len(_SAMPLES) ** domain.dimension, 1)
    found: dict[int, tuple[tuple[Patch, ...], int]] = {}
    for indices in alike.values():
        for start in range(0, len(indices), size):
            own = indices[start : start + size]
            batch = tuple(domain.patches[index] for index in own)
            found |= {index: (batch, place) for place, index in enumerate(own)}
    return found


@lru_cache(maxsize=limits.PATCHES)
def _distortions(batch: tuple[Patch, ...]) -> Array:
    """(batch, 1 + d). The samples must see every span, so too many spans count as a misfit."""
    bases, d = batch[0].bases, batch[0].dimension
    middles = [(basis.breaks[1:] + basis.breaks[:-1]) / 2 for basis in bases]
    if max(map(len, middles)) > _SPANS:
        return np.full((len(batch), 1 + d), np.inf)
    tables = [b.tabulate(np.union1d(_SAMPLES, own)) for b, own in zip(bases, middles, strict=True)]
    nets = np.stack([patch.net for patch in batch], axis=1)
    logs = _log_stiffnesses(Frame(splines.on_grid(tables, nets, gradient=True)))
    found = [np.abs(_misfits(logs)).max(0).reshape(len(batch), -1).max(1)]
    for k in range(d):
        # Along direction k, the stiffnesses of the other directions weigh the mass matrices.
        masses = np.delete(logs.mean(_axes_beside(k, d)), k, axis=0)  # (d − 1, batch, samples)
        found.append(np.ptp(masses - masses[0], axis=-1).max(0))
    return np.stack(found, axis=1)


def _log_stiffnesses(frame: Frame) -> Array:
    """log G_kk, as (d, ..., n1, …, nd). The floor keeps it finite at a pole."""
    squares = np.array([dot(normal, normal) for normal in frame.normals])
    return np.log(squares.clip(1e-300)) - np.log(np.abs(frame.determinant).clip(1e-300))


def _misfits(logs: Array) -> Array:
    """What is left of each direction's logarithm without its mean profile along each axis."""
    d = len(logs)
    for k in range(d):
        logs = logs - logs.mean(_axes_beside(k, d), keepdims=True)
    return logs


def _axes_beside(k: int, d: int) -> tuple[int, ...]:
    """Those of a grid's d axes, which come last, that are not its k-th."""
    return tuple(j - d for j in range(d) if j != k)
