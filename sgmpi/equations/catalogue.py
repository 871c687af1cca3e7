"""The equations by name."""

from sgmpi.equations.diffusion import Diffusion
from sgmpi.equations.elasticity import Elasticity
from sgmpi.equations.equation import EquationType

EQUATIONS: dict[str, EquationType] = {"diffusion": Diffusion, "elasticity": Elasticity}
