"""The docs' examples run, their numbers are true, and their reference tables are complete."""

import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import ezdxf
import numpy as np
import pytest
from launching import ROOT, environment
from launching import sgmpi as run
from manual import DOCS, number, prose, stated_rates, table
from msgspec import inspect

import sgmpi
from sgmpi.base import index_sets
from sgmpi.config import schema

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HEAT = ROOT / "examples" / "heat"


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def follow(page):
    """Type a page's sgmpi commands and Python, in order. Returns what each command printed."""
    printed = []
    for language, code in blocks(page, "sh", "python"):
        if language == "python":
            run(program=("-c", code))
        for line in code.splitlines() if language == "sh" else ():
            launcher, found, arguments = line.partition("sgmpi ")
            if found:
                words = shlex.split(arguments, comments=True)
                printed.append(run(*words, ranks=2 if launcher else 1).stdout)
    return printed


def assert_states(page, pattern, value):
    """The number that the pattern finds in a page is this value, to the digits that it shows."""
    (text,) = re.findall(pattern, prose(page))
    digits = len(text.partition(".")[2])
    assert value == pytest.approx(float(text), abs=10.0**-digits if digits else 0.5)


@pytest.mark.mpi
def test_the_readme():
    page = ROOT / "README.md"
    folder = shutil.copytree(ROOT / "examples" / "bracket", Path("examples/bracket"))
    shutil.copytree(ROOT / "examples" / "steam_pipe", Path("examples/steam_pipe"))
    (_, bracket), (_, parameters) = blocks(page, "toml")
    assert bracket == (folder / "bracket.toml").read_text("utf-8")
    assert Path("examples/steam_pipe/pipe.toml").read_text("utf-8").startswith(parameters)
    printed = follow(page)
    peak = sgmpi.load_result("bracket.h5").functionals["peak"]
    assert_states(page, r"`peak` = ([\d.]+),", peak)
    assert peak == pytest.approx(319.9425, abs=0.05)  # from NGSolve's hp elements
    assert Path("bracket.png").stat().st_size and Path("pipe.png").stat().st_size
    check_the_pipe(page, printed[-1])


def check_the_pipe(page, predicted):
    """The loss is k·(steam − 20)·factor(sag), with the shape factor of eccentric cylinders."""

    def factor(sag):
        return 2 * np.pi / np.arccosh((0.1**2 + 0.05**2 - sag**2) / (2 * 0.1 * 0.05))

    factors = factor(0.025 * (np.arange(2000) + 0.5) / 2000)
    mean = 0.04 * 130 * factors.mean()
    std = np.sqrt((0.04**2 + 0.004**2) * (130**2 + 8**2) * (factors**2).mean() - mean**2)
    found = sgmpi.load_result("pipe.h5").statistics["loss"]
    assert (found["mean"], found["std"]) == pytest.approx((mean, std), abs=0.01)
    assert float(predicted.split(",")[-1]) == pytest.approx(0.05 * 140 * factor(0.02), abs=0.1)
    assert found["sobol"]["k"] == pytest.approx((0.1 * mean / std) ** 2, abs=2e-3)
    gallery = ROOT / "examples" / "README.md"
    assert_states(gallery, r"cylinders gives ([\d.]+) and", mean)
    assert_states(gallery, r"cylinders gives \S+ and (\d\.\d+)", std)
    for each in (page, gallery):
        assert_states(each, r"([\d.]+) W/m", mean)
        assert_states(each, r"standard deviation of (\d\.\d+)", std)
    assert_states(page, r"probability of ([\d.]+),", found["probability"])
    assert_states(page, r"causes (\d+) %", 100 * found["sobol"]["k"])
    assert_states(DOCS / "uncertain.md", r"`k` has (\d\.\d+)", found["sobol"]["k"])


@pytest.mark.mpi
def test_the_tutorial():
    page = ROOT / "docs" / "tutorial.md"
    shutil.copy(HEAT / "chip.toml", ".")
    config = "\n".join(code for _, code in blocks(page, "toml"))
    assert config == Path("chip.toml").read_text("utf-8")
    printed = follow(page)
    assert all(Path(name).stat().st_size for name in ("sides.png", "chip.png", "chip.vtm"))

    values = sgmpi.load_result("chip.h5").functionals
    for name, value in values.items():
        assert_states(page, rf"\| `{name}` \| (\S+) \|", value)
    assert values["chip"] == pytest.approx(101.596219, abs=1e-3)  # from a run to 1e-6
    assert values["from_air"] + values["from_board"] == pytest.approx(-2000, abs=1e-4)
    assert values["from_air"] == pytest.approx(-100 * 0.22 * (values["surface"] - 25))

    assert_states(page, r"balances: ([\d.]+) \+", -values["from_air"])
    assert_states(page, r"balances: \S+ \+ ([\d.]+) =", -values["from_board"])

    (probed,) = [text for text in printed if text.startswith("x,y,u")]
    point, line = (
        list(csv.DictReader(text.splitlines())) for text in (probed, Path("fin.csv").read_text())
    )
    assert_states(page, r"from ([\d.]+) °C at the board", float(point[0]["u"]))
    assert_states(page, r"([\d.]+) °C at the tip", float(line[-1]["u"]))
    assert_states(page, r"reaches ([\d.]+)", sgmpi.load_result("weak_fan.h5").functionals["chip"])


def test_the_papers_table_has_the_published_rates():
    """Our own rates are checked where they are computed, in the tests of the studies."""
    page, stated = DOCS / "paper.md", stated_rates()
    lines = (ROOT / "configs" / "paper" / "published_rates.csv").read_text().splitlines()[1:]
    published = {
        (*list(row.values())[:4], column): float(row[column])
        for row in csv.DictReader(lines)
        for column in list(row)[4:]
    }
    assert {key: theirs for key, (_, theirs) in stated.items()} == published
    gap = max(abs(ours - theirs) for ours, theirs in stated.values())
    assert_states(page, r"largest gap is (\d\.\d+)", gap)
    assert_states(page, r"All (\d+) are within", len(stated))
    assert_states(ROOT / "README.md", r"all (\d+) convergence rates", len(stated))


def test_the_sparse_solution_is_the_stated_sum():
    (formula,) = re.findall(r"the sparse solution is (.*?)\.", prose(DOCS / "sparse-grids.md"))
    terms = re.findall(r"([+-]) u\((\d), (\d)\)", "+ " + formula)
    stated = {(int(i), int(j)): int(sign + "1") for sign, i, j in terms}
    assert stated == index_sets.coefficients(index_sets.simplex(2, 3, 0))


def test_the_table_of_sparse_against_full_grids():
    """Its cheap cells are computed again, and the text's conclusions must follow from the rest."""
    page = DOCS / "sparse-grids.md"
    rows = {row["Problem"]: row for row in table(page, "Problem")}
    script = f"""
import json, sys
sys.path.insert(0, {str(ROOT / "benchmarks")!r})
from sparse_against_full import PROBLEMS, SCHEMES, automatic, needed
for problem, target in PROBLEMS:
    if problem.name.startswith(("`square`", "`disk`", "`lshape`")):
        cells = {{name: needed(problem, target, SCHEMES[name]) for name in list(SCHEMES)[2:]}}
        print(json.dumps([problem.name, cells, automatic(problem, target)]))
"""
    found = list(map(json.loads, run(program=("-c", script)).stdout.splitlines()))
    assert len(found) == 3
    for name, cells, automatic in found:
        assert cells == {column: rows[name][column] for column in cells}
        # Round-off can tip the count of a direction's elements.
        assert number(automatic) == pytest.approx(number(rows[name]["`auto`"]), rel=0.2)
        assert number(automatic.partition("error")[2]) <= number(rows[name]["Error"])

    cubic = ["Sparse, m = 1", "Sparse, m = L - 2", "Full"]
    for row in rows.values():
        assert number(row["Full, degree 6"]) < min(number(row[column]) for column in cubic)
    zero_data = [row for name, row in rows.items() if "zero data" in name]
    gains = [number(row["Full"]) / number(row["Sparse, m = 1"]) for row in zero_data]
    assert_states(page, r"by a factor of (\d+) or", min(gains))
    assert_states(page, r"by a factor of \d+ or (\d+)", max(gains))


def test_the_degrees_of_the_auto_scheme():
    def degrees(source, tolerance):
        scheme = {"tolerance": tolerance, "max_unknowns": 3000}
        tables = {"geometry": {"name": "square"}, "problem": source, "scheme": scheme}
        return sgmpi.solve(tables).history["degree"]

    page, smooth = DOCS / "adaptive.md", degrees({"exact": "sin(5*x)*exp(y)"}, 1e-12)
    assert_states(page, r"It starts at (\d+)", smooth[0])
    assert_states(page, r"degree \| up to (\d+)", smooth.max())
    assert_states(page, r"lower the start to (\d+)", degrees({"source": "x + y < 0.7"}, 1e-2)[0])


def test_the_array_job_sweeps_a_parameter():
    """A stand-in for srun starts the command that it is given."""
    Path("srun").write_text('#!/bin/sh\nshift 2\nexec "$PYTHON" -m sgmpi "$@"\n')
    Path("srun").chmod(0o755)
    config = ROOT / "configs" / "tolerance.toml"

    def task(index):
        variables = {
            "PATH": f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}",
            "PYTHON": sys.executable,
            "SLURM_ARRAY_TASK_ID": str(index),
            "SLURM_ARRAY_TASK_COUNT": "3",
        }
        command = ["bash", ROOT / "jobs" / "array.sbatch", config, "parameters.k", "1", "4"]
        return subprocess.run(
            command, env=environment(variables), capture_output=True, text=True, check=False
        )

    assert task(1).returncode == 0
    total = sgmpi.load_result("tolerance-1.h5").functionals["total"]
    assert total == pytest.approx(0.2140758036 / 4, abs=1e-8)
    extra = task(2)
    assert extra.returncode and "more tasks than values" in extra.stderr


EXAMPLES = [
    pytest.param(*block, id=page.stem)
    for page in PAGES
    if page.stem not in ("README", "tutorial")
    for block in blocks(page, "toml", "python")
]


@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_examples(language, code):
    if language == "python":
        run(program=("-c", code))  # each asserts its own result
    else:
        if "part.dxf" in code:
            drawing = ezdxf.new()
            for layer, radius in (("cut", 20), ("holes", 5)):
                drawing.modelspace().add_circle((0, 0), radius, dxfattribs={"layer": layer})
            drawing.saveas("part.dxf")
        Path("case.toml").write_text(code, "utf-8")
        assert "component" in run("study" if "[study]" in code else "run", "case.toml").stdout


def test_every_key_and_public_name_is_documented():
    text = "".join(
        (ROOT / "docs" / f"{name}.md").read_text("utf-8")
        for name in ("config", "drawing", "studies", "api")
    )
    tables = [
        value
        for value in vars(schema).values()
        if isinstance(value, type) and issubclass(value, schema.Table)
    ]
    keys = {field.name for table in tables for field in inspect.type_info(table).fields}
    assert not [key for key in keys if not re.search(rf"`[\w.\[]*{key}\]*`", text)]
    assert not [name for name in sgmpi.__all__ if name.lower() not in text.lower()]
    assert all(getattr(sgmpi, name).__doc__ for name in sgmpi.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
            assert anchor in anchors, f"{target}#{anchor}"


def test_the_hot_pipe():
    page = DOCS / "thermal.md"
    Path("pipe.toml").write_text(blocks(page, "toml")[0][1], "utf-8")
    for name, value in sgmpi.solve("pipe.toml").functionals.items():
        assert_states(page, rf"`{name}` = (\S+)", value)
