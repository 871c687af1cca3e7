"""The short summary of a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sgmpi.combination.index_sets import outermost
from sgmpi.results.result import Result
from sgmpi.solvers.system import RETRIED


def summarize(result: Result) -> str:
    rows = [(name, _value(result, name)) for name in result.functionals]
    if doubt := result.info.get("doubt"):
        rows.append(("error indicators", f"cannot be trusted: {doubt}"))
    names = {"l2": "L2 error", "h1": "H1 error", "estimate": "error estimate"}
    rows += [(names[key], f"{value:.4e}") for key, value in result.errors.items()]
    return aligned([*rows, *_refinement(result), *_work(result)])


def aligned(rows: Sequence[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)


def _value(result: Result, name: str) -> str:
    indicator = result.indicators.get(name)
    note = "" if indicator is None else f"  (error indicator {indicator:.1e})"
    return f"{result.functionals[name]:.15g}{note}"


def _refinement(result: Result) -> list[tuple[str, str]]:
    if not result.history:
        return []
    scheme, history, status = result.info["config"]["scheme"], result.history, result.info["status"]
    verdict = "reached" if status == "done" else f"NOT reached (limit: {status})"
    levels = outermost(map(tuple, result.components["level"].tolist()))
    return [
        ("tolerance", f"{scheme['tolerance']:g} in {scheme['goal']}: {verdict}"),
        (
            "refinement",
            f"{plural(len(history['estimate']), 'step')}, which solved {history['components'][-1]} "
            f"components with {history['unknowns'][-1]:,} unknowns",
        ),
        (
            "to replay",
            f'type = "explicit", min_level = {scheme["min_level"]}, '
            f"levels = {str(list(map(list, levels))).replace(' ', '')}",
        ),
    ]


def _work(result: Result) -> list[tuple[str, str]]:
    table, info, busy = result.components, result.info, result.ranks["measured"]
    dofs, resumed = table["dofs"], int(np.isnan(table["start"]).sum())
    methods = [
        method for method in dict.fromkeys(table["method"]) if method not in ("none", RETRIED)
    ]
    solver = f"{info['backend']} {', '.join(methods)}".strip()
    if table["iterations"].max() > 1:
        solver += f", at most {table['iterations'].max()} iterations"
    if retried := int((table["method"] == RETRIED).sum()):
        solver += f"; {retried} solved by the direct solver after CG stalled"
    rows = [
        ("components", f"{len(dofs)}" + (f" ({resumed} from checkpoints)" if resumed else "")),
        ("unknowns", f"{dofs.sum():,} in all, {dofs.max():,} in the largest component"),
        ("solver", solver),
        ("time", f"{info['seconds']:.2f} s on {plural(info['ranks'], 'rank')}"),
    ]
    if busy.any():
        rows.append(("load balance", f"{busy.mean() / busy.max():.0%} (mean over busiest rank)"))
    return rows


def plural(count: Any, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
