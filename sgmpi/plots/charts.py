"""One functional's density, its Sobol's indices, and its response to each parameter."""

from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.plots import style
from sgmpi.results.result import Result

UNSEEN = 2e-3
"""The part of a deviation that a picture does not show."""
_MOST_BARS, _MOST_RESPONSES, _MOST_MARKS = 10, 6, 5
_BINS = 70
_TAIL = 2e-4  # of the sample, which the density leaves out at either end
_REACH = 3.0  # deviations, over which the response to an unbounded parameter is drawn
_BLUE, _LIGHT, _ORANGE = style.COLOURS["sparse"], "#A6CEE8", style.COLOURS["full"]


def height(own: dict[str, Any]) -> float:
    """In inches, for a functional with these statistics."""
    return 0.7 if _is_constant(own) else 4.4 if len(own["sobol"]) > 1 else 2.7


def _is_constant(own: dict[str, Any]) -> bool:
    return bool(own["std"] <= max(own["std_estimate"] / 10, 1e-12 * abs(own["mean"])))


def draw(figure: Any, result: Result, name: str, sample: Array) -> None:
    own, label = result.statistics[name], style.plain(name)
    figure.suptitle(
        f"{label}: mean {own['mean']:.5g}, standard deviation {own['std']:.4g}", size=11
    )
    if _is_constant(own):
        figure.text(0.5, 0.3, "It does not vary beyond its error.", ha="center")
        return
    total = own["sobol_total"]
    ranked = sorted(total, key=lambda each: -round(total[each], 6))
    if len(ranked) == 1:
        left, right = figure.subplots(1, 2)
        _density(left, own, sample, label)
        _responses([right], result, name, ranked)
        right.set_title("response")
        return
    above, below = figure.subfigures(2, height_ratios=[1.15, 1])
    left, right = above.subplots(1, 2, width_ratios=[1.4, 1])
    _density(left, own, sample, label)
    _indices(right, own, ranked)
    _responses(
        below.subplots(1, min(len(ranked), _MOST_RESPONSES), sharey=True), result, name, ranked
    )
    below.suptitle(
        "response to each parameter: the mean over the others, ± their deviation", size=9
    )


def _density(axes: Any, own: dict[str, Any], sample: Array, label: str) -> None:
    counts, edges = np.histogram(sample, _BINS, tuple(np.quantile(sample, [_TAIL, 1 - _TAIL])))
    density = counts / (len(sample) * np.diff(edges))
    axes.stairs(density, edges, fill=True, color=_LIGHT)
    axes.axvline(own["mean"], color=_BLUE, label="mean")
    if len(levels := own["quantile_levels"]) <= _MOST_MARKS:
        text = f"{', '.join(f'{100 * p:.10g}' for p in levels)} % quantile{'s' * (len(levels) > 1)}"
        where = axes.get_xaxis_transform()
        axes.vlines(own["quantiles"], 0, 1, style.GUIDE, ":", label=text, transform=where)
    if "probability" in own:
        above, (chance, error) = own["above"], (own["probability"], own["probability_estimate"])
        told = f"= {chance:.3g}" if chance > error else f"< {chance + error:.1g}"
        beyond = edges.clip(min(above, edges[-1]))
        axes.stairs(density, beyond, fill=True, color=_ORANGE, label=f"P(above {above:g}) {told}")
    axes.set(title="probability density", xlabel=label, yticks=[], ylim=(0, 1.25 * density.max()))
    axes.locator_params("x", nbins=6)
    axes.legend(loc="best", frameon=True, edgecolor="none", framealpha=1)


def _indices(axes: Any, own: dict[str, Any], ranked: list[str]) -> None:
    shown, others = _split(ranked, _MOST_BARS)
    groups = [[name] for name in shown] + [others] * bool(others)
    for key, colour, label in (("sobol_total", _LIGHT, "total"), ("sobol", _BLUE, "main")):
        sums = [sum(own[key][name] for name in group) for group in groups]
        axes.barh(range(len(groups)), sums, 0.7, color=colour, label=label)
    axes.set_yticks(range(len(groups)), shown + [f"{len(others)} more"] * bool(others))
    axes.set(title="Sobol's indices", xlabel="share of the variance")
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.legend(loc="best")


def _responses(panels: Any, result: Result, name: str, ranked: list[str]) -> None:
    """The leading parameters in their own units, and any others together in the last panel."""
    surrogate, functional = result._surrogate, list(result.statistics).index(name)
    assert surrogate
    shown, others = _split(ranked, _MOST_RESPONSES)
    numbers, steps = list(surrogate.distributions), np.linspace(-1, 1, 101)
    for place, parameter in enumerate(ranked):
        distribution = surrogate.distributions[parameter]
        t = steps * (1 if distribution.is_bounded else _REACH)
        mean, deviation = surrogate.given(numbers.index(parameter), t, functional)
        if place >= len(shown):
            panels[-1].plot(steps, mean, color=_BLUE, linewidth=0.7)
            continue
        axes, x = panels[place], distribution.value(t)
        axes.fill_between(x, mean - deviation, mean + deviation, color=_LIGHT, linewidth=0)
        axes.plot(x, mean, color=_BLUE)
        axes.set_xlabel(parameter)
        axes.locator_params("x", nbins=3 if len(panels) > 4 else 4)
    if others:
        panels[-1].set_xticks([-1, 1], ["low", "high"])
        panels[-1].set_xlabel(f"{len(others)} more")
    panels[0].set_ylabel(style.plain(name))


def _split(names: list[str], places: int) -> tuple[list[str], list[str]]:
    """Those that get a place of their own, and those that share the last."""
    return (names, []) if len(names) <= places else (names[: places - 1], names[places - 1 :])
