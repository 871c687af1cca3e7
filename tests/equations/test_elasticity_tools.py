"""Elasticity with the solvers, ranks, checkpoints, studies and outputs."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from launching import sgmpi as run
from problems import built_in, full, table, write
from solids import (
    PRESSURE,
    TURN,
    asked,
    cantilever,
    elastic,
    lame,
    moved,
    side,
    timoshenko,
    tube,
    tube_values,
    von_mises,
)

import sgmpi
from sgmpi import api
from sgmpi.base.team import Team
from sgmpi.config.loading import load
from sgmpi.model import case
from sgmpi.parallel.manager import Supervision
from sgmpi.plots import overview as run_plots
from sgmpi.plots import style
from sgmpi.plots.cutting import Plane
from sgmpi.plots.samples import sample
from sgmpi.plots.scene import Scene
from sgmpi.plots.subjects import Subject

THICK = {
    "geometry": {"name": "thick_quarter_annulus"},
    "problem": elastic(),
    "boundary": [side("pressure", 1, PRESSURE), side("symmetry", [3, 4, 5, 6])],
    "scheme": full(2),
    "functional": [asked("energy", "integral", "strain_energy")],
}
OBLIQUE = THICK | {"geometry": table(moved(built_in("thick_quarter_annulus"), TURN))}
ENERGY = pytest.approx(tube_values()["energy"], rel=1e-5)


def embedded(tables, level):
    solver = case.build(*load(tables, None)).solver
    solver = replace(solver, linear_solver=replace(solver.linear_solver, backend="scipy"))
    return solver.solve(level, Team())[0]


@pytest.mark.parametrize("kind", ["cg", "direct"])
def test_the_embedded_solver(kind):
    outcome = embedded(OBLIQUE | {"solver": {"type": kind}}, (2, 2, 2))
    assert (outcome.method, outcome.functionals[0]) == (kind, ENERGY)


def test_the_embedded_solver_notices_a_matrix_that_has_lost_its_digits():
    tables, tip = timoshenko(10_000)
    assert embedded(tables, (2, 2)).functionals[0] == pytest.approx(tip, rel=1e-7)


@pytest.mark.petsc
def test_gamg_gets_the_block_size_and_the_rigid_motions():
    options = "-pc_type gamg -ksp_view ascii:view.txt"
    result = sgmpi.solve(OBLIQUE | {"solver": {"petsc_options": options, "fallback": False}})
    assert result.components["method"].tolist() == ["cg+gamg"]
    assert result.functionals["energy"] == ENERGY
    assert all(w in Path("view.txt").read_text() for w in ("bs=3", "bs=6", "near null space"))


@pytest.mark.parametrize(
    "tables", [cantilever(100, scheme=full(4)), tube(0.499, scheme=full(4))], ids=["thin", "rubber"]
)
def test_the_direct_solver_is_chosen_where_cg_is_slow(tables):
    assert sgmpi.solve(tables).components["method"].tolist() == ["direct"]


@pytest.mark.mpi
def test_three_ranks_agree_with_one():
    tables = tube()
    run("run", write(tables), ranks=3)
    found, expected = sgmpi.load_result("case.h5"), sgmpi.solve(tables)
    assert found.functionals == pytest.approx(expected.functionals, rel=1e-9)
    assert found.stress([1, 1]) == pytest.approx(expected.stress([1, 1]), rel=1e-9)


@pytest.mark.parametrize("scheme", [{"level": 3}, {"goal": "mises", "tolerance": 1e-2}])
def test_checkpoints_restore_the_same_numbers_and_only_for_the_same_problem(scheme):
    def solve(**tables):
        tables = tube(scheme=scheme, checkpoint={"keep": True}, **tables)
        result = sgmpi.solve(tables, output="r.h5", resume=True)
        return result, np.isnan(result.components["start"])

    (first, _), (again, restored) = solve(), solve()
    assert restored.all()
    assert again.functionals == first.functionals
    assert (again.stress([1, 1]) == first.stress([1, 1])).all()
    for problem in (elastic("stress"), elastic("strain", young=1), elastic("strain", poisson=0)):
        assert not solve(problem=problem)[1].any()


def test_a_study_finds_the_rates_without_an_exact_solution():
    study = {"full_levels": [2, 4], "sparse_levels": [2, 4], "degrees": [2]}
    result = api.study_with(
        Supervision(None), api.Invocation(write(tube(study=study)), None, {}, False)
    )
    errors, rates = result.tables["errors"], result.tables["rates"]
    assert rates["h1_rate"][rates["scheme"] == "full"] == pytest.approx(2, abs=0.2)
    finest = errors["functional energy"][errors["level"] == 4]
    assert finest == pytest.approx(tube_values()["energy"], rel=1e-4)


def test_probe_prints_displacements_and_stresses():
    sgmpi.solve(THICK | {"scheme": full(3)}, output="r.h5")
    (row,) = csv.DictReader(run("probe", "r.h5", "--at", "1.2,0.7,0.4").stdout.splitlines())
    u, stress = lame([1.2, 0.7, 0.4])
    assert [float(row[f"u{x}"]) for x in "xyz"] == pytest.approx(u, abs=1e-6)
    for pair in ("xx", "yy", "zz", "xy", "yz", "xz"):
        expected = stress["xyz".index(pair[0]), "xyz".index(pair[1])]
        assert float(row[f"stress_{pair}"]) == pytest.approx(expected, abs=0.01)
    assert float(row["von_mises"]) == pytest.approx(von_mises(stress), abs=0.01)


def test_a_material_in_python_leaves_a_file_with_displacements_only():
    problem = elastic("strain", young=lambda x, y: 1000 + 0 * x)
    result = sgmpi.solve(tube(problem=problem, scheme=full(4)), output="r.h5")
    assert result.stress([1, 1]) == pytest.approx(lame([1, 1])[1], abs=0.01)
    finished = run("probe", "r.h5", "--at", "1,1")
    assert finished.stdout.startswith("x,y,ux,uy\n")
    assert "no stresses" in finished.stderr


@pytest.mark.parametrize("tables", [tube(scheme=full(3)), THICK | {"scheme": full(3)}])
def test_vtk_reads_a_vector_and_a_tensor(tables):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLStructuredGridReader

    sgmpi.solve(tables | {"output": {"grid": 5, "vtk": "r.vts"}})
    reader = vtkXMLStructuredGridReader()
    reader.SetFileName("r.vts")
    reader.Update()
    data = reader.GetOutput().GetPointData()
    u, stress = lame(vtk_to_numpy(reader.GetOutput().GetPoints().GetData()))
    assert (data.GetVectors().GetName(), data.GetTensors().GetName()) == ("displacement", "stress")
    assert vtk_to_numpy(data.GetVectors()) == pytest.approx(u, abs=1e-6)
    assert vtk_to_numpy(data.GetTensors()) == pytest.approx(stress.reshape(-1, 9), abs=0.05)
    assert vtk_to_numpy(data.GetScalars()) == pytest.approx(von_mises(stress), abs=0.05)


def drawn(tables):
    figure = run_plots.draw(sgmpi.solve(tables), alone=True)
    style.save(lambda: figure, Path("figure.png"), Path("none"))
    return figure.axes[0]


@pytest.mark.parametrize("output", [{}, {"coefficients": False}])
def test_the_picture_is_von_mises_stress_on_the_deformed_shape(output):
    axes = drawn(tube(scheme=full(4), output=output))
    u, stress = lame([[2, 0], [1, 0]])
    factor, bar = float(axes.get_title().rpartition("× ")[2]), axes.child_axes[0]
    assert bar.get_ylabel() == "von Mises stress"
    assert bar.get_ylim() == pytest.approx(von_mises(stress), rel=0.01)
    outline = np.linalg.norm(np.vstack(axes.collections[0].get_segments()), axis=1)
    assert [outline.max(), outline.min()] == pytest.approx([2, 1] + factor * u[:, 0], rel=1e-4)


def test_a_slender_beam_fills_its_picture():
    axes = drawn(cantilever(100))
    assert "y stretched" in axes.get_title()
    assert axes.bbox.width > axes.get_figure().figure.bbox.width / 2


def test_a_singular_peak_does_not_take_all_the_colours():
    """Beam theory has 24 at the root."""
    axes = drawn(cantilever(scheme={"goal": "tip", "tolerance": 1e-6}))
    assert "off the scale" in axes.get_title()
    assert axes.child_axes[0].get_ylim()[1] == pytest.approx(24, rel=0.2)


def test_a_cut_is_made_in_the_undeformed_body():
    picture, faces = Scene.of(sample(sgmpi.solve(THICK), Subject("stress"))).cut(
        Plane.parse("x=1.2"), 100
    )
    outwards, u = picture.data[faces == -2][:, 0], picture.data[faces == -2][:, 3:6]
    x = (1 + outwards) * u[:, 0] / np.linalg.norm(u, axis=1)
    assert x == pytest.approx(1.2, abs=1e-3)
