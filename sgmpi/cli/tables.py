"""Tables as text, and the printed form of a study."""

from typing import Any

from sgmpi.cli.summary import plural
from sgmpi.results.result import Columns
from sgmpi.results.study_file import StudyResult

_HEADINGS = {"degree": "p", "regularity": "C", "grading": "gamma", "largest_dofs": "largest"}
_RATES_NOTE = """rate: with a sparse grid's factor L^((d-1)/2) divided out; plain: without;
provable: for u in {space}"""


def format_table(table: Columns) -> str:
    columns = [
        [_heading(name), *(_cell(name, value) for value in column.tolist())]
        for name, column in table.items()
    ]
    widths = [max(map(len, column)) for column in columns]
    lines = ("  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True))
    return "\n".join(line.rstrip() for line in lines)


def format_study(result: StudyResult) -> str:
    info, parts = result.info, []
    if "errors" in result.tables:
        errors = result.tables["errors"]
        shown = {
            name: column
            for name, column in errors.items()
            if not name.startswith("functional ") and (column.dtype.kind != "U" or any(column))
        }
        if info["study"] != "grading":
            parts += [f"Errors against {info['reference']}:\n{format_table(shown)}"]
        sobolev = info["config"]["study"].get("sobolev")
        space = f"H^{sobolev:g}" if sobolev else "every H^k (set study.sobolev)"
        note = _RATES_NOTE.format(space=space)
        parts += [f"Rates:\n{format_table(result.tables['rates'])}\n{note}"]
    else:
        parts += [format_table(result.tables["surpluses"])]
        parts += [f"The sets that Dantzig's method picks:\n{format_table(result.tables['sets'])}"]
    count = plural(len(result.components["dofs"]), "component")
    parts += [f"{count}, {info['seconds']:.1f} s on {plural(info['ranks'], 'rank')}"]
    return "\n\n".join(parts)


def _heading(name: str) -> str:
    if name.startswith("seconds_"):
        name = f"{name.removeprefix('seconds_')} [s]"
    return _HEADINGS.get(name, name.replace("_", " ").replace("l2", "L2").replace("h1", "H1"))


def _cell(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if name.endswith(("_rate", "_plain", "_provable")):
        return f"{value:.2f}"
    return f"{value:.3g}" if name == "grading" or name.startswith("seconds") else f"{value:.3e}"
