import json
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import sgmpi as run
from problems import TOTAL, config, geopdes_text, sector, table, wobbly, write

import sgmpi
from sgmpi.parallel.startup import THREAD_VARIABLES

EXACT = "sin(x)*exp(y)"
NAMES = ["a/b", ".", "..", '<"&é 温度>', "100% $x$"]


def test_files_dicts_and_objects_give_the_same_numbers():
    tables = config(problem={"source": "x"}, discretization={"degree": [2, 3]})
    objects = sgmpi.Config(
        geometry=sgmpi.Geometry(name="quarter_annulus"),
        problem=sgmpi.Problem(source=lambda x, y: x),
        discretization=sgmpi.Discretization(degree=np.array([2, 3])),
        scheme=sgmpi.Scheme(level=1),
        functional=[sgmpi.Functional(name="total")],
    )
    expected = sgmpi.solve(tables).functionals
    assert sgmpi.solve(objects, overrides={"scheme.level": np.int64(3)}).functionals == expected
    assert not list(Path().iterdir())
    assert sgmpi.solve(write(tables)).functionals == expected


def test_functions_are_differentiated_numerically():
    boundary = [{"sides": [2], "type": "robin", "coefficient": 1}]
    formulas = sgmpi.solve(
        config(problem={"exact": EXACT, "diffusion": "1 + x*x"}, boundary=boundary)
    )
    functions = {"exact": lambda x, y: np.sin(x) * np.exp(y), "diffusion": lambda x, y: 1 + x * x}
    result = sgmpi.solve(config(problem=functions, boundary=boundary))
    assert result.functionals == pytest.approx(formulas.functionals, rel=1e-9)
    assert result.errors == pytest.approx(formulas.errors, rel=1e-6)
    with pytest.raises(sgmpi.InputError, match=r"problem\.source: the function must map 2 arrays"):
        sgmpi.solve(config(problem={"source": lambda x: x}))


def as_splinepy(patch):
    import splinepy

    return splinepy.NURBS(
        degrees=[basis.degree for basis in patch.bases],
        knot_vectors=[basis.knots for basis in patch.bases],
        control_points=np.array([x.ravel("F") for x in patch.control_points]).T,
        weights=patch.net[-1].ravel("F")[:, None],
    )


def as_geomdl(patch):
    from geomdl import NURBS

    shape = NURBS.Surface() if patch.dimension == 2 else NURBS.Volume()
    shape.degree = [basis.degree for basis in patch.bases]
    net = (
        np.insert(patch.net, 2, 0, 0).transpose(1, 2, 0)
        if patch.dimension == 2
        else patch.net.transpose(3, 1, 2, 0)
    )
    shape.set_ctrlpts(net.reshape(-1, 4).tolist(), *patch.net.shape[1:])
    shape.knotvector = [basis.knots.tolist() for basis in patch.bases]
    return shape


@pytest.mark.parametrize("d", [2, 3])
def test_geometry_objects_are_the_maps_that_their_own_libraries_evaluate(d):
    spline, shape, xi = as_splinepy(wobbly(d)), as_geomdl(wobbly(d)), [0.25, 0.5, 0.75][:d]
    for geometry, point in ((spline, spline.evaluate([xi])[0]), (shape, shape.evaluate_single(xi))):
        grid = sgmpi.solve(config(geometry=geometry, level=0, output={"grid": 5})).grid
        assert grid["points"][(1, 2, 3)[:d]] == pytest.approx(point[:d])


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("basis", ["bspline", "nurbs"])
def test_a_stored_result_is_evaluated_anywhere(d, basis):
    points = wobbly(d).at_points(np.random.default_rng(0).random((d, 120))).x.T
    tables = config(
        geometry=table(wobbly(d)),
        scheme={"level": 6, "min_level": 3},
        problem={"exact": EXACT},
        discretization={"basis": basis},
        functional=[{"name": "probe", "type": "point", "at": points[0]}],
        output={"coefficients": True},
    )
    sgmpi.solve(tables, output="r.h5")
    result, (x, y) = sgmpi.load_result("r.h5"), points.T[:2]
    assert result.evaluate(points[0]) == pytest.approx(result.functionals["probe"], abs=1e-13)
    assert result.evaluate(points.reshape(3, 40, d)).ravel() == pytest.approx(
        np.sin(x) * np.exp(y), abs=1e-5
    )
    gradient = np.array([np.cos(x) * np.exp(y), np.sin(x) * np.exp(y), 0 * x][:d]).T
    assert result.gradient(points) == pytest.approx(gradient, abs=1e-3)
    with pytest.raises(sgmpi.InputError, match="outside"):
        result.evaluate([5] * d)


def test_evaluating_without_coefficients_says_how_to_get_them():
    with pytest.raises(sgmpi.InputError, match=r"output\.coefficients"):
        sgmpi.solve(config()).evaluate([1, 1])


@pytest.mark.parametrize("patch", [wobbly(3), sector()])
def test_vtk_reads_our_file(patch):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLStructuredGridReader

    shape = [4, 6, 5][: patch.dimension]
    tables = config(
        geometry=table(patch),
        scheme={"level": 6, "min_level": 3},
        problem={"exact": EXACT},
        output={"grid": shape, "vtk": True},
    )
    result = sgmpi.solve(tables | {"functional": [TOTAL | {"name": NAMES[3]}]}, output="r.h5")
    reader = vtkXMLStructuredGridReader()
    reader.SetFileName("r.vts")
    reader.Update()
    grid = reader.GetOutput()
    data = {
        name: vtk_to_numpy(grid.GetPointData().GetArray(name))
        for name in ("solution", "gradient", "error")
    }
    x, y, _ = vtk_to_numpy(grid.GetPoints().GetData()).T
    assert grid.GetExtent()[1::2] == tuple(n - 1 for n in [*shape, 1][:3])
    assert x.tolist() == result.grid["points"][..., 0].ravel("F").tolist()
    assert data["solution"] - data["error"] == pytest.approx(np.sin(x) * np.exp(y), abs=1e-14)
    assert np.abs(data["error"]).max() < 1e-4
    assert np.isfinite(data["gradient"]).all()
    regular = np.hypot(x, y) > 0
    assert data["gradient"][regular, 0] == pytest.approx((np.cos(x) * np.exp(y))[regular], abs=2e-3)
    assert grid.GetFieldData().GetArray(NAMES[3]).GetValue(0) == result.functionals[NAMES[3]]


def test_names_stay_plain_text_and_show_prints_the_summary():
    printed = run(
        "run", write(config(functional=[TOTAL | {"name": name} for name in NAMES]))
    ).stdout
    assert list(sgmpi.load_result("case.h5").functionals) == NAMES
    with h5py.File("case.h5") as file:
        assert [type(entry) for entry in file["functionals"].values()] == [h5py.Dataset] * 5
        assert set(NAMES[2:]) <= set(file["functionals"])
    assert run("show", "case.h5").stdout == printed
    assert list(json.loads(run("show", "--json", "case.h5").stdout)["functionals"]) == NAMES


def test_the_geometry_command():
    Path("part.txt").write_text(geopdes_text(sector()))
    text = " ".join(run("geometry", "part.txt", "--plot", "part.png").stdout.split())
    assert "degrees 1, 2" in text
    assert "area 0.7853981634" in text
    assert "side 1 xi1 = 0, centre (0, 0), collapsed" in text
    assert "side 3 xi2 = 0, centre (0.5, 0), length 1 " in text
    assert Path("part.png").stat().st_size


GROUPS = """
from mpi4py import MPI
import sgmpi
from sgmpi.parallel.startup import THREAD_VARIABLES

colour = MPI.COMM_WORLD.rank % 2
comm = MPI.COMM_WORLD.Split(colour)
tables = {
    "geometry": {"name": "square"},
    "problem": {"exact": lambda x, y: (1 + colour) * x * y},
    "scheme": {"level": 3},
    "functional": [{"name": "total"}],
}
try:
    sgmpi.solve(tables, overrides={"scheme.level": -1}, comm=comm)
except sgmpi.InputError:
    result = sgmpi.solve(tables if comm.rank == 0 else None, comm=comm)
found = MPI.COMM_WORLD.gather((result.info["ranks"], round(result.functionals["total"], 8)))
if found:
    print(found)
"""


@pytest.mark.mpi
def test_groups_of_ranks_solve_their_own_problems():
    assert run(program=("-c", GROUPS), ranks=3).stdout.strip() == "[(2, 0.25), (1, 0.5), (2, 0.25)]"


@pytest.mark.petsc
def test_every_blas_has_one_thread_during_a_solve_and_its_own_number_afterwards():
    script = """
import sgmpi, threadpoolctl
def most():
    return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
seen = []
source = lambda x, y: seen.append(most()) or 1 + 0 * x
sgmpi.solve({"geometry": {"name": "square"}, "problem": {"source": source}, "scheme": {"level": 1}})
print(max(seen), most() > 1)
"""
    finished = run(program=("-c", script), env=dict.fromkeys(THREAD_VARIABLES))
    assert finished.stdout.split() == ["1", str(len(os.sched_getaffinity(0)) > 1)]
