"""Files that mean something else to the program that wrote them than they might to us."""

import json
from pathlib import Path

import numpy as np
import pytest
from problems import REFERENCE, needs_reference

import sgmpi
from sgmpi import InputError
from sgmpi.base import limits
from sgmpi.cli.geometry import describe
from sgmpi.cli.points import from_file
from sgmpi.config.formulas import Formulas
from sgmpi.geometry.formats.files import read_part
from sgmpi.model.geometry_table import build, config_of

TRUST = REFERENCE / "trust"
# The unit square. Its edges along x descend, and its inner control points are at x = 0.25.
SQUARE = """MFEM NURBS mesh v1.0
dimension 2 elements 1  1 3 1 0 2 3
boundary {boundary}
edges 4  0 1 0  0 3 2  1 1 3  1 0 2
vertices 4
knotvectors 2  1 3 0 0 {knot} 1 1  1 2 0 0 1 1
unitweights FiniteElementSpace FiniteElementCollection: NURBS1 VDim: 2 Ordering: 1
1 0  0 0  1 1  0 1  0.25 0  0.25 1
"""
BOTTOM_AND_TOP = "2  1 1 1 0  7 1 2 3"


def square(knot=0.5, boundary=BOTTOM_AND_TOP):
    path = Path("square.mesh")
    path.write_text(SQUARE.format(knot=knot, boundary=boundary))
    return path


def mean_of_y(geometry, sides):
    mean = {"name": "y", "type": "mean", "sides": sides}
    tables = {"problem": {"exact": "y"}, "scheme": {"level": 1}, "functional": [mean]}
    return sgmpi.solve({"geometry": geometry} | tables).functionals["y"]


@pytest.mark.parametrize(
    ("version", "knot"), [(None, 0.75), ("4.8", 0.75), ("4.9", 0.25), ("4.10.1", 0.25)]
)
def test_knots_on_descending_edges(version, knot, caplog):
    (patch,) = read_part(square(0.75), version).patches
    assert patch.bases[0].breaks.tolist() == [0, knot, 1]
    assert ("mfem_version" in caplog.text) == (version is None)


def test_symmetric_knots_need_no_version(caplog):
    read_part(square())
    assert not caplog.text


@pytest.mark.parametrize(
    ("boundary", "sides", "mean", "warns"),
    [
        (BOTTOM_AND_TOP, ["attribute 1"], 0, False),
        (BOTTOM_AND_TOP, ["attribute 7"], 1, False),
        (BOTTOM_AND_TOP, [1], 0.5, True),
        (BOTTOM_AND_TOP, [[1, 1]], 0.5, False),
        (BOTTOM_AND_TOP, [4], 1, False),
        ("0", ["attribute 1"], 0.5, False),
        ("0", [1, 3], 0.25, True),
        ("0", [1, 2, 3, 4], 0.5, False),
    ],
)
def test_attributes_are_names(boundary, sides, mean, warns, caplog):
    geometry = {"file": square(boundary=boundary), "split": [{"direction": 1, "at": 0.5}]}
    assert mean_of_y(geometry, sides) == pytest.approx(mean, abs=1e-8)
    assert ('Write "attribute 1"' in caplog.text) == warns


def test_attributes_are_shown():
    assert describe(build(config_of(square()), Formulas({}))).split()[-4:] == [
        "attribute",
        "7",
        "[1,",
        "4]",
    ]
    with pytest.raises(InputError, match='"attribute 7"'):
        mean_of_y({"file": square()}, [7])


def test_boundaries_of_a_splinepy_multipatch(caplog):
    import splinepy

    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    both = splinepy.Multipatch([splinepy.Bezier([1, 1], corners + k) for k in ([0, 0], [1, 0])])
    both.boundary_from_function(lambda x: x[:, 1] > 0.99, boundary_id=2)
    assert mean_of_y(both, ["attribute 2"]) == pytest.approx(1)
    assert "attribute" not in caplog.text
    assert mean_of_y(both, [2]) == pytest.approx(0, abs=1e-8)
    assert 'Write "attribute 2"' in caplog.text


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"geometry": {"file": "a.mesh", "mfem_version": "new"}}, "such as"),
        ({"geometry": {"file": "a.mesh", "mfem_version": 4.10}}, "expected text"),
        ({"geometry": {"name": "square", "mfem_version": "4.9"}}, "only to a file"),
        ({"geometry": {"split": [{"direction": 1, "at": 0.5}] * (limits.SPLITS + 1)}}, "limit"),
        ({"functional": [{"name": "a"}] * (limits.FUNCTIONALS + 1)}, "functional.*limit"),
    ],
)
def test_refusals(tables, cause):
    with pytest.raises(InputError, match=cause):
        sgmpi.solve({"geometry": {"name": "square"}} | tables)


@needs_reference
@pytest.mark.parametrize("name", ["attributes", "no_boundary", "reversed_knots"])
def test_reference_meshes_get_their_warning(name, caplog):
    sgmpi.solve(TRUST / f"mfem_{name}.toml")
    assert json.loads((TRUST / f"mfem_{name}.json").read_text())["warning"] in caplog.text


@needs_reference
def test_reference_files(caplog):
    mesh = TRUST / "files" / "quarter_edges_saved.mesh"
    Path("new.toml").write_text(f'[geometry]\nfile = "{mesh}"\nmfem_version = "4.10"')
    assert build(config_of(Path("new.toml")), Formulas({})).measure == pytest.approx(0.75 * np.pi)
    (boundary,) = build(
        config_of(TRUST / "files" / "plus_after_matrix.xml"), Formulas({})
    ).boundaries
    assert len(boundary.facets) == 12
    for name in ("points.csv", "points_quoted.csv"):
        assert from_file(TRUST / "files" / name, 2).tolist() == [[41.5, 0.25], [32.25, 31.5]]
    assert not caplog.text
