"""The figure of a single run: solution, timeline, component meshes, and any refinement."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sgmpi import splines
from sgmpi.arrays import Array
from sgmpi.iga.mesh import graded_breaks
from sgmpi.plots import domain, style
from sgmpi.plots.studies import label_levels
from sgmpi.results.result import Result

_MESHES = 12
_LINES = 64
_SAMPLES = {2: 257, 3: 65}


def draw(result: Result) -> Figure:
    meshes = min(len(result.components["level"]), _MESHES)
    heights = [3.8, 0.4 + 1.6 * math.ceil(meshes / 6), *[3.4] * bool(result.history)]
    figure = Figure((9.5, sum(heights)), layout="constrained")
    rows: Any = figure.subfigures(len(heights), height_ratios=heights)
    _solution(rows[0], result)
    _timeline(rows[0].add_subplot(1, 2, 2), result)
    _meshes(rows[1], result, meshes)
    if result.history:
        _refinement(rows[2], result)
    return figure


def _solution(figure: Any, result: Result) -> None:
    axes = domain.domain_axes(figure, result._patch, 1, 2, 1)
    domain.draw_outline(axes, result._patch)
    if field := _field(result):
        figure.colorbar(domain.draw_field(axes, *field), ax=axes, label="$u$", shrink=0.8)
    axes.set_title("solution" if field else "domain (set output.grid to see the solution)")


def _field(result: Result) -> tuple[Array, Array] | None:
    d = result._patch.dimension
    if result.grid:
        shape = result.grid["solution"].shape
        some = np.ix_(
            *(np.linspace(0, n - 1, min(n, _SAMPLES[d])).round().astype(int) for n in shape)
        )
        return result.grid["points"][some], result.grid["solution"][some]
    if stored := result._splines:
        axis = np.linspace(0, 1, _SAMPLES[d])
        frame = result._patch.on_grid([axis] * d, gradient=False)
        tables = {key: basis.tabulate(axis) for key, basis in stored.bases.items()}
        values = np.zeros(frame.weight.shape)
        for coefficient, level, field in stored.terms:
            values += (
                coefficient * splines.on_grid([tables[key] for key in enumerate(level)], field)[0]
            )
        return np.moveaxis(frame.x, 0, -1), values / frame.weight if stored.rational else values
    return None


def _timeline(axes: Any, result: Result) -> None:
    table = result._refinement or result.components
    fresh = ~np.isnan(table["start"])
    axes.barh(
        table["rank"][fresh],
        table["seconds"][fresh],
        left=table["start"][fresh],
        color=_colour(result),
        edgecolor="w",
        linewidth=0.4,
    )
    axes.set(title="timeline: one bar for each component", xlabel="time [s]", ylabel="rank")
    axes.set(xlim=(0, result.info["seconds"]), ylim=(result.info["ranks"] - 0.4, -0.6))
    style.whole_ticks(axes.yaxis)


def _colour(result: Result) -> str:
    return style.COLOURS.get(result.info["config"]["scheme"]["type"], style.COLOURS["sparse"])


def _meshes(figure: Any, result: Result, count: int) -> None:
    patch, table = result._patch, result.components
    settings = result.info["config"]["discretization"]
    figure.suptitle(
        f"{count} of {len(table['level'])} component meshes: level and coefficient "
        f"(at most {_LINES} lines drawn per direction)",
        size=9,
    )
    for place, row in enumerate(
        np.linspace(0, len(table["level"]) - 1, count).round().astype(int), 1
    ):
        level, breaks = tuple(table["level"][row].tolist()), []
        for k, basis in enumerate(patch.bases):
            most = max(1, _LINES // (len(basis.breaks) - 1))
            cuts = min(settings["subdivisions"][k] * 2 ** level[k], most)
            breaks.append(
                graded_breaks(basis.breaks, np.arange(cuts) / cuts, settings["grading"][k])
            )
        axes = domain.domain_axes(
            figure, patch, math.ceil(count / 6), min(count, 6), place, bare=True
        )
        domain.draw_mesh(axes, patch, breaks, colors=_colour(result), linewidths=0.3)
        axes.set_title(f"{level}  {table['coefficient'][row]:+d}", size=8)


def _refinement(figure: Any, result: Result) -> None:
    table, history, d = result._refinement, result.history, result._patch.dimension
    scheme = result.info["config"]["scheme"]
    axes = figure.add_subplot(1, 2, 1, projection="3d" if d == 3 else None)
    dots = axes.scatter(*table["level"].T, c=table["step"], marker="s", s=60 if d == 2 else 25)
    style.whole_ticks(
        figure.colorbar(dots, ax=axes, label="step", pad=0.03 if d == 2 else 0.15).ax.yaxis
    )
    label_levels(axes, d)
    axes.set_title("the index set as it grew")

    axes = figure.add_subplot(1, 2, 2)
    known = np.isfinite(history["estimate"]) & (history["estimate"] > 0)
    axes.loglog(
        history["unknowns"][known],
        history["estimate"][known],
        "o-",
        color=_colour(result),
        label="estimate",
    )
    axes.axhline(scheme["tolerance"], color=style.GUIDE, linestyle=":", label="tolerance")
    goal = style.NORM_NAMES.get(scheme["goal"]) or style.plain(scheme["goal"])
    axes.set(title=f"error in {goal}", xlabel="unknowns solved for", ylabel="error")
    axes.legend()
