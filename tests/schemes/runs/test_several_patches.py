"""Everything around the solver, on several patches."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from launching import sgmpi as run
from pieces import box, flipped, shuffled_pieces
from problems import TOTAL, config, flux, full, point, several, table, wobbly, write

import sgmpi
from sgmpi import api
from sgmpi.config.loading import load
from sgmpi.model import case
from sgmpi.parallel.manager import Supervision

EXACT = {"exact": "exp(x)*sin(y)"}
DISK = config("disk", 2, problem=EXACT, functional=[TOTAL, point("u", 0.7, 0.1), flux("q", [2, 2])])


def pieces(d):
    return shuffled_pieces(wobbly(d), [[0.7], [0.5]], np.random.default_rng(1))


@pytest.mark.parametrize(
    "scheme",
    [
        full(3),
        {"level": 4, "min_level": 2},
        {"level": 4, "min_level": 3, "weights": [1, 1, 2]},
        {"type": "explicit", "levels": [[3, 3, 4], [4, 3, 3]]},
        {"type": "adaptive", "goal": "total", "tolerance": 1e-5},
    ],
)
def test_every_scheme_on_three_colours(scheme):
    result = sgmpi.solve(config("disk", scheme=scheme))
    assert result.components["level"].shape[1] == 3
    assert result.functionals["total"] == pytest.approx(np.pi / 8, abs=1e-5)


@pytest.mark.parametrize(
    ("study", "name"),
    [
        ({"sparse_levels": [1, 3], "full_levels": [1, 3]}, "errors"),
        ({"type": "grading", "sparse_levels": [1, 3], "gradings": [1, 2]}, "errors"),
        ({"type": "cost", "sparse_levels": [1, 3], "full_levels": [1, 3]}, "errors"),
    ],
)
@pytest.mark.parametrize("problem", [EXACT, {"source": 1}])
def test_studies(problem, study, name):
    reference = {} if "exact" in problem else {"reference": {"type": "full", "level": 4}}
    path = write(config("disk", problem=problem, scheme={}, study=study | reference))
    errors = api.study_with(
        Supervision(None), api.Invocation(path, Path("s.h5"), None, False)
    ).tables[name]
    assert errors["l2"][errors["level"] == 3].max() < errors["l2"][errors["level"] == 1].max() / 2


def test_a_study_of_optimal_sets():
    study = {"type": "optimal_sets", "box": 2, "budget": 2000}
    path = write(config("disk", problem=EXACT, scheme={}, study=study))
    tables = api.study_with(
        Supervision(None), api.Invocation(path, Path("s.h5"), None, False)
    ).tables
    assert 27 in [len(next(iter(each.values()))) for each in tables.values()]


@pytest.mark.parametrize("output", [{}, {"grid": 4, "coefficients": True}])
def test_resuming_gives_the_same_file(output):
    tables = DISK | {"checkpoint": {"keep": True}, "output": output}
    first = sgmpi.solve(tables, output="r.h5")
    assert np.isnan(sgmpi.solve(tables, output="r.h5", resume=True).components["start"]).all()
    again = sgmpi.load_result("r.h5")
    assert (again.functionals, again.errors) == (first.functionals, first.errors)
    np.testing.assert_equal(again.grid, first.grid)
    np.testing.assert_equal(again._sketch, first._sketch)
    assert output or first._sketch.shape[:2] == (5, 1)


@pytest.mark.parametrize(
    "change",
    [
        {"parameters": {"k": 2}},
        {"region": [{"patches": [2], "diffusion": "2*k"}]},
        {"point_source": [{"at": [0, 0]}]},
        {"geometry": {"name": "disk", "scale": 2}},
        {"functional": [TOTAL | {"patches": [1]}]},
        {"functional": [TOTAL | {"quantity": "du_dx"}]},
    ],
)
def test_new_keys_keep_checkpoints_apart(change):
    tables = config("disk", 0, parameters={"k": 1}, region=[{"patches": [1], "diffusion": "2*k"}])
    sgmpi.solve(tables | {"checkpoint": {"keep": True}}, output="r.h5")
    result = sgmpi.solve(tables | change, output="r.h5", resume=True)
    assert not np.isnan(result.components["start"]).any()


def test_the_plan_counts_the_unknowns_of_the_run():
    printed = run("plan", write(DISK)).stdout
    assert str(sgmpi.solve(DISK).components["dofs"].sum()) in printed.replace(",", "")


@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
def test_the_grid_and_evaluate_from_the_file(basis):
    tables = {"output": {"grid": [3, 4], "coefficients": True}, "discretization": {"basis": basis}}
    sgmpi.solve(DISK | tables | {"scheme": {"level": 4, "min_level": 3}}, output="r.h5")
    result = sgmpi.load_result("r.h5")
    points, u = result.grid["points"], result.grid["solution"]
    assert points.shape == (5, 3, 4, 2)
    assert u == pytest.approx(np.exp(points[..., 0]) * np.sin(points[..., 1]), abs=1e-4)
    assert result.evaluate(points) == pytest.approx(u, abs=1e-9)


@pytest.mark.parametrize(
    "patches", [pieces(2), pieces(3), [flipped(wobbly(3), 0)]], ids=["2D", "3D", "left-handed"]
)
def test_vtk_finds_positive_cells(patches):
    from vtkmodules import vtkIOXML
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    tables = config(geometry=several(*patches), problem=EXACT, scheme=full(2))
    sgmpi.solve(tables | {"output": {"grid": 9, "vtk": True}}, output="r.h5")
    one = len(patches) == 1
    reader = vtkIOXML.vtkXMLStructuredGridReader() if one else vtkIOXML.vtkXMLMultiBlockDataReader()
    reader.SetFileName("r.vts" if one else "r.vtm")
    sizes = vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    read, total = sizes.GetOutputDataObject(0), 0
    for block in [read] if one else map(read.GetBlock, range(len(patches))):
        cells = block.GetCellData().GetArray(("Area", "Volume")[patches[0].dimension - 2])
        assert vtk_to_numpy(cells).min() > 0
        total += vtk_to_numpy(cells).sum()
        x, y, _ = vtk_to_numpy(block.GetPoints().GetData()).T
        u = vtk_to_numpy(block.GetPointData().GetArray("solution"))
        assert u == pytest.approx(np.exp(x) * np.sin(y), abs=1e-3)
    assert total == pytest.approx(case.build(*load(tables)).domain.measure, rel=0.01)


def test_an_own_solver_gets_the_patches_and_returns_a_grid_for_each():
    Path("mine.py").write_text(
        "import json, numpy\n"
        "def solve(request):\n"
        "    with open('request.json', 'w') as file:\n"
        "        json.dump(request, file)\n"
        "    grid = numpy.arange(5)[:, None, None] * numpy.ones(request['grid'])\n"
        "    return {'functionals': {'total': sum(request['level'])}, 'grid': grid}\n"
    )
    result = sgmpi.solve(config("disk", 1, solver={"plugin": "mine.py"}, output={"grid": [2, 3]}))
    geometry = json.loads(Path("request.json").read_text())["geometry"]
    assert (len(geometry["patches"]), len(geometry["interfaces"])) == (5, 8)
    assert result.functionals == {"total": 3}
    assert result.grid["solution"][:, 1, 2].tolist() == [0, 1, 2, 3, 4]


@pytest.mark.petsc
def test_gamg():
    result = sgmpi.solve(DISK | {"solver": {"petsc_options": "-pc_type gamg"}})
    assert set(result.components["method"]) == {"cg+gamg"}
    assert result.functionals == pytest.approx(sgmpi.solve(DISK).functionals, abs=1e-8)


@pytest.mark.parametrize(("kernels", "direct"), [("", False), ("", True), ("numpy", False)])
@pytest.mark.parametrize("d", [2, 3])
def test_the_embedded_solver_and_the_numpy_kernels(d, kernels, direct, monkeypatch):
    tables, level = config(geometry=several(*pieces(d)), problem=EXACT), (2, 0, 1)[:d]
    expected = case.build(*load(tables)).solver.solve(level)[1]
    monkeypatch.setenv("SGMPI_KERNELS", kernels)
    solver = case.build(*load(tables)).solver
    embedded = replace(solver.linear_solver, backend="scipy", direct=direct)
    outcome, field = replace(solver, linear_solver=embedded).solve(level)
    assert outcome.method == ("direct" if direct else "cg")
    assert field == pytest.approx(expected, abs=1e-7)


@pytest.mark.mpi
def test_three_ranks_give_the_same_bits_as_one():
    path = write(DISK | {"output": {"grid": 7}, "region": [{"patches": [1], "reaction": "2 + x"}]})
    run("run", path, ranks=3)
    alone, three = sgmpi.solve(path), sgmpi.load_result("case.h5")
    assert set(three.components["rank"]) == {0, 1, 2}
    assert three.functionals == alone.functionals
    assert three.errors == pytest.approx(alone.errors, rel=1e-9)
    assert three.grid["solution"] == pytest.approx(alone.grid["solution"], abs=1e-12)


def test_a_list_of_patches_and_a_splinepy_multipatch():
    import splinepy

    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1.0]])
    splines = [splinepy.Bezier([1, 1], np.add(corners, [n, 0])) for n in (0, 1)]
    tables = [table(box((n, 0), (n + 1, 1))) for n in (0, 1)]
    for geometry in (tables, splines, splinepy.Multipatch(splines)):
        result = sgmpi.solve(
            config(geometry=geometry, problem={"source": "2*x*(2 - x) + 2*y*(1 - y)"})
        )
        assert result.functionals["total"] == pytest.approx(2 / 9)


def test_one_patch_can_be_a_multiblock_file_too():
    from vtkmodules.vtkIOXML import vtkXMLMultiBlockDataReader

    sgmpi.solve(config(level=1, output={"grid": 3, "vtk": "one.vtm"}), output="r.h5")
    reader = vtkXMLMultiBlockDataReader()
    reader.SetFileName("one.vtm")
    reader.Update()
    assert reader.GetOutput().GetNumberOfPoints() == 9
