"""The short summary of a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sgmpi.cli import replay, statistics_text
from sgmpi.geometry.patches.diagnostics import format_point
from sgmpi.iga.solvers.linear_solver import RETRIED
from sgmpi.results.result import Columns, Result

_LONGEST_REPLAY = 1500
_MOST_MESHES = 8


def summarize(result: Result) -> str:
    if result.statistics:
        rows = [*statistics_text.rows(result), *_model(result), *_tolerance(result)]
        return aligned([*rows, *_solves(result), *_time(result)])
    rows = [(name, _value(result, name)) for name in result.functionals]
    rows += _modes(result.modes)
    if doubt := result.info.get("doubt"):
        rows.append(("error indicators", f"cannot be trusted: {doubt}"))
    names = {"l2": "L2 error", "h1": "H1 error", "estimate": "error estimate"}
    rows += [(names[key], f"{value:.4e}") for key, value in result.errors.items()]
    return aligned([*rows, *_model(result), *_refinement(result), *_work(result)])


def aligned(rows: Sequence[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {text}".rstrip() for label, text in rows)


def _value(result: Result, name: str) -> str:
    note = f" at {format_point(result.locations[name])}" if name in result.locations else ""
    for label, sizes in (("indicator", result.indicators), ("estimate", result.estimates)):
        note += f"  (error {label} {sizes[name]:.1e})" if name in sizes else ""
    return f"{result.functionals[name]:.15g}{note}"


def _modes(table: Columns) -> list[tuple[str, str]]:
    """A heading, and a row for each mode."""
    if not table:
        return []
    columns = {name: [f"{x:.10g}" for x in table[name]] for name in ("frequency", "eigenvalue")}
    if "estimate" in table:
        columns["its estimated error"] = [f"{x:.1e}" for x in table["estimate"]]
    heading, *lines = statistics_text.lined_up(
        [list(columns), *zip(*columns.values(), strict=True)]
    )
    return [("modes", heading), *((f"  {mode}", line) for mode, line in enumerate(lines, 1))]


def _model(result: Result) -> list[tuple[str, str]]:
    """What a reader must know to take the numbers right."""
    contents, rows = result._contents, []
    if contents.is_axisymmetric:
        rows.append(("axisymmetric", "about the y-axis; totals are for the whole ring"))
    if free := result.info.get("free"):
        fate = "does not count as a mode" if contents.modes else "is removed from the solution"
        what = "such rigid motion" if contents.is_elastic else "such a shift"
        rows += [("free", free), ("", f"{what} {fate}")]
    return rows


def _tolerance(result: Result) -> list[tuple[str, str]]:
    scheme, status = result.info["config"]["scheme"], result.info["status"]
    verdict = "reached" if status == "done" else f"NOT reached (limit: {status})"
    asked = [f"{scheme[key]:g}" for key in ("tolerance", "parameter_tolerance") if key in scheme]
    if "relative_tolerance" in scheme:
        asked.append(f"{scheme['relative_tolerance']:g} relative")
    goals = scheme["goal"] if isinstance(scheme["goal"], str) else ", ".join(scheme["goal"])
    goals = f"the mean and deviation of {goals}" if result.statistics else goals
    rows = [("tolerance", f"{' or '.join(asked)} in {goals}: {verdict}")] if result.history else []
    if scheme["type"] not in ("auto", "adaptive"):
        rows.append(("fixed mesh", "the estimates leave out its error; scheme.tolerance covers it"))
    return rows


def _solves(result: Result) -> list[tuple[str, str]]:
    """Those for the statistics, by mesh, and those for the fields."""
    table, info = result.levels, result.info
    total = int(table["solves"] @ table["dofs"])
    resumed = np.sum(table.get("resumed", 0))
    note = f" ({resumed:,} from checkpoints)" if resumed else ""
    rows = [("solves", f"{table['solves'].sum():,}, with {total:,} unknowns in all{note}")]
    meshes = list(zip(table["solves"], table["dofs"], table["seconds"], strict=True))
    cells = [[f"{n:,}", f"with {dofs:,} unknowns", f"{s:.2f} s"] for n, dofs, s in meshes]
    if len(cells) > _MOST_MESHES:
        cells[_MOST_MESHES - 2 : -1] = [
            ["…", f"on {len(cells) - _MOST_MESHES + 1} more meshes", ""]
        ]
    rows += [("", line) for line in statistics_text.lined_up(cells) if cells[1:]]
    return rows + ([("fields", info["fields"])] if "fields" in info else [])


def _refinement(result: Result) -> list[tuple[str, str]]:
    if not (history := result.history):
        return []
    steps = (
        f"{plural(len(history['estimate']), 'step')}, which solved "
        f"{plural(history['components'][-1], 'component')} "
        f"with {history['unknowns'][-1]:,} unknowns{_resumed(result._refinement)}"
    )
    rows = [*_tolerance(result), ("refinement", steps)]
    if "chosen" not in result.info:
        return [*rows, ("to replay", ", ".join(replay.scheme_keys(result)))]
    lines = replay.tables(result)
    if sum(map(len, lines)) > _LONGEST_REPLAY:
        lines = ["`sgmpi show --replay` prints the keys"]
    rows += [("chosen", result.info["chosen"]), ("to replay", lines[0])]
    return rows + [("", line) for line in lines[1:]]


def _resumed(components: Columns) -> str:
    count = np.isnan(components.get("start", [])).sum()
    return f" ({count} from checkpoints)" if count else ""


def _solver(backend: str, methods: list[str]) -> str:
    """A direct solve is not credited to the backend: it is mostly by our own factor."""
    others = ", ".join(each for each in methods if each not in ("none", "direct", RETRIED))
    by_backend = f"{backend} {others}".strip()
    if "direct" not in methods:
        return by_backend
    return f"direct, {by_backend}" if others else "direct"


def _work(result: Result) -> list[tuple[str, str]]:
    table, info = result.components, result.info
    dofs = table["dofs"]
    solver = _solver(info["backend"], list(dict.fromkeys(table["method"])))
    if table["iterations"].max() > 1:
        solver += f", at most {table['iterations'].max()} iterations"
    if retried := int((table["method"] == RETRIED).sum()):
        solver += f"; {retried} solved by the direct solver after CG stalled"
    rows = [
        ("components", f"{len(dofs)}{_resumed(table)}"),
        ("unknowns", f"{dofs.sum():,} in all, {dofs.max():,} in the largest component"),
        ("solver", solver),
        *_time(result),
    ]
    if "team" in table:
        rows.append(("teams", f"up to {plural(table['team'].max(), 'rank')} for one component"))
    if advice := info.get("teams"):
        rows.append(("teams would help", advice))
    return rows


def _time(result: Result) -> list[tuple[str, str]]:
    info, busy = result.info, result.ranks["measured"]
    rows = [("time", f"{info['seconds']:.2f} s on {plural(info['ranks'], 'rank')}")]
    if busy.any():
        rows.append(("load balance", f"{busy.mean() / busy.max():.0%} (mean over busiest rank)"))
    return rows


def plural(count: Any, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
