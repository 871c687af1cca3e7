"""The figure of a run with uncertain parameters: its fields, and each functional's statistics."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from sgmpi.base.errors import InputError
from sgmpi.base.notices import log
from sgmpi.config.validation import suggestion
from sgmpi.plots import charts
from sgmpi.plots.captions import Captions
from sgmpi.plots.cutting import Plane
from sgmpi.plots.samples import sample
from sgmpi.plots.scene import Scene
from sgmpi.plots.solution import SolutionPanel
from sgmpi.plots.subjects import Request, subjects
from sgmpi.results.result import Result

_WIDTH = 9.5
_MOST_FUNCTIONALS = 4  # more would make the figure too long to take in
# The points of a density, and their coordinates in all. Fewer are quicker, and make it ragged.
_POINTS, _COORDINATES = 2**19, 2**23
_STATISTICS = {"mean": "mean", "std": "standard deviation"}


def draw(
    result: Result, alone: bool, cut: str | None, asked: Request, names: Sequence[str]
) -> Figure:
    """With `alone`, only the fields. `names` picks functionals; by default the goals come first."""
    if not result.grid and (alone or cut is not None or asked != Request()):
        why = "the modes' shapes have no mean" if result._contents.modes else "it needs output.grid"
        raise InputError(f"this result has uncertain parameters and no fields to draw: {why}")
    panels, names = _fields(result, cut, asked), [] if alone else _functionals(result, names)
    aspect = max((each.picture.aspect for each in panels), default=0)
    heights = [1.0 + min(3.2, 3.4 * aspect)] * (len(panels) // 2)
    heights += [charts.height(result.statistics[name]) for name in names]
    figure = Figure((_WIDTH, sum(heights)), layout="constrained")
    rows = iter(figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0])
    for pair in zip(panels[::2], panels[1::2], strict=True):
        for panel, cell in zip(pair, next(rows).subfigures(1, 2), strict=True):
            panel.draw(cell)
    if names:
        assert result._surrogate
        deviations = [own["std"] for own in result.statistics.values()]
        count = min(_POINTS, _COORDINATES // len(result._surrogate.distributions))
        values = result._surrogate.truncated(charts.UNSEEN * np.array(deviations)).sample(count)
        samples = dict(zip(result.statistics, values, strict=True))
        for name, row in zip(names, rows, strict=True):
            charts.draw(row, result, name, samples[name])
    return figure


def _fields(result: Result, cut: str | None, asked: Request) -> list[SolutionPanel]:
    """The first one takes the names of sides and materials."""
    plane, panels = None if cut is None else Plane.parse(cut), list[SolutionPanel]()
    for subject in subjects(result, asked):
        scene = Scene.of(sample(result, subject, asked.degrees, 1 / 2))
        captions = Captions() if panels else Captions.of(result)
        panels.append(
            SolutionPanel(scene, plane, captions, _STATISTICS[subject.statistic or ""], 2)
        )
    return panels


def _functionals(result: Result, asked: Sequence[str]) -> list[str]:
    for name in asked:
        if name not in result.statistics:
            hint = suggestion(name[:40], result.statistics)
            raise InputError(f"--functional: this result has no '{name[:40]}'; {hint}")
    if asked:
        return list(dict.fromkeys(asked))
    names = list(dict.fromkeys([*result.info["config"]["scheme"]["goal"], *result.statistics]))
    if len(names) > _MOST_FUNCTIONALS:
        log.info("drawing %d of the functionals; --functional picks others", _MOST_FUNCTIONALS)
    return names[:_MOST_FUNCTIONALS]
