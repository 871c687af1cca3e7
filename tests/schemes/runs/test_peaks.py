"""Maxima and minima, and the principal stresses."""

import numpy as np
import pytest
from launching import sgmpi as run
from problems import config, full, write

import sgmpi

BOTH = [{"name": "top/most", "type": "max"}, {"name": "least", "type": "min"}]


def peak(quantity=None, kind="max", **keys):
    named = {"quantity": quantity} if quantity else {}
    return {"name": quantity or "peak", "type": kind} | named | keys


def plate(shapes, functionals, scheme, boundary):
    return {
        "geometry": {"shape": shapes},
        "problem": {"equation": "elasticity", "young": 1000, "poisson": 0.3, "plane": "stress"},
        "boundary": boundary,
        "functional": functionals,
        "scheme": scheme,
    }


@pytest.mark.parametrize("name", ["square", "cube"])
@pytest.mark.parametrize("scheme", [full(1), {"level": 2}])
def test_a_quadratic_has_its_exact_extrema(name, scheme):
    d = 2 + (name == "cube")
    exact = "1 - (x - 0.3)**2 - 2*(y - 0.6)**2 + (x - 0.3)*(y - 0.6)" + " - (z - 0.2)**2" * (d - 2)
    functionals = [*BOTH, peak(where="x > 1 - 1e-9")]
    tables = config(name, problem={"exact": exact}, scheme=scheme, functional=functionals)
    sgmpi.solve(tables | {"solver": {"type": "direct"}}, output="r.h5")
    result = sgmpi.load_result("r.h5")
    expected = {"top/most": 1, "least": -0.63 - 0.64 * (d - 2), "peak": 0.57125}
    assert result.functionals == pytest.approx(expected, abs=1e-11)
    assert result.locations["top/most"] == pytest.approx([0.3, 0.6, 0.2][:d], abs=1e-5)
    assert result.locations["least"] == pytest.approx([1, 0, 1][:d])
    assert result.locations["peak"] == pytest.approx([1, 0.775, 0.2][:d], abs=1e-5)


@pytest.mark.parametrize("budget", [2**20, 2**12])
def test_a_sparse_grid_is_searched_as_a_sum(budget, monkeypatch):
    monkeypatch.setattr("sgmpi.iga.fields.extrema._POINTS", budget)
    tables = config(level=5, functional=[peak()], output={"coefficients": True, "grid": 300})
    result = sgmpi.solve(tables)
    value = result.functionals["peak"]
    assert result.evaluate(result.locations["peak"]) == pytest.approx(value, rel=1e-12)
    assert 0 <= value - result.grid["solution"].max() < 1e-5


def test_a_gradient_counts_on_both_sides_of_an_interface():
    shapes = [{"name": n, "rectangle": [[x, 0], [x + 1, 1]]} for x, n in enumerate("ab")]
    result = sgmpi.solve(
        {
            "geometry": {"shape": shapes},
            "region": [{"subdomains": ["b"], "diffusion": 4}],
            "boundary": [
                {"where": "x < 1e-9 or x > 2 - 1e-9", "value": "x*5/2"},
                {"rest": True, "type": "neumann"},
            ],
            "functional": [peak("du_dx"), peak("du_dx", name="b", subdomains=["b"])],
            "scheme": {"goal": ["du_dx", "b"], "relative_tolerance": 1e-6},
        }
    )
    assert result.info["status"] == "done"
    assert result.functionals == pytest.approx({"du_dx": 4, "b": 1}, rel=1e-6)


def test_auto_finds_the_higher_of_two_close_rivals():
    exact = (
        "exp(-20*((x - 0.25)**2 + (y - 0.3)**2)) + 1.002*exp(-300*((x - 0.8)**2 + (y - 0.77)**2))"
    )
    scheme = {"goal": "peak", "tolerance": 1e-4}
    result = sgmpi.solve(
        config("square", problem={"exact": exact}, scheme=scheme, functional=[peak()])
    )
    assert result.functionals["peak"] == pytest.approx(1.002 + np.exp(-10.468), abs=1e-4)
    assert result.locations["peak"] == pytest.approx([0.8, 0.77], abs=1e-3)


def test_the_principal_stresses_of_a_pipe_under_pressure():
    """Lamé: at the bore, the hoop stress is 5/3 and the radial one −1."""
    functionals = [peak("principal_1"), peak("principal_3", "min"), peak("tresca")]
    functionals.append(peak("principal_2", "point", at=[0.6, 0.8]))
    boundary = [
        {"where": "x < 1e-9 or y < 1e-9", "type": "symmetry"},
        {"where": "x**2 + y**2 < 1 + 1e-6", "type": "pressure", "value": 1},
    ]
    scheme = {"goal": ["principal_1", "principal_3", "tresca"], "tolerance": 1e-4}
    tables = plate([], functionals, scheme, boundary)
    tables["problem"]["plane"] = "strain"
    tables |= {"geometry": {"name": "quarter_annulus"}, "output": {"coefficients": True}}
    result = sgmpi.solve(tables)
    assert list(result.functionals.values()) == pytest.approx([5 / 3, -1, 8 / 3, 0.2], abs=1e-4)
    assert result.principal_stresses([[0.6, 0.8]])[0] == pytest.approx([5 / 3, 0.2, -1], abs=1e-4)
    assert result.tresca([0.6, 0.8]) == pytest.approx(8 / 3, abs=1e-4)


CLAMPED = [{"where": "x < 1e-9"}, {"where": "x > 2 - 1e-9", "type": "traction", "value": [1, 0]}]
BAR = [{"rectangle": [[0, 0], [2, 1]]}]


def test_an_infinite_peak_is_not_believed_at_a_loose_tolerance():
    scheme = {"goal": "von_mises", "relative_tolerance": 0.3}
    result = sgmpi.solve(plate(BAR, [peak("von_mises")], scheme, CLAMPED))
    assert result.info["status"] == "unbounded"
    assert "towards (0, " in result.info["warnings"][-1] and "fillet" in result.info["warnings"][-1]


@pytest.mark.parametrize(("kind", "status"), [("min", "unbounded"), ("max", "done")])
def test_a_singularity_counts_only_with_its_own_sign(kind, status):
    corner = {"polygon": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]}
    scheme = {"goal": "du_dx", "relative_tolerance": 1e-3}
    tables = config(geometry={"shape": [corner]}, functional=[peak("du_dx", kind)], scheme=scheme)
    assert sgmpi.solve(tables).info["status"] == status


def test_a_fixed_scheme_warns_only_of_the_infinite_peak():
    functionals = [
        peak("tresca"),
        peak("von_mises", "min"),
        peak("stress_xx", where="x > 2 - 1e-9"),
    ]
    warnings = sgmpi.solve(plate(BAR, functionals, full(1), CLAMPED)).info["warnings"]
    assert [each.split()[0] for each in warnings if "infinite" in each] == ["tresca"]


@pytest.mark.parametrize("key", [{"weight": "x"}, {"at": [0, 0]}])
def test_keys_of_other_types_are_refused(key):
    with pytest.raises(sgmpi.InputError, match="does not apply to the type 'max'"):
        sgmpi.solve(config(functional=[peak(**key)]))


@pytest.mark.mpi
def test_a_team_finds_the_same_peak():
    tables = config(scheme={"goal": "peak", "tolerance": 1e-6}, functional=[peak()])
    expected = sgmpi.solve(tables)
    finished = run("run", write(tables | {"parallel": {"ranks_per_component": 2}}), ranks=2)
    result = sgmpi.load_result("case.h5")
    assert result.components["team"].max() == 2 and " at (" in finished.stdout
    assert result.functionals == pytest.approx(expected.functionals, abs=1e-7)
    assert result.locations["peak"] == pytest.approx(expected.locations["peak"], abs=1e-3)
