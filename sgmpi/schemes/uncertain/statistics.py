"""What is read from the surrogate.

With orthonormal polynomials the variance is the sum of the squared coefficients, and Sobol's
indices are parts of that sum. Quantiles and probabilities come from a quasi-random sample.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.config.schema import Functional
from sgmpi.results.surrogate import Surrogate

QUANTILES = (0.05, 0.5, 0.95)
"""For a functional that names none."""
# The sample's points, for the quantiles above and for asked ones; fewer if terms × points is above
# the work. They come in batches, whose spread tells the sample's error.
_POINTS, _ASKED_POINTS, _WORK, _BATCHES = 2**13, 2**19, 2e8, 8
# Terms are left out of the sample up to this part of the deviation, or of the surrogate's error.
_NEGLIGIBLE, _OF_ERROR = 3e-3, 0.3
# In the tails, the surrogate's error is taken to be this many times its root mean square.
_IN_THE_TAILS = 3
# A warning comes if a quantile's estimate is above this part of the deviation, or a probability's
# above this part of itself.
_VAGUE_QUANTILE, _VAGUE_PROBABILITY = 0.2, 0.3


def statistics(
    surrogate: Surrogate, tables: Sequence[Functional], errors: Array, typical: Array
) -> dict[str, dict[str, Any]]:
    """`errors` (2, functionals) are those of the means and deviations, `typical` of a value."""
    squares, uses = surrogate.coefficients[1:] ** 2, surrogate.degrees[1:] > 0
    variances = squares.sum(0)
    # A deviation within its own error has no parts to tell.
    shares = squares / np.where(np.sqrt(variances) > errors[1] / 10, variances, np.inf).clip(1e-300)
    total, main = uses.T @ shares, (uses & (uses.sum(1, keepdims=True) == 1)).T @ shares

    is_asked = any(each.quantiles is not None or each.above is not None for each in tables)
    dropped = np.minimum(
        _NEGLIGIBLE * np.sqrt(variances), _OF_ERROR * typical if is_asked else np.inf
    )
    short = surrogate.truncated(dropped)
    count = (
        min(_ASKED_POINTS, max(int(_WORK) // len(short.degrees), _POINTS)) if is_asked else _POINTS
    )
    samples = short.sample(count // _BATCHES * _BATCHES)

    found = {}
    for i, table in enumerate(tables):
        own = {"mean": float(surrogate.coefficients[0, i]), "std": math.sqrt(variances[i])}
        found[table.name] = own | {
            "mean_estimate": float(errors[0, i]),
            "std_estimate": float(errors[1, i]),
            "value_estimate": float(typical[i]),
            "sobol": dict(zip(surrogate.distributions, main[:, i].tolist(), strict=True)),
            "sobol_total": dict(zip(surrogate.distributions, total[:, i].tolist(), strict=True)),
            **_of_sample(samples[i], table, _IN_THE_TAILS * typical[i] + dropped[i]),
        }
    return found


def doubts(table: Functional, own: dict[str, Any]) -> Iterator[str]:
    """Where the quantiles or the probability that were asked for cannot be trusted."""
    varies = own["std"] > own["std_estimate"]
    for level, estimate in zip(table.quantiles or (), own["quantiles_estimate"], strict=False):
        start = f"the {level:g} quantile of {table.name}"
        if math.isinf(estimate):
            yield f"{start} lies too far in the tail to be trusted: the sample does not reach it"
        elif varies and estimate > _VAGUE_QUANTILE * own["std"]:
            yield f"{start} may be off by {estimate:.1e}; a tighter tolerance would improve it"
    if "probability" in own:
        rare, estimate = (
            min(own["probability"], 1 - own["probability"]),
            own["probability_estimate"],
        )
        if estimate > _VAGUE_PROBABILITY * rare:
            side = "exceeds" if own["probability"] < 0.5 else "stays below"
            yield (
                f"the probability that {table.name} {side} {own['above']:g} cannot be trusted "
                f"in its digits: it is only known to be below about {rare + estimate:.1e}"
            )


def _of_sample(values: Array, table: Functional, blur: float) -> dict[str, Any]:
    """`blur` is the error of a value. A sample tells nothing of what is rarer than its points."""
    batches, levels = values.reshape(_BATCHES, -1), np.array(table.quantiles or QUANTILES)
    spread = 2 * np.quantile(batches, levels, axis=1).std(1, ddof=1) / math.sqrt(_BATCHES)
    is_rare = np.minimum(levels, 1 - levels) * batches.shape[1] < 1
    found: dict[str, Any] = {
        "quantile_levels": levels,
        "quantiles": np.quantile(values, levels),
        "quantiles_estimate": np.where(is_rare, np.inf, blur + spread),
    }
    if table.above is not None:
        above = float(table.above)
        shares = (batches > above).mean(1)
        moved = (np.abs(values - above) < blur).mean() / 2
        spread = 2 * shares.std(ddof=1) / math.sqrt(_BATCHES) + 3 / len(values)
        found |= {
            "above": above,
            "probability": shares.mean(),
            "probability_estimate": moved + spread,
        }
    return found
