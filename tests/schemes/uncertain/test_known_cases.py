"""Runs whose statistics are known from elsewhere."""

import pytest
from uncertain_known import lognormal, normal, response, triangular, uniform

import sgmpi


def test_ishigamis_function_varies_with_a_parameter_that_has_no_main_effect():
    formula = "sin(a)*(1 + 0.1*c**4) + 7*sin(b)**2"
    tables = response("", formula, dict.fromkeys("abc", uniform("-pi", "pi")), 4, True).tables
    found = sgmpi.solve(tables | {"scheme": {"tolerance": 1e-4}}).statistics["g"]
    assert (found["mean"], found["std"]) == pytest.approx((3.5, 3.72083162), abs=1e-4)
    assert found["sobol"] == pytest.approx({"a": 0.31391, "b": 0.44241, "c": 0}, abs=1e-4)
    assert found["sobol_total"]["c"] == pytest.approx(0.24368, abs=1e-4)


def test_the_heat_loss_of_a_lagged_pipe():
    """Resistances in series, by Gauss quadrature."""
    result = sgmpi.solve(
        {
            "geometry": {"name": "annulus", "radii": [0.05, "r"]},
            "parameters": {
                "r": uniform(0.07, 0.1),
                "k": lognormal(0.04, 0.008),
                "h": triangular(5, 10, 25),
                "steam": normal(150, 10),
            },
            "problem": {"diffusion": "k"},
            "boundary": [
                {"sides": ["inner"], "value": "steam"},
                {"sides": ["outer"], "type": "convection", "coefficient": "h", "ambient": 20},
            ],
            "functional": [{"name": "q", "type": "flux", "sides": ["inner"], "above": 80}],
            "scheme": {"tolerance": 1e-3},
        }
    )
    found = result.statistics["q"]
    assert result.info["status"] == "done"
    assert (found["mean"], found["std"]) == pytest.approx((59.6061216, 16.4498607), abs=1e-3)
    assert found["probability"] == pytest.approx(0.11668, abs=1e-3)
