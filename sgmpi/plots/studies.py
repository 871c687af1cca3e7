"""The figure of each kind of study."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sgmpi.plots import style
from sgmpi.plots.style import COLOURS, NORM_NAMES, NORM_STYLES
from sgmpi.results.result import Columns
from sgmpi.results.study_file import StudyResult
from sgmpi.schemes.studies.rates import log_power

_VARIANT = ("degree", "regularity", "grading")


def draw(result: StudyResult) -> Figure:
    figures = {
        "convergence": _convergence,
        "cost": _cost,
        "optimal_sets": _sets,
        "grading": _grading,
    }
    return figures[result.info["study"]](result)


def _groups(table: Columns, *keys: str) -> Iterator[tuple[dict[str, Any], Columns]]:
    """The rows that agree in some columns, with those columns' values."""
    rows = list(zip(*(table[key].tolist() for key in keys), strict=True))
    for values in dict.fromkeys(rows):
        chosen = np.array([row == values for row in rows])
        yield dict(zip(keys, values, strict=True)), {k: c[chosen] for k, c in table.items()}


def _title(variant: dict[str, Any]) -> str:
    grading = variant.get("grading", 1)
    text = f"$p = {variant['degree']}$, $C^{{{variant['regularity']}}}$"
    return text + (rf", $\gamma = {grading:g}$" if grading != 1 else "")


def _convergence(result: StudyResult) -> Figure:
    variants = list(_groups(result.tables["errors"], *_VARIANT))
    fits = (row for _, row in _groups(result.tables["rates"], *_VARIANT, "scheme"))
    figure, panels = style.panels(len(variants), 2 if len(variants) == 4 else 3)
    for axes, (variant, table) in zip(panels, variants, strict=True):
        guides: dict[tuple[str, float], tuple] = {}
        for (key, rows), fit in zip(_groups(table, "scheme"), fits, strict=False):
            scheme, levels = key["scheme"], rows["level"]
            for norm, name in NORM_NAMES.items():
                look = NORM_STYLES[norm] | {"color": COLOURS[scheme]}
                axes.semilogy(levels, rows[norm], label=f"{scheme}, {name}", **look)
                _mark_doubtful(axes, levels, rows[norm], rows[f"{norm}_warning"] != "")
                rate, last = fit[f"{norm}_provable"][0], levels[-3:]
                shape = 2.0 ** (-rate * last) * last ** log_power(scheme, result.info["dimension"])
                guides.setdefault((norm, rate), (last, shape / shape[0] * rows[norm][-3] / 3))
        for (_, rate), (x, y) in guides.items():
            style.guide(axes, x, y, f"{rate:.2g}", "provable rate")
        axes.set(title=_title(variant), xlabel="level $L$", ylabel="error")
        axes.margins(x=0.14)
        style.whole_ticks(axes.xaxis)
    style.shared_legend(figure, 6)
    return figure


def _mark_doubtful(axes: Any, x: np.ndarray, y: np.ndarray, doubtful: np.ndarray) -> None:
    if doubtful.any():
        label = "near the reference or round-off"
        axes.plot(x[doubtful], y[doubtful], "kx", markersize=7, label=label)


def _cost(result: StudyResult) -> Figure:
    variants = list(_groups(result.tables["errors"], *_VARIANT))
    figure, panels = style.panels(2 * len(variants), 2, (3.8, 2.9))
    for by_size, by_time, (variant, table) in zip(panels[::2], panels[1::2], variants, strict=True):
        for key, rows in _groups(table, "scheme"):
            scheme = key["scheme"]
            curves = [
                (by_size, "dofs", f"{scheme}, serial", "o-"),
                (by_time, "seconds_serial", None, "o-"),
            ]
            if scheme == "sparse":
                wall = f"sparse, wall time on {result.info['ranks']} rank(s)"
                curves += [
                    (by_size, "largest_dofs", "sparse, largest component", "--"),
                    (by_time, "seconds_bound", None, "--"),
                    (by_time, "seconds_wall", wall, "*-."),
                ]
                for n, marker in zip(result.info["config"]["study"]["cores"], cycle("^vDP<>")):
                    optimized = f"sparse, optimized for {n} cores"
                    curves.append((by_time, f"seconds_{n}_cores", optimized, f"{marker}:"))
            for axes, column, label, look in curves:
                axes.loglog(rows[column], rows["l2"], look, color=COLOURS[scheme], label=label)
            _mark_doubtful(by_size, rows["dofs"], rows["l2"], rows["l2_warning"] != "")
            if scheme == "full":
                slope = (variant["degree"] + 1) / result.info["dimension"]
                x = rows["dofs"][-3:].astype(float)
                y = 4 * rows["l2"][-3] * (x / x[0]) ** -slope
                style.guide(by_size, x, y, f"−{slope:.3g}", "full, for a smooth solution")
        by_size.set(title=_title(variant), xlabel="unknowns", ylabel="$L^2$ error")
        by_size.margins(x=0.18)
        by_time.set(title=_title(variant), xlabel="time [s]", ylabel="$L^2$ error")
    style.shared_legend(figure, 3)
    return figure


def _sets(result: StudyResult) -> Figure:
    variants, d = list(_groups(result.tables["surpluses"], *_VARIANT)), result.info["dimension"]
    figure, panels = style.panels(len(variants), 2, (3.8, 2.9), projection="3d" if d == 3 else None)
    for axes, (variant, rows) in zip(panels, variants, strict=True):
        top = rows["profit"].max() or 1.0
        profits = np.maximum(rows["profit"], 1e-20 * top)
        size = 70 if d == 2 else 20
        dots = axes.scatter(
            *rows["level"].T, c=profits, s=size, norm=LogNorm(min(profits.min(), top / 10), top)
        )
        picked = rows["level"][rows["picked"]].T
        axes.scatter(
            *picked,
            s=2.8 * size,
            marker="s",
            facecolors="none",
            edgecolors="k",
            label="picked by Dantzig's method",
        )
        figure.colorbar(dots, ax=axes, label="profit", pad=0.03 if d == 2 else 0.15)
        label_levels(axes, d)
        axes.set_title(_title(variant))
    style.shared_legend(figure)
    return figure


def label_levels(axes: Any, dimension: int) -> None:
    for k, name in enumerate("xyz"[:dimension], 1):
        getattr(axes, f"set_{name}label")(rf"level $\beta_{k}$")
        style.whole_ticks(getattr(axes, f"{name}axis"))
    axes.margins(0.08)


def _grading(result: StudyResult) -> Figure:
    variants = list(_groups(result.tables["rates"], "degree", "regularity"))
    errors = (
        rows for _, rows in _groups(result.tables["errors"], "degree", "regularity", "scheme")
    )
    figure, panels = style.panels(len(variants), 2, (3.6, 2.6))
    for axes, (variant, table) in zip(panels, variants, strict=True):
        for (key, rows), measured in zip(_groups(table, "scheme"), errors, strict=False):
            order = rows["grading"].argsort()
            gammas = rows["grading"][order]
            for norm, name in NORM_NAMES.items():
                fitted = rows[f"{norm}_rate"][order]
                look = NORM_STYLES[norm] | {"color": COLOURS[key["scheme"]]}
                axes.plot(gammas, fitted, label=f"{key['scheme']}, {name}", **look)
                flagged = np.isin(gammas, measured["grading"][measured[f"{norm}_warning"] != ""])
                _mark_doubtful(axes, gammas, fitted, flagged)
        for rate, text in ((variant["degree"], "$p$"), (variant["degree"] + 1, "$p + 1$")):
            style.guide(axes, gammas[[0, -1]], np.full(2, rate), text, "optimal rate")
        axes.set(title=_title(variant), xlabel=r"grading $\gamma$", ylabel="fitted rate")
        axes.margins(x=0.12)
    style.shared_legend(figure, 3)
    return figure
