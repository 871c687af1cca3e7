"""At the tolerances that engineers give, a run is right, or says that it is not."""

import cmath
import math
import re
import tomllib

import pytest
from launching import ROOT

import sgmpi

CASES = {
    name: case
    for file in ("trust.toml", "drawn.toml", "models.toml")
    for name, case in tomllib.loads((ROOT / "tests" / "fixtures" / file).read_text("utf-8")).items()
}


@pytest.mark.parametrize("name", CASES)
def test_a_run_is_right_or_says_so(name):
    expected = CASES[name]
    if "refusal" in expected:
        with pytest.raises(sgmpi.InputError, match=expected["refusal"]):
            sgmpi.solve(expected["config"])
        return
    result = sgmpi.solve(expected["config"])
    status, warnings = 3 * (result.info["status"] != "done"), " ".join(result.info["warnings"])
    if status and expected.get("may_give_up"):
        assert "the tolerance" in warnings
        assert not re.search("PETSc|KSP|DIVERGED", warnings)
        return
    assert status in expected.get("exits", [0]), warnings
    if "or_warning" in expected and re.search(expected["or_warning"], warnings):
        return
    assert re.search(expected.get("warning", ""), warnings)
    if "unknowns" in expected:
        assert result.history["unknowns"][-1] <= expected["unknowns"]
    for key, (value, tolerance) in expected.get("within", {}).items():
        assert result.functionals[key.split("/")[1]] == pytest.approx(value, abs=tolerance), key


@pytest.mark.parametrize("tolerance", [3e-2, 1e-3, 2e-4, 1e-5])
@pytest.mark.parametrize("degrees", [285, 335])
def test_the_slope_beside_a_drawn_notch(degrees, tolerance):
    """Many patches meet in the corner, and each hides a part of the error. u = r^α·cos(α·θ)."""
    half, (x, y) = math.radians(degrees / 2), (0.1, -0.17)
    rim = [cmath.rect(1 + 0.2 * (-1) ** k, half * (k / 4 - 1)) for k in range(9)]
    power = math.pi / (2 * half)
    result = sgmpi.solve(
        {
            "geometry": {"shape": [{"polygon": [[0, 0], *([z.real, z.imag] for z in rim)]}]},
            "problem": {"exact": f"hypot(x, y)**{power}*cos({power}*atan2(y, x))", "source": 0},
            "functional": [{"name": "g", "type": "point", "at": [x, y], "quantity": "du_dy"}],
            "scheme": {"goal": "g", "relative_tolerance": tolerance},
        }
    )
    slope = -(power * complex(x, y) ** (power - 1)).imag
    assert result.functionals["g"] == pytest.approx(slope, rel=tolerance)
