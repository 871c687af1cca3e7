import math
from pathlib import Path

import numpy as np
import pytest
from launching import sgmpi as run
from problems import SMOOTH, SMOOTH_3D, SMOOTH_INTEGRAL, TORSION, config, write

import sgmpi
from sgmpi.base import index_sets
from sgmpi.plots import overview as run_plots
from sgmpi.schemes.adaptive.growth import AdaptiveScheme

PEAK = "exp(-8000*((x - 0.37)**2 + (y - 0.61)**2))"


def adaptive(shape, exact, goal, tolerance, **more):
    scheme = {"type": "adaptive", "goal": goal, "tolerance": tolerance} | more.pop("budget", {})
    return config(
        shape, problem={"exact": exact} if exact else {"source": 1}, scheme=scheme, **more
    )


@pytest.mark.parametrize(
    ("tables", "truth"),
    [
        (adaptive("quarter_annulus", SMOOTH, "l2", 1e-7), None),
        (adaptive("thick_quarter_annulus", SMOOTH_3D, "h1", 1e-2), None),
        (adaptive("quarter_annulus", SMOOTH, "total", 1e-9), SMOOTH_INTEGRAL),
        (adaptive("square", None, "total", 1e-10), TORSION),
        (adaptive("square", PEAK, "l2", 1e-3), None),
        (adaptive("square", PEAK, "total", 1e-6), math.pi / 8000),
        (adaptive("square", "tanh(20*(x - y))", "h1", 1e-1), None),
        (adaptive("square", "exp(-60*x)*cos(y)", "l2", 1e-5), None),
        (adaptive("square", "exp(40*(y - 1))*cos(3*x)", "h1", 1e-2), None),
        (adaptive("square", "exp(x)*sin(y)", "h1", 1e-4, discretization={"grading": 3}), None),
        (adaptive("square", "sin(8*pi*x)*sin(8*pi*y)", "l2", 1e-2), None),
        (
            adaptive(
                "square", None, "total", 1e-5, discretization={"degree": 1}, budget={"min_level": 0}
            ),
            TORSION,
        ),
    ],
    ids=[
        "l2",
        "h1",
        "functional",
        "corner",
        "peak",
        "peak's mass",
        "layer",
        "thin grids",
        "growing spike",
        "graded spike",
        "symmetry",
        "no unknowns",
    ],
)
def test_the_true_error_is_within_the_tolerance(tables, truth):
    result, scheme = sgmpi.solve(tables), tables["scheme"]
    error = abs(result.functionals["total"] - truth) if truth else result.errors[scheme["goal"]]
    assert result.info["status"] == "done"
    assert max(error, result.errors["estimate"]) <= scheme["tolerance"]
    assert (np.diff(result.history["components"]) > 0).all()


def neumann(*sides):
    return [{"sides": list(sides), "type": "neumann"}]


FLUX, CENTRE = {"type": "flux", "sides": [1]}, {"type": "point", "at": [0.5, 0.5]}
HEATED = [*neumann(3, 4), {"sides": [2], "value": 1}]


@pytest.mark.parametrize(
    ("problem", "boundary", "goal", "degree", "tolerance", "truth"),
    [
        ({"source": "x < 0.501", "reaction": 1}, neumann(1, 2, 3, 4), {}, 3, 5e-4, 0.501),
        ({"source": "abs(x - 0.4) < 0.03", "reaction": 1}, neumann(1, 2, 3, 4), {}, 3, 1e-3, 0.06),
        ({"diffusion": "where(x < 0.37, 1, 10)"}, HEATED, FLUX, 1, 1e-2, -1 / 0.433),
        ({"diffusion": "where(abs(x - 0.4) < 2e-3, 0.01, 1)"}, HEATED, FLUX, 2, 0.1, -1 / 1.396),
        ({"source": 1e8, "reaction": 1e8}, neumann(3, 4), FLUX, 3, 1e3, -1e4),
        ({"source": 4e4, "reaction": -4e4}, neumann(3, 4), CENTRE, 3, 0.1, 1 / math.cos(100) - 1),
    ],
    ids=["jump by a mesh line", "two jumps", "two materials", "coating", "layer", "waves"],
)
def test_vanishing_surpluses_do_not_pass_for_convergence(
    problem, boundary, goal, degree, tolerance, truth
):
    """The solutions depend on x alone, so that they have closed forms."""
    tables = adaptive("square", None, "total", tolerance, boundary=boundary)
    result = sgmpi.solve(
        tables
        | {"problem": problem, "discretization": {"degree": degree}}
        | {"functional": [goal | {"name": "total"}]}
    )
    assert result.info["status"] == "done"
    assert abs(result.functionals["total"] - truth) <= tolerance


@pytest.mark.parametrize(
    ("shape", "problem", "warns"),
    [
        ("square", {"source": "x < 0.3"}, True),
        ("cube", {"source": "z < 0.3"}, True),
        ("square", {"source": "x < 0.375"}, False),
        ("quarter_annulus", {"source": "hypot(x, y) < 1.5"}, False),
        ("square", {"source": "tanh(1000*(x - 0.3))"}, False),
        ("quarter_annulus", {"exact": "log(x*x + y*y)"}, False),
    ],
    ids=["2D", "3D", "on a mesh line", "on a curved one", "steep", "a source that is round-off"],
)
def test_jumps_inside_elements_are_told_from_other_data(shape, problem, warns, caplog):
    sgmpi.solve(adaptive(shape, None, "total", 1) | {"problem": problem})
    assert ("jumps inside the elements" in caplog.text) == warns


class Series:
    """An oracle whose surpluses are a formula, so that the true error is a known sum."""

    def __init__(self, size):
        self.size, self.asked = size, []

    def cost(self, level):
        return 2 ** sum(level)

    def obstacle(self, level):
        return None

    def refusal(self, batch):
        return None

    def surpluses(self, batch, min_level):
        self.asked += batch
        return [self.size(*level) for level in batch]

    def noise(self, levels):
        return 0.0


@pytest.mark.parametrize(
    "size",
    [
        lambda i, j: 16.0 ** -(i + j),
        lambda i, j: 4.0**-i * (i == j),
        lambda i, j: 16.0 ** -(i + j) * (i % 2 == 0),
        lambda i, j: 2.0**-i * 16.0**-j,
    ],
    ids=["product", "diagonal", "every other one vanishes", "slow in one direction"],
)
def test_the_estimate_bounds_a_known_series(size):
    oracle = Series(size)
    state = AdaptiveScheme(oracle, 1e-5, 4, False, 10**12).refine(
        (0, 0), lambda floor: {(floor[0] + i, floor[1] + 4 - i) for i in range(5)}
    )
    missing = math.fsum(size(*level) for level in index_sets.box((40, 40), 0) - state.sizes.keys())
    assert state.limit is None
    assert missing <= state.history[-1].estimate <= 1e-5
    assert len(oracle.asked) == len(set(oracle.asked))
    assert index_sets.closure(state.sizes, 0) == set(state.sizes)


def test_a_limit_stops_a_large_start_and_the_estimate_is_not_believed():
    oracle = Series(lambda i, j: float(i + j == 0) * 1e-9)
    oracle.refusal = lambda batch: "max_seconds" if sum(map(oracle.cost, batch)) > 10**6 else None
    state = AdaptiveScheme(oracle, 1e-5, 4, False, 10**12).refine((0, 0), lambda floor: {(15, 15)})
    assert state.limit == "max_seconds"
    assert state.history[-1].unknowns < 3 * 10**6
    assert index_sets.closure(state.sizes, 0) == set(state.sizes)


def test_exact_does_not_steer_and_the_set_can_be_replayed():
    tables = adaptive(
        "quarter_annulus", None, "l2", 1e-5, boundary=[{"sides": [1, 2, 3, 4], "value": 0}]
    )
    result = sgmpi.solve(tables)
    misled = sgmpi.solve(tables | {"problem": {"source": 1, "exact": PEAK}})
    assert misled.history["estimate"].tolist() == result.history["estimate"].tolist()
    scheme = {"type": "explicit", "levels": result.components["level"]}
    assert sgmpi.solve(tables | {"scheme": scheme}).functionals == pytest.approx(
        result.functionals, rel=1e-12
    )
    assert any("grew" in axes.get_title() for axes in run_plots.draw(result).axes)


@pytest.mark.parametrize(
    ("budget", "status"),
    [
        ({"max_level": 5}, "max_level"),
        ({"max_level": 2}, "max_level"),
        ({"max_unknowns": 2000}, "max_unknowns"),
        ({"max_unknowns": 1}, "max_unknowns"),
        ({"max_seconds": 1e-3}, "max_seconds"),
        ({"tolerance": 1e-18, "goal": "total"}, "round-off"),
    ],
)
def test_a_limit_gives_the_best_result_and_status_3(budget, status):
    finished = run(
        "run", write(adaptive("quarter_annulus", SMOOTH, "l2", 1e-9, budget=budget)), status=3
    )
    result = sgmpi.load_result("case.h5")
    assert result.info["status"] == status
    assert status in finished.stderr
    assert f"{result.errors['estimate']:.2e}" in finished.stderr
    assert result.functionals["total"] == pytest.approx(SMOOTH_INTEGRAL, rel=0.01)
    assert result.components["level"].max() <= budget.get("max_level", 18)


@pytest.mark.mpi
@pytest.mark.parametrize("goal", ["l2", "total"])
def test_the_set_depends_on_neither_the_ranks_nor_a_restart(goal):
    write(adaptive("quarter_annulus", None, goal, 1e-6))
    alone = sgmpi.solve("case.toml")
    run("run", "case.toml", "--set=scheme.tolerance=1e-4", "--set=checkpoint.keep=true", ranks=2)
    run("run", "case.toml", "--resume", ranks=3)
    result = sgmpi.load_result("case.h5")
    assert np.isnan(result._refinement["start"]).any()
    assert result.components["level"].tolist() == alone.components["level"].tolist()
    assert (result.functionals, result.errors) == (alone.functionals, alone.errors)


def test_a_users_solver_is_asked_for_each_level_once():
    Path("mine.py").write_text(
        "def solve(request):\n"
        "    i, j = request['level']\n"
        "    print(i, j, file=open('calls', 'a'), flush=True)\n"
        "    value = (1 - 4.0**-i) * (1 - 16.0**-j)\n"
        "    return {'functionals': {'total': value}, 'grid': [[value] * 2] * 2}\n"
    )
    for goal in ("total", "l2"):
        tables = adaptive(
            "square", None, goal, 1e-6, solver={"plugin": "mine.py"}, output={"grid": 2}
        )
        Path("calls").write_text("")
        assert sgmpi.solve(tables).functionals["total"] == pytest.approx(1, abs=1e-6)
        calls = Path("calls").read_text().splitlines()
        assert len(calls) == len(set(calls))


@pytest.mark.parametrize(
    ("shape", "exact", "truth"),
    [("quarter_annulus", SMOOTH, SMOOTH_INTEGRAL), ("square", None, TORSION)],
)
@pytest.mark.parametrize("degree", [2, 3])
def test_the_indicator_of_a_sparse_run_is_not_optimistic(shape, exact, truth, degree):
    tables = adaptive(shape, exact, "", 0, discretization={"degree": degree}) | {
        "scheme": {"level": 7}
    }
    result = sgmpi.solve(tables)
    assert result.indicators["total"] > 0.3 * abs(result.functionals["total"] - truth)
    assert "error indicator" in run("run", write(tables)).stdout


def test_weights_make_the_sparse_scheme_anisotropic():
    result = sgmpi.solve(config(scheme={"level": 6, "weights": [2, 1]}))
    assert result.components["level"].max(0).tolist() == [3, 6]
