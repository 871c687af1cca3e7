"""The page "Verification" lists every benchmark's config, and its numbers are what they give."""

import tomllib

import pytest
from launching import ROOT
from manual import DOCS, table

import sgmpi

PAGE = DOCS / "verification.md"
CONFIGS = {
    row["Benchmark"]: ROOT / row["Command"].strip("`").removeprefix("sgmpi run ")
    for row in table(PAGE, "Benchmark")
}


def test_every_config_is_listed():
    assert set(CONFIGS.values()) == set((ROOT / "examples" / "verification").glob("*.toml"))
    assert {row["Case"] for row in table(PAGE, "Case")} == CONFIGS.keys()


@pytest.mark.parametrize("name", CONFIGS)
def test_a_benchmark_has_the_stated_values(name):
    result, scheme = (
        sgmpi.solve(CONFIGS[name]),
        tomllib.loads(CONFIGS[name].read_text("utf-8"))["scheme"],
    )
    assert (result.info["status"], list(result.info["warnings"])) == ("done", [])
    rows = {row["Functional"].strip("`"): row for row in table(PAGE, "Case") if row["Case"] == name}
    assert rows.keys() == result.functionals.keys()
    for key, row in rows.items():
        value = result.functionals[key]
        tolerance = scheme.get("tolerance") or scheme["relative_tolerance"] * abs(value)
        assert value == pytest.approx(float(row["Published"]), rel=0.01)
        for text in (row["sgmpi"], row["Independent"] or row["Published"]):
            rounding = 0.5 * 10.0 ** -len(text.partition(".")[2])
            assert value == pytest.approx(float(text), abs=tolerance + rounding), key
