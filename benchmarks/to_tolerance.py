"""The time to a tolerance, beside NGSolve's hp elements and beside a trivial run."""

import statistics
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from timing import FOLDER, Row, run, timed


class Problem(NamedTuple):
    shape: str
    peer_shape: str
    answer: float
    tolerance: float
    peer_settings: list[tuple[int, int, float]]
    """Order, layers and their ratio: the usual ratio, and the fastest that a search has found."""


PROBLEMS = [
    Problem(
        "thick_quarter_annulus", "thick_ring", 0.0674767013001, 1e-10, [(9, 2, 0.2), (8, 2, 0.15)]
    ),
    Problem("fichera", "fichera", 0.3979687, 2e-6, [(8, 5, 0.2), (8, 4, 0.15)]),
]


def to_tolerance(shape: str, tolerance: float, repeats: int = 3) -> tuple[float, float]:
    """The median seconds, and the integral."""
    settings = [f"geometry.name={shape}", "scheme.goal=total", f"scheme.tolerance={tolerance}"]
    runs = [run("unit_source", *settings) for _ in range(repeats)]
    return statistics.median(timing.seconds for timing, _ in runs), runs[0][1].functionals["total"]


def against_ngsolve(python: Path) -> Iterator[Row]:
    for shape, peer_shape, answer, tolerance, settings in PROBLEMS:
        seconds, total = to_tolerance(shape, tolerance)
        if abs(total - answer) > tolerance:
            sys.exit(f"{shape}: our error is {total - answer:.1e}")
        for order, layers, ratio in settings:
            peer = timed([python, FOLDER / "ngsolve_peer.py", peer_shape, order, layers, ratio])
            yield Row(
                f"{shape} to {tolerance:g}: NGSolve (order {order}, {layers} layers of {ratio}) "
                "over sgmpi",
                peer.seconds / seconds,
                f"{seconds:.2f} s and {peer.seconds:.1f} s; errors {abs(total - answer):.0e} and "
                f"{abs(float(peer.output.split()[0]) - answer):.0e}",
            )


def over_a_trivial_run() -> Iterator[Row]:
    trivial = statistics.median(
        run("unit_source", "geometry.name=square", "scheme.level=1")[0].seconds for _ in range(3)
    )
    seconds, _ = to_tolerance("lshape", 1e-8)
    yield Row("lshape to 1e-8, over a trivial run", seconds / trivial, f"{seconds:.2f} s")
