import csv
import json
from pathlib import Path

import numpy as np
import pytest
from launching import ROOT, message, sgmpi
from manual import stated_rates
from problems import SMOOTH, TOTAL, config, write

from sgmpi import InputError, api
from sgmpi.config.loading import load
from sgmpi.model import case
from sgmpi.parallel.manager import Supervision
from sgmpi.results import study_file
from sgmpi.schemes.studies import rates
from sgmpi.schemes.studies.design import design
from sgmpi.schemes.studies.optimal_sets import dantzig

PAPER = ROOT / "configs" / "paper"


def study(path, **overrides):
    settings = {key.replace("__", "."): value for key, value in overrides.items()}
    return api.study_with(
        Supervision(None), api.Invocation(path, Path("study.h5"), settings, False)
    )


def smooth(**table):
    return config(problem={"exact": SMOOTH}, scheme={"min_level": 1}, study=table)


@pytest.mark.parametrize("problem", ["smooth", "corner"])
@pytest.mark.parametrize("d", ["2d", "3d"])
def test_the_papers_rates(problem, d):
    """All 40 in 2D, and in 3D those of the smoothest splines. The manual must state them too."""
    fits = study(
        PAPER / f"rates_{problem}_{d}.toml", study__regularities="all" if d == "2d" else "max"
    ).tables["rates"]
    lines = (PAPER / "published_rates.csv").read_text().splitlines()[1:]
    published = {tuple(row.values())[:4]: row for row in csv.DictReader(lines)}
    stated = stated_rates()
    assert len(fits["degree"]) == (10 if d == "2d" else 4)
    for i, key in enumerate(zip(fits["degree"], fits["regularity"], fits["scheme"], strict=True)):
        for norm in ("l2", "h1"):
            theirs = float(published[problem, *map(str, key)][f"{norm}_{d}"])
            assert fits[f"{norm}_rate"][i] == pytest.approx(theirs, abs=0.35)
            ours, _ = stated[problem, *map(str, key), f"{norm}_{d}"]
            assert fits[f"{norm}_rate"][i] == pytest.approx(ours, abs=0.006)


@pytest.mark.parametrize(
    ("arguments", "row"),
    [
        (("sparse", "h1", 2, 3), [1 / 2, 1, 3 / 2, 2, 5 / 2, 3]),
        (("sparse", "l2", 2, 2), [1, 3 / 2, 2, 5 / 2, 3, 3]),
        (("sparse", "h1", 3, 1), [1 / 3, 2 / 3, 1, 1, 1, 1]),
        (("sparse", "l2", 3, 3), [2 / 3, 1, 4 / 3, 5 / 3, 2, 7 / 3]),
        (("full", "h1", 3, 3), [1, 2, 3, 3, 3, 3]),
        (("full", "l2", 2, 2), [2, 3, 3, 3, 3, 3]),
    ],
)
def test_provable_rates_are_those_of_table_1(arguments, row):
    assert [rates.provable(*arguments, k) for k in range(2, 8)] == pytest.approx(row)


def test_the_fit_divides_the_logarithm_out():
    levels = np.arange(2, 8)
    errors = 5 * 2.0 ** (-3 * levels) * levels
    assert rates.fitted(levels, errors, 1) == pytest.approx(3)
    assert rates.fitted(levels, errors) < 2.8


@pytest.mark.parametrize("path", sorted(PAPER.glob("*.toml")), ids=lambda path: path.stem)
def test_the_papers_configs_are_valid(path):
    tables, file = load(path)
    assert design(case.build(tables, file)).requests


def test_a_reference_solution_gives_the_errors_that_the_exact_one_does():
    tables = smooth(sparse_levels=[2, 5], full_levels=[2, 4])
    exact = study(write(tables)).tables["errors"]
    source = "2*x*(22*x**2*y**2 + 21*y**4 - 45*y**2 + x**4 - 5*x**2 + 4)"
    result = study(write(tables | {"problem": {"source": source}}), study__reference={"level": 10})
    assert result.tables["errors"]["l2"] == pytest.approx(exact["l2"], rel=0.01)
    assert result.tables["errors"]["h1"] == pytest.approx(exact["h1"], rel=0.01)
    assert result.info["warnings"] == []


def test_errors_near_the_reference_or_round_off_are_flagged():
    coarse = config(study={"full_levels": [2, 7], "reference": {"level": 7}})
    flags = study(write(coarse)).tables["errors"]["l2_warning"]
    assert (flags[0], flags[-1]) == ("", "reference")
    result = study(write(smooth(full_levels=[2, 7], degrees=[9])))
    assert result.tables["errors"]["l2_warning"][[0, -1]].tolist() == ["", "round-off"]
    assert "round-off" in result.info["warnings"][0]


def test_grading_raises_the_rate_for_a_corner_singularity():
    fits = study(
        PAPER / "grading.toml",
        study__degrees=[2],
        study__regularities="max",
        study__gradings=[1, 2],
        study__reference={},
    ).tables["rates"]
    uniform, graded = fits["l2_rate"][fits["scheme"] == "sparse"]
    assert uniform < 1.9 < 2.6 < graded


def test_dantzig_stops_at_the_first_item_that_does_not_fit():
    assert dantzig([1.0, 9.0, 5.0, 3.0], [1, 4, 3, 5], budget=8) == [1, 2]


def test_revenue_is_the_norm_of_the_surplus():
    """The solution x(1−x)·y(1−y) lies in the first space, so that all later surpluses vanish."""
    tables = config(
        "square",
        problem={"exact": "x*(1-x)*y*(1-y)"},
        study={"type": "optimal_sets", "box": 2, "budget": 4},
    )
    result = study(write(tables))
    assert result.tables["surpluses"]["revenue"] == pytest.approx([1 / 30, *[0] * 8], abs=1e-12)
    assert result.tables["surpluses"]["cost"][:3].tolist() == [4, 6, 10]
    assert result.tables["sets"]["outermost"].tolist() == ["(0,0)"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"sparse_levels": [3, 4]}, "too few levels"),
        ({"full_levels": [5, 2]}, "is empty"),
        ({"sparse_levels": [0, 4]}, "min_level"),
        ({}, "is missing"),
        ({"sparse_levels": [2, 5], "degrees": []}, "empty"),
        ({"sparse_levels": [2, 5], "regularities": [3]}, "below the degree"),
        ({"type": "optimal_sets", "box": 0}, "empty"),
        ({"full_levels": [2, 20]}, "memory"),
    ],
)
def test_refusals(table, cause):
    with pytest.raises(InputError, match=cause):
        study(write(smooth(**table)))


@pytest.mark.mpi
def test_a_cost_study_under_mpiexec():
    tables = smooth(type="cost", sparse_levels=[2, 6], full_levels=[1, 4], cores=[2, 64])
    name = '=1+1,"a/b"'
    alone = study(write(tables | {"functional": [TOTAL | {"name": name}]}))
    printed = sgmpi("study", "case.toml", ranks=3).stdout
    assert "provable" in printed
    assert sgmpi("show", "case.h5").stdout == printed
    assert json.loads(sgmpi("show", "case.h5", "--json").stdout)["ranks"] == 3
    result = study_file.read(Path("case.h5"))
    errors, levels = result.tables["errors"], result.components["level"].tolist()
    assert len(levels) == len(set(map(tuple, levels))) == 22
    assert errors["l2"].tolist() == alone.tables["errors"]["l2"].tolist()
    assert (errors["seconds_serial"] >= errors["seconds_2_cores"]).all()
    assert (errors["seconds_64_cores"] == errors["seconds_bound"]).all()
    assert (errors["seconds_wall"] > 0).all()
    rows = list(csv.DictReader(Path("case.csv").read_text().splitlines()))
    assert [float(row[f"functional {name}"]) for row in rows] == errors[
        f"functional {name}"
    ].tolist()
    assert "study" in message(sgmpi("study", write(config()), ranks=2, status=2))


def test_the_reference_is_sound_for_nonzero_dirichlet_data():
    tables = config(study={"full_levels": [2, 4]})
    write(tables | {"problem": {"exact": "x*y"}}, "known.toml")
    boundary = [{"sides": [1, 2, 3, 4], "value": "x*y"}]
    write(tables | {"problem": {"source": 0}, "boundary": boundary}, "unknown.toml")
    errors = []
    for name in ("known", "unknown"):
        sgmpi("study", f"{name}.toml")
        errors.append(study_file.read(Path(f"{name}.h5")).tables["errors"]["h1"])
    assert errors[1] == pytest.approx(errors[0], rel=0.05)


def test_a_study_follows_the_schemes_weights():
    write(
        config(
            problem={"exact": "x*y**5"}, scheme={"weights": [1, 9]}, study={"sparse_levels": [1, 3]}
        )
    )
    sgmpi("study", "case.toml")
    assert study_file.read(Path("case.h5")).components["level"].tolist() == [[1, 0], [2, 0], [3, 0]]


def test_the_schemes_weights_leave_the_reference_alone():
    errors = []
    for scheme in ({}, {"weights": [1, 9]}):
        sgmpi("study", write(config(scheme=scheme, study={"full_levels": [2, 4]})))
        errors.append(study_file.read(Path("case.h5")).tables["errors"]["l2"].tolist())
    assert errors[0] == errors[1]
