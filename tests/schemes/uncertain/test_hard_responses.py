"""Responses on which a sparse grid could report success wrongly, or never end."""

import math

import numpy as np
import pytest
import uncertain_battery
import uncertain_known
from uncertain_known import Uncertain, lognormal, normal, triangular, uniform

import sgmpi

PROBLEMS = {each.name: each for each in uncertain_known.problems(0)}


def solve(formula, parameters, **scheme):
    """A function of the parameters, through a solver of one's own, which is quickest."""
    with open("formula.py", "w") as file:
        file.write(
            "from math import *\n"
            "def solve(request):\n"
            "    return {'functionals': {'g': float(eval(\n"
            "        request['options']['formula'], globals(), request['parameters']))}}\n"
        )
    return sgmpi.solve(
        {
            "geometry": {"name": "square"},
            "parameters": parameters,
            "solver": {"plugin": "formula.py", "options": {"formula": formula}},
            "functional": [{"name": "g"}],
            "scheme": {"type": "full", "level": 0} | scheme,
        }
    )


def errors(result, mean, std):
    found = result.statistics["g"]
    estimates = np.array([found["mean_estimate"], found["std_estimate"]])
    return np.abs([found["mean"] - mean, found["std"] - std]), estimates


@pytest.mark.parametrize(
    ("name", "digits"),
    [
        ("pole near the range", 3),
        ("wide lognormal", 3),
        ("infinite density", 5),
        ("zero mean", 3),
        ("zero deviation", 2),
        ("tiny deviation", 3),
        ("no load at the centre", 3),
        ("moving source", 2),
        ("boundary layer", 3),
        ("own solver", 2),
        ("kink near an end", 2),
        ("narrow peak", 3),
    ],
)
def test_the_tolerance_holds(name, digits):
    problem = PROBLEMS[name]
    outcome = uncertain_battery.solve(problem, problem.statistics(), digits, is_relative=True)
    assert outcome.status == "done"
    assert outcome.error <= 1
    assert outcome.solves < 2000  # a response that is taken for rough needs far more


@pytest.mark.parametrize(
    ("formula", "parameters", "tolerance"),
    [
        ("abs(a + b/2 - 0.2)", {"a": uniform(), "b": triangular(-1, 0, 1)}, 4e-3),
        ("b + (a > 0.3)", {"a": uniform(), "b": uniform()}, 1e-2),
        ("b + 10*max(a - 3.2, 0)", {"a": normal(), "b": uniform()}, 3e-2),
    ],
    ids=["oblique kink", "jump", "kink in a tail"],
)
def test_a_rough_response_meets_a_loose_tolerance(formula, parameters, tolerance):
    truth = Uncertain("", {"parameters": parameters}, formula, is_smooth=False).statistics()
    result = solve(formula, parameters, parameter_tolerance=tolerance)
    assert result.info["status"] == "done"
    assert errors(result, *truth)[0].max() <= tolerance


def test_the_mesh_suits_a_tail_that_holds_the_variance():
    problem = PROBLEMS["boundary layer"]
    parameters = {"c": lognormal(200, 1000), "hot": normal(80, 5)}
    problem = problem._replace(tables=problem.tables | {"parameters": parameters})
    outcome = uncertain_battery.solve(problem, problem.statistics(), 1.2, is_relative=True)
    assert outcome.status == "done"
    assert outcome.error <= 1


def test_a_threshold_far_in_a_tail_is_not_taken_for_nothing():
    result = solve("max(a - 4, 0)", {"a": normal()}, parameter_tolerance=1e-4)
    density, tail = math.exp(-8) / math.sqrt(2 * math.pi), math.erfc(4 / 2**0.5) / 2
    found, estimates = errors(result, density - 4 * tail, math.sqrt(17 * tail - 4 * density))
    assert (found <= estimates).all()


def test_a_noisy_solver_is_given_up_with_an_honest_estimate():
    result = solve("round(exp(a), 2)", {"a": uniform()}, parameter_tolerance=1e-7)
    truth = Uncertain("", {"parameters": {"a": uniform()}}, "round(exp(a), 2)", is_smooth=False)
    found, estimates = errors(result, *truth.statistics())
    assert result.info["status"] == "not smooth"
    assert (found <= estimates).all()
    assert sum(result.levels["solves"]) < 2000


@pytest.mark.parametrize("budget", [100, 600, 2000])
def test_a_budget_leaves_an_honest_estimate(budget):
    parameters = dict.fromkeys("abc", lognormal(1, 0.5))
    result = solve("a*b/c", parameters, parameter_tolerance=1e-9, max_unknowns=budget)
    found, estimates = errors(result, 1.25, math.sqrt(1.25**5 - 1.25**2))
    assert result.info["status"] == "max_unknowns"
    assert (found <= estimates).all()


def test_a_joint_tail_that_is_not_allowed_is_left_out():
    """The conductivity is negative beyond 4.7 deviations, which the grid would reach."""
    budget = {"max_unknowns": 12_000}
    result = sgmpi.solve(
        {
            "geometry": {"name": "square"},
            "parameters": {"a": normal(), "b": normal()},
            "problem": {"diffusion": "1 + 0.15*(a + b)"},
            "boundary": [{"rest": True, "value": "cos(a + b)"}],
            "functional": [{"name": "g", "type": "mean"}],
            "scheme": {"type": "full", "level": 0, "parameter_tolerance": 1e-4} | budget,
        }
    )
    found, estimates = errors(result, math.exp(-1), (1 - math.exp(-2)) / 2**0.5)
    assert (found <= estimates).all()
    assert estimates.max() < 0.02


def test_a_smooth_response_to_many_parameters_takes_few_solves():
    weights = 0.3 / np.arange(1, 21) ** 2
    formula = f"exp({' + '.join(f'{w}*p{k}' for k, w in enumerate(weights))})"
    result = solve(formula, {f"p{k}": uniform() for k in range(20)}, parameter_tolerance=1e-5)
    mean, square = (np.prod(np.sinh(n * weights) / (n * weights)) for n in (1, 2))
    assert errors(result, mean, math.sqrt(square - mean**2))[0].max() <= 1e-5
    assert sum(result.levels["solves"]) < 1200


def test_a_sum_of_fifty_equal_parameters_needs_none_of_their_pairs():
    parameters = {f"p{k}": uniform() for k in range(50)}
    result = solve(" + ".join(parameters), parameters, parameter_tolerance=1e-4)
    assert result.info["status"] == "done"
    assert errors(result, 0, math.sqrt(50 / 3))[0].max() <= 1e-4
    assert sum(result.levels["solves"]) < 400


def test_a_rare_interaction_among_many_parameters_is_not_taken_for_a_sum():
    parameters = {f"p{k}": uniform() for k in range(12)}
    formula = " + ".join(parameters) + " + 1000 * max(p3 - 0.8, 0) * max(-p7 - 0.8, 0)"
    result = solve(formula, parameters, parameter_tolerance=1e-3, max_unknowns=20_000)
    mean = result.statistics["g"]["mean"]
    assert abs(mean - 0.1) <= result.statistics["g"]["mean_estimate"]
