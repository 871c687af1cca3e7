"""Other forms and data than the built-in equations', on the same discretization."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from problems import config, point

from sgmpi.base.team import Team
from sgmpi.config.loading import load
from sgmpi.equations.data import ONE, ZERO
from sgmpi.equations.diffusion import Conductor
from sgmpi.iga.galerkin.functionals import adjoint_data
from sgmpi.iga.operators.discretization import GalerkinDiscretization
from sgmpi.iga.operators.matrix_free import MatrixFree
from sgmpi.model import case


def on(name):
    built = case.build(*load(config(name, discretization={"quadrature": 6})))
    return GalerkinDiscretization(built.spaces.at((1,) * built.colours), built.problem, Team())


def test_a_mass_operator_and_a_load_both_measure_the_disk():
    discretization = on("disk")
    mass = discretization.operator(lambda _: Conductor("mass", (ZERO,), ONE, (ZERO,)))
    row_sums = MatrixFree(mass).act(discretization.numbering.zeros() + 1)[0]
    assert row_sums.sum() == pytest.approx(math.pi, rel=1e-9)
    assert discretization.load(ONE, range(5)) == pytest.approx(row_sums, abs=1e-14)
    assert discretization.load(ONE, [0]).sum() == pytest.approx(2 * 0.6**2)


@dataclass(frozen=True)
class Offset(Conductor):
    """Its quantities have a part that is independent of u, as a thermal stress has."""

    def quantity(self, name, x, value, gradient):
        return 7 + super().quantity(name, x, value, gradient)


def test_an_adjoint_load_leaves_out_what_is_independent_of_u():
    built = case.build(
        *load(
            config("quarter_annulus", functional=[point("slope", 0.3, 1.2) | {"quantity": "du_dx"}])
        )
    )
    shifted = replace(built.problem, materials=(Offset(**vars(built.problem.materials[0])),))
    plain, offset = (
        adjoint_data(replace(built.solver, problem=problem).system((1, 1)), problem.functionals[0])[
            0
        ]
        for problem in (built.problem, shifted)
    )
    assert np.abs(plain).max() > 0.5
    assert offset == pytest.approx(plain, abs=1e-13)
