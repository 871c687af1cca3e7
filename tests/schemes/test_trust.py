"""At the tolerances that engineers give, a run is right, or says that it is not."""

import re
import tomllib

import pytest
from launching import ROOT

import sgmpi

CASES = tomllib.loads((ROOT / "tests" / "fixtures" / "trust.toml").read_text("utf-8"))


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
