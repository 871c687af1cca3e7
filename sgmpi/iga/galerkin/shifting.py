"""The shift σ that makes K + σ·M definite, where a reaction or a Robin side may be negative.

It also takes off a large reaction, which would bring the eigenvalues close together.
"""

from dataclasses import replace

import numpy as np

from sgmpi.equations.data import Datum
from sgmpi.equations.diffusion import Conductor
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.iga.galerkin.system import GalerkinSystem
from sgmpi.iga.solvers.embedded import factorize

# Along each direction of a patch. What these miss is found on the component's own points.
_SAMPLES = (np.arange(8) + 0.5) / 8
# Between them, c/ρ may be lower by this part of its spread. If it is lower still, CG is ruled out.
_BETWEEN = 0.1


def first_shift(problem: BoundaryValueProblem) -> tuple[float, float]:
    """σ, and its margin over −c/ρ, which is about the lowest eigenvalue of the diffusion alone."""
    if not problem.robin_sides and all(each.reaction.constant == 0 for each in problem.materials):
        return 0.0, 0.0
    domain, least, margin = problem.domain, np.inf, np.inf
    for patch, material in zip(domain.patches, problem.materials, strict=True):
        assert material.density
        x = patch.on_grid([_SAMPLES] * domain.dimension, False).x
        density = material.density(x)
        ratios = material.reaction(x) / density
        least = min(least, ratios.min() - _BETWEEN * (np.median(ratios) - ratios.min()))
        margin = min(margin, np.mean(material.modulus(x) / density) / domain.diameter**2)
    margin = max(margin, 1e-8 * abs(least))  # or the sum would lose it
    return float(margin - least), float(margin)


def shifted(problem: BoundaryValueProblem, shift: float) -> BoundaryValueProblem:
    """With the reaction c + σ·ρ, which holds every piece."""
    changed = {}
    for material, _ in problem.patches_by_material:
        assert isinstance(material, Conductor)
        reaction = material.reaction.function + material.density.function * shift
        changed[id(material)] = replace(material, reaction=Datum(material.reaction.key, reaction))
    materials = tuple(changed[id(material)] for material in problem.materials)
    return replace(problem, materials=materials, floating={})


def has_positive_pivots(system: GalerkinSystem) -> bool:
    """Whether a system with some negative coefficients is definite all the same. On one rank."""
    try:
        factor = factorize(system.matrix())
    except RuntimeError:
        return False
    return bool((factor.U.diagonal() > 0).all() and (factor.perm_r == factor.perm_c).all())
