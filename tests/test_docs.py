"""The docs' examples run, and their reference tables are complete."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from launching import ROOT
from launching import sgmpi as run
from msgspec import inspect

import sgmpi
from sgmpi.config import schema

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


@pytest.mark.mpi
def test_the_tutorial():
    shutil.copytree(ROOT / "examples" / "heat", ".", dirs_exist_ok=True)
    for language, code in blocks(ROOT / "docs" / "tutorial.md", "sh", "toml", "python"):
        if language == "toml":
            assert code == Path("heat.toml").read_text("utf-8")
        elif language == "python":
            run(program=("-c", code))
        for line in code.splitlines() if language == "sh" else ():
            launcher, _, arguments = line.partition("sgmpi ")
            run(*shlex.split(arguments), ranks=2 if launcher else 1)
    assert all(Path(name).stat().st_size for name in ("sides.png", "heat.png", "heat.vts"))


EXAMPLES = [
    pytest.param(*block, id=page.stem)
    for page in PAGES
    if page.stem != "tutorial"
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
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
