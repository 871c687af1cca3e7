"""The figure of a single run: solution, component meshes, timeline, and any refinement."""

import math
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sgmpi.base.arrays import Array
from sgmpi.iga.spaces.mesh import graded_breaks
from sgmpi.plots import style
from sgmpi.plots.captions import Captions
from sgmpi.plots.cutting import Plane
from sgmpi.plots.meshes import MeshView
from sgmpi.plots.samples import sample
from sgmpi.plots.scene import Scene
from sgmpi.plots.solution import SolutionPanel
from sgmpi.plots.studies import label_levels
from sgmpi.plots.subjects import Request, Subject, subjects
from sgmpi.results.result import Result

_WIDTH = 9.5
_COLUMNS = 3
_MESHES = 6
_LINES = 48


def draw(
    result: Result, alone: bool = False, cut: str | None = None, asked: Request | None = None
) -> Figure:
    """With `alone`, only the solution or the modes. `cut` is the equation of a plane."""
    plane, asked = None if cut is None else Plane.parse(cut), asked or Request()
    shown = subjects(result, asked)
    columns = 2 if len(shown) == 4 else min(len(shown), _COLUMNS)
    scenes = [Scene.of(sample(result, each, asked.degrees, 1 / columns)) for each in shown]
    solutions = [
        SolutionPanel(scene, plane, captions, _name(result, subject), columns)
        for scene, subject, captions in zip(
            scenes, shown, _captions(result, shown, asked), strict=True
        )
    ]
    lines, aspect = math.ceil(len(shown) / columns), max(s.picture.aspect for s in solutions)
    heights = [lines * (1.1 + min(6, 7.4 * aspect) / columns)]
    chosen = "chosen" in result.info
    if not alone:
        scene = Scene.of(sample(result, shown[0])) if asked.degrees else scenes[0]
        meshes = MeshView(scene, 800 if chosen else 330)
        panels = [0.6 + 1.5 * min(1, meshes.picture.aspect), 1.4, *[3.0] * bool(result.history)]
        heights += [3.8, 1.2] if chosen else panels
    figure = Figure((_WIDTH, sum(heights)), layout="constrained")
    rows = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    cells = rows[0].subfigures(lines, columns, squeeze=False).flat if shown[1:] else rows[:1]
    for solution, cell in zip(solutions, cells, strict=False):
        solution.draw(cell)
    if alone:
        return figure
    _timeline(rows[2].add_subplot(), result)
    if chosen:
        axes, finest = rows[1].add_subplot(1, 2, 1), result.components["level"].max(0).tolist()
        meshes.draw(axes, _breaks(result, finest)[0], _colour(result))
        axes.set_title(textwrap.fill(f"final mesh: {result.info['chosen']}", 42))
    else:
        _meshes(rows[1], result, meshes)
    if result.history:
        if not chosen:
            _index_set(rows[3], result)
        _history(rows[1 if chosen else 3].add_subplot(1, 2, 2), result)
    return figure


def _name(result: Result, subject: Subject) -> str:
    if subject.mode is None:
        return "temperature" if subject.field == "temperature" else ""
    kind = "frequency" if result._contents.is_elastic else "eigenvalue"
    return f"mode {subject.mode}: {kind} {result.modes[kind][subject.mode - 1]:.6g}"


def _captions(result: Result, shown: list[Subject], asked: Request) -> list[Captions]:
    """The temperature takes the names, and the stress the peaks. Several modes have no room."""
    if shown[1:] and result._contents.modes:
        return [Captions()] * len(shown)
    captions = Captions.of(result)
    captions = captions.revolved(asked.degrees) if asked.degrees else captions
    return (
        [replace(captions, peaks={}), Captions(peaks=captions.peaks)] if shown[1:] else [captions]
    )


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


def _meshes(figure: Any, result: Result, meshes: MeshView) -> None:
    table = result.components
    count, thinned = min(len(table["level"]), _MESHES), False
    for place, row in enumerate(np.linspace(0, len(table["level"]) - 1, count).round(), 1):
        level = table["level"][int(row)].tolist()
        breaks, fewer = _breaks(result, level)
        thinned |= fewer
        axes = figure.add_subplot(1, count, place)
        meshes.draw(axes, breaks, _colour(result))
        text = ", ".join(map(str, level))
        axes.set_title(f"({text})  {table['coefficient'][int(row)]:+d}", size=8)
    title = f"{count} of {len(table['level'])} component meshes: level and coefficient"
    figure.suptitle(title + " (the finest are drawn coarser)" * thinned, size=9)


def _breaks(result: Result, level: list[int]) -> tuple[list[list[Array]], bool]:
    """The mesh by patch and direction, and whether it has more lines than a picture can take."""
    settings, patches = result.info["config"]["discretization"], result._patches
    subdivisions, grading = (
        np.broadcast_to(settings[key], len(level)).tolist() for key in ("subdivisions", "grading")
    )
    lines = _LINES / len(patches) ** (1 / patches[0].dimension)
    breaks: list[list[Array]] = [[] for _ in patches]
    thinned = False
    spans = result._spans or [[basis.breaks for basis in patch.bases] for patch in patches]
    for own, directions, colours in zip(breaks, spans, result._colours, strict=True):
        for knots, c in zip(directions, colours, strict=True):
            cuts = subdivisions[c] * 2 ** level[c]
            while cuts > max(2, lines / (len(knots) - 1)):
                cuts, thinned = cuts // 2, True
            own.append(graded_breaks(knots, np.arange(cuts) / cuts, grading[c]))
    return breaks, thinned


def _index_set(figure: Any, result: Result) -> None:
    levels, steps = result._refinement["level"], result._refinement["step"]
    count = levels.shape[1]
    axes = figure.add_subplot(1, 2, 1, projection="3d" if count == 3 else None)
    axes.set_title("the index set as it grew")
    if count in (2, 3):
        dots = axes.scatter(*levels.T, c=steps, marker="s", s=60 if count == 2 else 25)
        bar = figure.colorbar(dots, ax=axes, label="step", pad=0.03 if count == 2 else 0.15)
        style.whole_ticks(bar.ax.yaxis)
        label_levels(axes, count)
        return
    # No picture holds more directions, so each colour gets a row.
    span = np.arange(steps.min(), steps.max() + 1)
    highest = np.array([levels[steps <= step].max(0) for step in span])
    cells = axes.pcolormesh(
        np.append(span, span[-1] + 1) - 0.5, np.arange(count + 1) + 0.5, highest.T
    )
    bar = figure.colorbar(cells, ax=axes, label="highest level", pad=0.03)
    axes.set(xlabel="step", ylabel="colour")
    style.whole_ticks(axes.xaxis, axes.yaxis, bar.ax.yaxis)


def _history(axes: Any, result: Result) -> None:
    history, scheme = result.history, result.info["config"]["scheme"]
    known = np.isfinite(history["estimate"]) & (history["estimate"] > 0)
    unknowns, estimates = history["unknowns"][known], history["estimate"][known]
    axes.loglog(unknowns, estimates, "o-", color=_colour(result), label="estimate")
    if "degree" in history:
        for degree, *at in zip(history["degree"][known], unknowns, estimates, strict=True):
            axes.annotate(f"p = {degree}", at, (4, 4), textcoords="offset points", size=7)
    tolerance = history["tolerance"][-1] if "tolerance" in history else scheme["tolerance"]
    axes.axhline(tolerance, color=style.GUIDE, linestyle=":", label="tolerance")
    goals = [scheme["goal"]] if isinstance(scheme["goal"], str) else scheme["goal"]
    goal = ", ".join(style.NORM_NAMES.get(each) or style.plain(each) for each in goals)
    axes.set(title=f"error in {goal}", xlabel="unknowns solved for", ylabel="error")
    axes.legend()
