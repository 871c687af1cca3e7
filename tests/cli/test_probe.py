import csv
from pathlib import Path

import numpy as np
import pytest
from launching import message
from launching import sgmpi as run
from problems import config

import sgmpi
from sgmpi.base.errors import InputError
from sgmpi.cli.arguments import parser
from sgmpi.cli.points import from_file
from sgmpi.cli.probe import probe


def solve(shape="annulus", exact="x + 2*y"):
    tables = {"discretization": {"basis": "nurbs"}, "output": {"coefficients": True}}
    return sgmpi.solve(config(shape, 2, problem={"exact": exact}, **tables), output="r.h5")


def probed(*words):
    probe(parser().parse_args(["probe", "r.h5", *words, "-o", "out.csv"]))
    return list(csv.DictReader(Path("out.csv").read_text().splitlines()))


def test_points_in_every_spelling_with_all_digits_and_no_mpi():
    result = solve()
    words = ["--at", "-1.5,0.25", "--at", "-15e-1", ".25", "--at=-1.5, 0.25"]
    finished = run("probe", "r.h5", *words, program=("-X", "importtime", "-m", "sgmpi"))
    header, *rows = finished.stdout.splitlines()
    assert header == "x,y,u,du_dx,du_dy"
    assert rows == rows[:1] * 3
    values = list(map(float, rows[0].split(",")))
    assert values == pytest.approx([-1.5, 0.25, -1, 1, 2], abs=1e-2)
    assert values[2] == pytest.approx(result.evaluate([-1.5, 0.25]), rel=1e-14)
    assert "mpi4py" not in finished.stderr


def test_a_solid_of_several_patches():
    solve("fichera", "x + 2*y - 3*z")
    (row,) = probed("--at", "0,0,0")
    assert list(row) == ["x", "y", "z", "u", "du_dx", "du_dy", "du_dz"]
    assert list(map(float, row.values())) == pytest.approx([0, 0, 0, 0, 1, 2, -3], abs=1e-6)


def test_a_line_across_a_hole_and_its_table_as_points():
    solve()
    rows = probed("--line", "-2,0", "2,0", "--count", "9")
    assert [float(row["s"]) for row in rows] == np.linspace(0, 4, 9).tolist()
    assert [row["x"] for row in rows if row["u"] == row["du_dy"] == ""] == ["-0.5", "0.0", "0.5"]
    assert float(rows[1]["u"]) == pytest.approx(-1.5, abs=1e-2)
    rows = probed("--line", "1,0", "2,0")
    Path("out.csv").rename("line.csv")
    assert [row["u"] for row in probed("--points", "line.csv")] == [row["u"] for row in rows]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("--at 0,0", "outside the domain"),
        ("--at 1,0,0", "expected X,Y, as the domain is 2D"),
        ("--at 1,nan", "not a number"),
        ("--at 1,0 --count 3", "goes with --line"),
        ("--line 1,0 2,0 --count 1", "from 2 to"),
        ("--line 1,0", "expected X,Y X,Y"),
        ("--line 5,0 6,0", "all of its points"),
        ("--points none.csv", "cannot be read"),
        ("--points out.csv", "another purpose"),
    ],
)
def test_refusals(words, reason):
    solve()
    with pytest.raises(InputError, match=reason):
        probed(*words.split())
    assert not Path("out.csv").exists()


def test_coefficients_are_needed():
    sgmpi.solve(config(level=1), output="r.h5")
    assert "output.coefficients = true" in message(run("probe", "r.h5", "--at", "1,1", status=2))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n3,4",
        "# note\r\n 1.5   -2\r\n\r\n3 4\r\n",
        "Sensors\nX [m];Y [m];\n1,5;-2;\n;;\n3;4;\n",
        'name,y,x\n"a, b",-2,"1.5"\nc,4,3\n',
        "a\tb\n1.5\t-2\n3\t4\n",
    ],
)
def test_point_files(text, encoding):
    Path("p.csv").write_bytes(text.encode(encoding))
    assert from_file(Path("p.csv"), 2).tolist() == [[1.5, -2], [3, 4]]


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("note", ["a; b", "a, b", "a\tb", '2" bore', '"a" , b', "a\n5,6\n# b"])
def test_text_cells_as_the_csv_module_writes_them(separator, quoting, note, caplog):
    note = note.replace("\t", " ") if separator == " " else note  # a tab is a blank, too
    rows = [["name", "x", "y", "note"], [note, 1.5, -2, note], ["mid", 3, 4, ""]]
    with open("p.csv", "w", newline="") as file:
        csv.writer(file, delimiter=separator, quoting=quoting).writerows(rows)
    assert from_file(Path("p.csv"), 2).tolist() == [[1.5, -2], [3, 4]]
    assert not caplog.text


@pytest.mark.parametrize("text", ["x,y\nn/a,n/a\n1,2", "id,x,y\n#1,5,6\nb,1,2", "\n?,?\n1,2"])
def test_no_row_is_skipped_in_silence(text, caplog):
    Path("p.csv").write_text(text)
    assert from_file(Path("p.csv"), 2).tolist() == [[1, 2]]
    assert "p.csv: line 2" in caplog.text


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("x,y\n", "no points"),
        ('x,y,note\n1,2,"open\n3,4,b', "line 2: a quoted cell"),
        ('x,y,note\n1,2,"open\n3,4,"b', "line 2: a quoted cell"),
        ("x,y\n#DIV/0!,1\n1,2", "line 2: '#DIV"),
        ("1,2o\n1,2", "line 1: '2o'"),
        ("1,2\n1,2,3", "line 2: expected 2"),
        ("x,y\n1,2\na,b", "line 3: 'a'"),
    ],
)
def test_bad_point_files(text, reason):
    Path("p.csv").write_text(text)
    with pytest.raises(InputError, match=reason):
        from_file(Path("p.csv"), 2)
