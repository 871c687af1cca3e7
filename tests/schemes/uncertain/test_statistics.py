"""Runs with uncertain parameters, against closed forms."""

import math

import numpy as np
import pytest
from problems import TORSION, TOTAL, full, point

import sgmpi


def uniform(low, high):
    return {"distribution": "uniform", "min": low, "max": high}


def slab(**tables):
    """∫u = TORSION·f/k, with f normal and k uniform."""
    return {
        "geometry": {"name": "square"},
        "parameters": {
            "k": uniform(1, 3),
            "f": {"distribution": "normal", "mean": 10, "std": 1},
            "twice": "2*f",
        },
        "problem": {"source": "twice/2", "diffusion": "k"},
        "functional": [TOTAL],
        "scheme": {"relative_tolerance": 1e-4},
    } | tables


MEAN = TORSION * 10 * math.log(3) / 2
STD = math.sqrt(TORSION**2 * 101 / 3 - MEAN**2)


@pytest.mark.parametrize(
    "scheme",
    [
        {"relative_tolerance": 1e-4},
        {"type": "adaptive", "tolerance": 5e-6},
        full(4) | {"parameter_tolerance": 2e-6},
        {"level": 5, "parameter_level": 4},
    ],
    ids=["auto", "adaptive", "full", "sparse"],
)
def test_every_scheme_finds_the_mean_and_the_deviation(scheme):
    result = sgmpi.solve(slab(scheme=scheme))
    found = result.statistics["total"]
    assert (found["mean"], found["std"]) == pytest.approx((MEAN, STD), rel=1e-4)
    assert result.functionals["total"] == found["mean"]
    assert result.info["status"] == "done"
    of_f = (MEAN / 10) ** 2 / STD**2
    assert found["sobol"]["f"] == pytest.approx(of_f, abs=1e-4)
    assert found["sobol_total"]["k"] == pytest.approx(1 - of_f, abs=1e-4)


def test_the_stored_surrogate_predicts_with_no_solve(caplog):
    table = TOTAL | {"name": "a/b", "quantiles": [0.1, 0.9], "above": 0.25}
    solved = sgmpi.solve(slab(functional=[table]), output="run.h5", overrides={"parameters.f": 10})
    result = sgmpi.load_result("run.h5")
    k = np.array([[1.2], [2.9]])
    assert result.predict(k=k)["a/b"] == pytest.approx(TORSION * 10 / k, rel=2e-4)
    found = result.statistics["a/b"]
    assert found["quantiles"] == pytest.approx(TORSION * 10 / np.array([2.8, 1.2]), rel=2e-4)
    expected = (TORSION * 40 - 1) / 2
    assert abs(found["probability"] - expected) < found["probability_estimate"] < 2e-3
    assert found["sobol"] == solved.statistics["a/b"]["sobol"] == {"k": pytest.approx(1)}
    assert not caplog.records
    result.predict(k=4)
    assert "k = 4 lies outside its range, 1 to 3" in caplog.text


def response(formula, names, **scheme):
    return {
        "geometry": {"name": "square"},
        "parameters": dict.fromkeys(names, uniform(-1, 1)),
        "boundary": [{"rest": True, "value": formula}],
        "functional": [{"name": "g", "type": "mean"}],
        "discretization": {"degree": 1},
        "scheme": full(0) | scheme,
    }


@pytest.mark.parametrize(
    ("formula", "mean", "square"),
    [
        ("a*b*c", 0, 1 / 27),
        ("d + (a*b)**2*c**4", 1 / 45, 1 / 3 + 1 / 225),
        ("max(a - 0.9, 0)", 0.0025, 1e-3 / 6),
    ],
)
def test_what_vanishes_on_the_axes_or_at_the_first_nodes_is_found(formula, mean, square):
    result = sgmpi.solve(response(formula, "abcd", parameter_tolerance=1e-3))
    found = result.statistics["g"]
    assert (found["mean"], found["std"]) == pytest.approx(
        (mean, (square - mean**2) ** 0.5), abs=1e-3
    )


def test_a_kink_ends_short_of_a_tight_tolerance():
    result = sgmpi.solve(response("abs(a - 0.3)", "a", parameter_tolerance=1e-7))
    found = result.statistics["g"]
    assert result.info["status"] == "not smooth"
    assert abs(found["mean"] - 0.545) < found["mean_estimate"]


def test_loads_materials_and_temperatures_of_a_bar():
    """Its stress is F/A, and it stretches by F/E + α·T."""
    result = sgmpi.solve(
        {
            "geometry": {"name": "square"},
            "parameters": {"E": uniform(100, 300), "F": uniform(1, 2), "hot": uniform(0, 2)},
            "problem": {
                "equation": "elasticity",
                "plane": "stress",
                "young": "E",
                "poisson": 0.3,
                "expansion": 0.01,
            },
            "boundary": [
                {"sides": ["left"], "type": "symmetry"},
                {"sides": ["right"], "type": "force", "value": ["F", 0]},
            ],
            "heat": {"boundary": [{"rest": True, "value": "hot"}]},
            "functional": [
                point("s", 0.5, 0.5, quantity="von_mises"),
                point("u", 1, 1, quantity="ux"),
            ],
            "scheme": {"relative_tolerance": 1e-3},
        }
    )
    expected = {"s": 1.5, "u": 1.5 * math.log(3) / 200 + 0.01}
    assert result.functionals == pytest.approx(expected, rel=1e-3)
    assert result.statistics["s"]["std"] == pytest.approx(12**-0.5, rel=1e-3)


def test_an_eigenvalue_of_a_rectangle_of_uncertain_length():
    result = sgmpi.solve(
        {
            "geometry": {"name": "square", "size": ["length", 1]},
            "parameters": {"length": uniform(1, 2)},
            "problem": {"modes": 1},
            "functional": [{"name": "first", "type": "eigenvalue", "mode": 1}],
            "scheme": {"relative_tolerance": 1e-4},
        }
    )
    found = result.statistics["first"]
    expected = np.pi**2 * np.array([1.5, math.sqrt(7 / 24 - 1 / 4)])
    assert [found["mean"], found["std"]] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("length", "k"), [("p", "p^3"), (1, "p")], ids=["shape", "data"])
def test_with_no_functional_every_mode_has_statistics(length, k):
    result = sgmpi.solve(
        {
            "geometry": {"name": "square", "size": [length, length]},
            "parameters": {"p": uniform(1, 2)},
            "problem": {"modes": 2, "diffusion": k},
            "scheme": {"relative_tolerance": 1e-2},
        }
    )
    expected = {"mode 1": 3 * np.pi**2, "mode 2": 7.5 * np.pi**2}
    assert result.functionals == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"reaction": "c", "modes": 1}, "c = -1.*changes its kind.*vanish at the means"),
        ({"reaction": "c^2", "source": "c^2"}, "c = -1.*changes its kind"),
        ({"source": "c*(1 - c^2)"}, "with c = .*imbalance"),
    ],
)
def test_a_solution_that_floats_at_the_means_must_do_so_at_all_values(problem, message):
    tables = slab(parameters={"c": uniform(-1, 1)}, problem=problem)
    tables |= {"boundary": [{"rest": True, "type": "insulated"}]}
    with pytest.raises(sgmpi.InputError, match=message):
        sgmpi.solve(tables | ({"functional": []} if "modes" in problem else {}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters.k.min": -1}, "k = -1, an end of its range.*diffusion must be positive"),
        ({"parameters.k.min": 4}, "min, 4, must be below max"),
        ({"parameters.k.min": "f/10"}, "depends on f, which is uncertain too"),
        ({"parameters.k.distribution": "unifrom"}, "did you mean 'uniform'"),
        (
            {"parameters.f.sigma": 1},
            "unknown key 'parameters.f.sigma'; a normal distribution takes",
        ),
        ({"parameters.f.std": 0}, "give just the number"),
        ({"problem.diffusion": "k + f - 7.8"}, "with k = 1, f = 6.5.*diffusion must be positive"),
        ({"functional": []}, "uncertain parameters need one"),
        ({"scheme.goal": "h1"}, "name functionals, not 'h1'"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(sgmpi.InputError, match=message):
        sgmpi.solve(slab(), overrides=changes)
