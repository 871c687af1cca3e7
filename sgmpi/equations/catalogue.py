"""The equations by name."""

from sgmpi.equations.diffusion import Diffusion
from sgmpi.equations.elasticity import Elasticity
from sgmpi.equations.equation import Equation

EQUATIONS: dict[str, type[Equation]] = {"diffusion": Diffusion, "elasticity": Elasticity}
