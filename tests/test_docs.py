"""The docs' examples run, and their reference tables are complete."""

import csv
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from launching import ROOT, environment
from launching import sgmpi as run
from msgspec import inspect

import sgmpi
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
    (text,) = re.findall(pattern, page.read_text("utf-8").replace("\N{MINUS SIGN}", "-"))
    assert value == pytest.approx(float(text), abs=10.0 ** -len(text.partition(".")[2]))


@pytest.mark.mpi
def test_the_readme():
    page = ROOT / "README.md"
    shutil.copytree(HEAT, "examples/heat")
    assert blocks(page, "toml") == [("toml", (HEAT / "sink.toml").read_text("utf-8"))]
    follow(page)
    heat = sgmpi.load_result("sink.h5").functionals["heat"]
    assert_states(page, r"`heat` = ([\d.]+),", heat)
    assert heat == pytest.approx(78.47067, abs=1e-3)  # from a run to 3e-5
    assert Path("sink.png").stat().st_size


@pytest.mark.mpi
def test_the_tutorial():
    page = ROOT / "docs" / "tutorial.md"
    shutil.copytree(HEAT, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.png"))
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

    (probed,) = [text for text in printed if text.startswith("x,y,u")]
    point, line = (
        list(csv.DictReader(text.splitlines())) for text in (probed, Path("fin.csv").read_text())
    )
    assert_states(page, r"from ([\d.]+) °C at the board", float(point[0]["u"]))
    assert_states(page, r"([\d.]+) °C at the tip", float(line[-1]["u"]))
    assert_states(page, r"reaches ([\d.]+)", sgmpi.load_result("weak_fan.h5").functionals["chip"])


def test_the_heat_geometries_are_those_of_their_script():
    run(program=(shutil.copy(HEAT / "parts.py", "."),))
    for name in ("chip.txt", "sink.txt"):
        assert Path(name).read_text() == (HEAT / name).read_text()


def test_the_array_job_sweeps_a_parameter():
    """A stand-in for srun starts the command that it is given."""
    Path("srun").write_text('#!/bin/sh\nshift 2\nexec "$PYTHON" -m sgmpi "$@"\n')
    Path("srun").chmod(0o755)
    config = ROOT / "configs" / "tolerance.toml"

    def task(number):
        variables = {
            "PATH": f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}",
            "PYTHON": sys.executable,
            "SLURM_ARRAY_TASK_ID": str(number),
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
        Path("case.toml").write_text(code, "utf-8")
        assert "component" in run("study" if "[study]" in code else "run", "case.toml").stdout


def test_every_key_and_public_name_is_documented():
    text = "".join(
        (ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in ("config", "studies", "api")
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
