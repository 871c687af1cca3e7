"""The rows of a summary that give the uncertain parameters and the statistics."""

import math
from collections.abc import Sequence
from typing import Any

from sgmpi.base.distributions import Distribution
from sgmpi.results.result import Result

_MOST_INDICES = 10


def rows(result: Result) -> list[tuple[str, str]]:
    assert result._surrogate
    distributions = result._surrogate.distributions
    cells = [
        [f"{each.mean:.6g}", f"{each.std:.6g}", _kind(each)] for each in distributions.values()
    ]
    heading, *lines = lined_up([["mean", "deviation", "distribution"], *cells])
    found = [("parameters", heading)]
    found += [(f"  {name}", line) for name, line in zip(distributions, lines, strict=True)]
    for name, own in result.statistics.items():
        found += [("", ""), (name, ""), *_moments(own), *_indices(own)]
    return [*found, ("", "")]


def lined_up(table: Sequence[Sequence[str]]) -> list[str]:
    """Rows of cells as lines."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _kind(each: Distribution) -> str:
    return each.kind + (f", {each['min']:g} to {each['max']:g}" if each.is_bounded else "")


def _moments(own: dict[str, Any]) -> list[tuple[str, str]]:
    labels = ["mean", "deviation", *(f"{100 * p:.10g} % quantile" for p in own["quantile_levels"])]
    pairs = [(own[key], own[f"{key}_estimate"]) for key in ("mean", "std")]
    pairs += zip(own["quantiles"], own["quantiles_estimate"], strict=True)
    if "probability" in own:
        labels.append(f"P(above {own['above']:g})")
        pairs.append((own["probability"], own["probability_estimate"]))
    lines = lined_up([_with_estimate(*pair) for pair in pairs])
    return [(f"  {label}", line) for label, line in zip(labels, lines, strict=True)]


def _with_estimate(value: float, estimate: float) -> tuple[str, str]:
    """With two digits beyond those that the estimate vouches for."""
    if not math.isfinite(estimate):
        return f"{value:.4g}", "(its error is not known)"
    digits = math.log10(abs(value) / estimate) + 3 if value and estimate else 15
    return f"{value:.{int(min(max(digits, 3), 15))}g}", f"(error estimate {estimate:.1e})"


def _indices(own: dict[str, Any]) -> list[tuple[str, str]]:
    """From the largest total index. With one parameter there is nothing to share."""
    main, total = own["sobol"], own["sobol_total"]
    if len(total) == 1:
        return []
    if not any(total.values()):
        return [("  Sobol's indices", "none, as it does not vary beyond its error")]
    names = sorted(total, key=lambda name: -round(total[name], 6))
    shown, others = names[:_MOST_INDICES], names[_MOST_INDICES:]
    found = [("  Sobol's indices", "main    total")]
    found += [(f"    {name}", f"{main[name]:.4f}  {total[name]:.4f}") for name in shown]
    if others:
        sums = (sum(each[name] for name in others) for each in (main, total))
        found.append((f"    {len(others)} more", "{:.4f}  {:.4f}".format(*sums)))
    return found
