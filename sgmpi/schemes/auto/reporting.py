"""What an auto run tells of itself: its history, its shortfall, and its choice in words."""

import itertools
from collections.abc import Iterable

import numpy as np

from sgmpi.results.result import Columns
from sgmpi.schemes.adaptive.surpluses import LIMITS
from sgmpi.schemes.auto.loop import AutoRun
from sgmpi.schemes.auto.step import Step

# An end counts as layered if its element is this much narrower than the widest of its direction.
_LAYERED = 0.1


def history(run: AutoRun) -> Columns:
    steps = [record.step for record in run.records]
    return {
        "components": np.cumsum([len(step.combination) for step in steps]),
        "unknowns": np.cumsum([step.spent for step in steps]),
        "estimate": np.array([record.estimates[record.worst] for record in run.records]),
        "tolerance": np.array([record.tolerance for record in run.records]),
        "degree": np.array([step.choice.degree for step in steps]),
    }


def shortfall(run: AutoRun) -> str:
    best = run.best
    if run.reason:
        return f"the tolerance cannot be reached: {run.reason}"
    assert run.limit
    doubt = ", but no richer solution has confirmed it" * (best.excess <= 1)
    if run.advice:
        doubt += f"; {run.advice}"
    return (
        f"the tolerance {best.tolerance:g} was not reached: stopped by {LIMITS[run.limit]}; "
        f"the estimate of the error in {best.worst} is {best.estimates[best.worst]:.2e}{doubt}"
    )


def in_words(step: Step) -> str:
    refinements = [each for each, _ in step.case.spaces.coloured]
    meshes = step.meshes.values()
    counts = [len(mesh.widths) for mesh in meshes]
    words = [f"degree {_range(each.degree for each in refinements)}"]
    words[0] += f", C{_range(each.regularity for each in refinements)}"
    if len(step.case.domain.patches) == 1:
        words.append(" x ".join(map(str, counts)) + " elements")
    else:
        words.append(f"{_range(counts)} elements along a patch")
    ends = [(m.widths[m.element_at(end)], m.widths.max()) for m in meshes for end in m.ends]
    if layered := [width for width, widest in ends if width < _LAYERED * widest]:
        words.append(
            f"layers towards {len(layered)} of {len(ends)} ends, down to {min(layered):.0e}"
        )
    if jumps := sum(c is not None for c in itertools.chain(*(m.anchors.values() for m in meshes))):
        words.append(f"{jumps} less smooth knot(s) where the data jump or kink")
    combined = f"a sparse combination of {len(step.combination)} grids"
    return "; ".join([*words, combined if step.choice.depth else "one full grid"])


def _range(numbers: Iterable[int]) -> str:
    low, *_, high = sorted([*numbers] * 2)
    return str(low) if low == high else f"{low} to {high}"
