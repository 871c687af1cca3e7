"""Temperatures, modes and bodies of revolution, from Python, in files and in the commands."""

import csv
import json
import math
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import ROOT
from launching import sgmpi as run
from problems import write

import sgmpi

FORMAT_3 = ROOT / "tests" / "fixtures" / "format_3"
HEATED, MODES = FORMAT_3 / "heated.h5", FORMAT_3 / "modes.h5"
# A free plate that is heated evenly, by 3, grows from its middle and has no stress.
WARM = {
    "geometry": {"name": "square"},
    "problem": {
        "equation": "elasticity", "plane": "stress", "young": 1000, "poisson": 0,
        "expansion": 0.01, "temperature": 3,
    },
    "scheme": {"type": "full", "level": 0},
}  # fmt: skip
# With ν = 0 and uy held at its sides, a strip's lowest modes are those of a rod.
ROD = {
    "geometry": {"name": "square", "size": [1, 0.1]},
    "problem": {
        "equation": "elasticity", "plane": "stress", "young": 4, "poisson": 0,
        "density": 1, "modes": 2,
    },
    "boundary": [{"sides": [1]}, {"sides": [3, 4], "type": "symmetry"}],
    "discretization": {"degree": 6},
    "scheme": {"type": "full", "level": 2},
}  # fmt: skip


def heated(x, y):
    """The displacement of the free cylinder. Its mean along the axis is 0."""
    return 0.01 * np.array([x * y, (y * y - x * x) / 2 + 1 / 12])


def printed(*words):
    return run(*words).stdout


def probed(text):
    (row,) = csv.DictReader(text.splitlines())
    return {name: float(cell) for name, cell in row.items()}


def test_a_temperature_in_format_3():
    result, points = sgmpi.load_result(HEATED), np.array([[0, 0.25], [0.5, 0.75]])
    assert result.evaluate(points) == pytest.approx(heated(*points.T).T, abs=1e-9)
    assert result.gradient(points[1]) == pytest.approx(np.array([[7.5, 5], [-5, 7.5]]) / 1000)
    assert result.temperature(points) == pytest.approx([0.25, 0.75])
    assert result.stress(points) == pytest.approx(np.zeros((2, 3, 3)), abs=1e-7)
    x, y = np.moveaxis(result.grid["points"], -1, 0)
    assert result.grid["temperature"] == pytest.approx(y)
    assert np.moveaxis(result.grid["solution"], -1, 0) == pytest.approx(heated(x, y), abs=1e-9)


def test_modes_in_format_3():
    result = sgmpi.load_result(MODES)
    assert result.modes["eigenvalue"] == pytest.approx(np.pi**2 * np.array([1.25, 2]), rel=1e-5)
    x, y = np.moveaxis(result.grid["points"], -1, 0)
    for mode in (1, 2):
        shape = np.abs(2**0.5 * np.sin(mode * np.pi * x / 2) * np.sin(np.pi * y))
        assert np.abs(result.grid[f"mode_{mode}"]) == pytest.approx(shape, abs=2e-3)
        found = result.evaluate(result.grid["points"], mode=mode)
        assert found == pytest.approx(result.grid[f"mode_{mode}"], abs=1e-9)
    assert abs(result.gradient([0, 0.5], mode=2)[0]) == pytest.approx(2**0.5 * np.pi, rel=1e-2)


@pytest.mark.parametrize(
    ("problem", "version"),
    [
        ({"source": 1}, 1),
        ({"source": 1, "axisymmetric": True}, 3),
        (WARM["problem"], 3),
        ({"modes": 1}, 3),
    ],
)
def test_only_what_an_older_release_would_misread_has_format_3(problem, version):
    sgmpi.solve(WARM | {"problem": problem}, output="r.h5")
    with h5py.File("r.h5") as file:
        assert file.attrs["format_version"] == version


def test_the_stress_of_a_mode():
    sgmpi.solve(ROD, output="r.h5")
    result, amplitude = sgmpi.load_result("r.h5"), 20**0.5
    for mode, wavenumber in ((1, np.pi / 2), (2, 3 * np.pi / 2)):
        assert np.abs(result.evaluate([1, 0], mode=mode)) == pytest.approx([amplitude, 0], abs=1e-3)
        stress = pytest.approx(4 * amplitude * wavenumber, rel=1e-3)
        assert result.von_mises([0, 0], mode=mode) == stress
        assert result.tresca([0, 0], mode=mode) == stress
        assert probed(printed("probe", "r.h5", "--at", "0,0", "--mode", mode))["tresca"] == stress
    row = probed(printed("probe", "r.h5", "--at", f"{1 / 3},0"))
    assert list(row)[2:] == ["mode_1_ux", "mode_1_uy", "mode_2_ux", "mode_2_uy"]
    sizes = np.abs([row["mode_1_ux"], row["mode_2_ux"]])
    assert sizes == pytest.approx([amplitude / 2, amplitude], rel=1e-3)


@pytest.mark.parametrize(
    ("file", "mode", "cause"),
    [
        (MODES, None, "mode is missing: this result holds the modes 1 to 2"),
        (MODES, 0, "no mode 0"),
        (MODES, 3, "no mode 3"),
        (MODES, 1.5, "no mode 1.5"),
        (HEATED, 1, "has no modes"),
    ],
)
def test_a_wrong_mode_is_refused(file, mode, cause):
    with pytest.raises(sgmpi.InputError, match=cause):
        sgmpi.load_result(file).evaluate([0.5, 0.5], mode=mode)


@pytest.mark.parametrize("key", ["temperature", "expansion"])
def test_a_file_names_the_function_for_which_it_has_no_stresses(key):
    function = {f"problem.{key}": lambda x, y: WARM["problem"][key] + 0 * x}
    result = sgmpi.solve(WARM, overrides=function, output="r.h5")
    assert (result.temperature([1, 1]), result.von_mises([1, 1])) == pytest.approx((3, 0), abs=1e-7)
    again = sgmpi.load_result("r.h5")
    assert again.evaluate([1, 1]) == pytest.approx([0.015, 0.015])
    for method in (again.stress, again.temperature):
        with pytest.raises(sgmpi.InputError, match=f"{key} was a Python function"):
            method([1, 1])


def test_a_density_in_python_does_not_cost_a_file_its_stresses():
    result = sgmpi.solve(ROD, overrides={"problem.density": lambda x, y: 1 + x}, output="r.h5")
    again = sgmpi.load_result("r.h5")
    assert again.von_mises([0, 0], mode=1) == result.von_mises([0, 0], mode=1) > 0


def test_a_probe_has_the_temperature():
    row = probed(printed("probe", HEATED, "--at", "0.5,0.75"))
    assert [row["ux"], row["uy"], row["temperature"]] == pytest.approx([*heated(0.5, 0.75), 0.75])
    assert "uz" not in row


def test_the_summary_says_what_the_model_is():
    text = printed("show", HEATED)
    assert "about the y-axis" in text
    assert "the body can slide along y" in text
    heading, first, second, *_ = map(str.split, printed("show", MODES).splitlines())
    assert heading == ["modes", "frequency", "eigenvalue"]
    assert list(map(float, second)) == pytest.approx([2, 0.5**0.5, 2 * np.pi**2], rel=1e-5)
    table = json.loads(printed("show", MODES, "--json"))["modes"]
    assert table["frequency"][0] == pytest.approx(float(first[1]))


def test_the_geometry_command_gives_the_ring():
    half_disk = [[0, -1], {"at": [0, 1], "through": [1, 0]}]
    tables = {"geometry": {"shape": [{"polygon": half_disk}]}, "problem": {"axisymmetric": True}}
    facts = json.loads(printed("geometry", write(tables), "--json"))
    assert facts["axisymmetric"]["volume"] == pytest.approx(4 * math.pi / 3, rel=1e-10)
    (on_axis,) = [each["number"] for each in facts["boundaries"] if each["centre"][0] == 0]
    assert facts["axisymmetric"]["axis"] == [on_axis]
    assert "volume of the ring  4.188790205" in printed("geometry", write(tables))


def in_paraview(config):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLStructuredGridReader

    sgmpi.solve(config, overrides={"output.vtk": Path("r.vts").absolute(), "output.grid": 3})
    reader = vtkXMLStructuredGridReader()
    reader.SetFileName("r.vts")
    reader.Update()
    grid = reader.GetOutput()
    return {
        data.GetArrayName(i): vtk_to_numpy(data.GetArray(i))
        for data in (grid.GetPointData(), grid.GetFieldData())
        for i in range(data.GetNumberOfArrays())
    } | {"points": vtk_to_numpy(grid.GetPoints().GetData())}


def test_paraview_gets_the_temperature():
    arrays = in_paraview(FORMAT_3 / "heated.toml")
    x, y, _ = arrays["points"].T
    assert arrays["temperature"] == pytest.approx(y)
    assert arrays["displacement"] == pytest.approx(
        np.column_stack([*heated(x, y), 0 * x]), abs=1e-9
    )
    assert arrays["von_mises"] == pytest.approx(0, abs=1e-7)


def test_paraview_gets_each_mode():
    arrays = in_paraview(ROD)
    for mode, frequency in ((1, 0.5), (2, 1.5)):
        rod = 20**0.5 * np.sin(np.pi * frequency * arrays["points"] * [1, 0, 0])
        assert np.abs(arrays[f"mode_{mode}"]) == pytest.approx(np.abs(rod), abs=1e-3)
        assert arrays[f"mode_{mode}_frequency"] == pytest.approx(frequency, rel=1e-6)


def test_a_setting_makes_the_first_entry_of_a_list_in_heat():
    problem = {k: v for k, v in WARM["problem"].items() if k != "temperature"}
    settings = {"heat.boundary.1.rest": True, "heat.boundary.1.value": 7}
    result = sgmpi.solve(WARM | {"problem": problem}, overrides=settings)
    assert result.temperature([0.5, 0.5]) == pytest.approx(7)


@pytest.mark.parametrize(
    ("key", "value", "hint"),
    [
        ("problem.alpha", 1, "'expansion'"),
        ("problem.rho", 1, "'density'"),
        ("problem.T_ref", 1, "'reference_temperature'"),
        ("problem.heat", 1, r"a \[heat\] table"),
        ("problem.plane", "axisymmetric", "axisymmetric = true"),
        ("problem.equation", "modal", "number of `modes`"),
        ("heat.conductivity", 1, "'diffusion'"),
        ("heat.expansion", 1, r"belongs in \[problem\]"),
        ("boundary.1.temperature", 1, r"in \[\[heat.boundary\]\]"),
        ("heat.boundary.1.alpha", 1, "'coefficient'"),
    ],
)
def test_a_guessed_word_points_to_ours(key, value, hint):
    with pytest.raises(sgmpi.InputError, match=hint):
        sgmpi.solve(WARM, overrides={key: value})
