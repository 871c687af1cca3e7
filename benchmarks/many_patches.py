"""How time and memory for each unknown grow from 200 patches to 20,000."""

import itertools
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from timing import Row, run, timed

COUNTS = (200, 2000, 20_000)


def blocks(dimension: int, count: int) -> dict[str, Any]:
    """A `[geometry]` table: the unit square or cube, in at most so many unlike, skew patches."""
    n = int(count ** (1 / dimension) + 1e-9)
    nodes = np.moveaxis(np.indices([n + 1] * dimension), 0, -1).astype(float)
    inner = nodes[(slice(1, -1),) * dimension]
    inner += np.random.default_rng(0).uniform(-0.15, 0.15, inner.shape)
    cells = itertools.product(range(n), repeat=dimension)
    nets = (nodes[tuple(slice(i, i + 2) for i in cell)] / n for cell in cells)
    knots = [[0, 0, 1, 1]] * dimension
    return {"patches": [{"knots": knots, "control_points": net.tolist()} for net in nets]}


def write_gotools(path: Path, dimension: int, count: int) -> None:
    with path.open("w") as file:
        for patch in blocks(dimension, count)["patches"]:
            print({2: 200, 3: 700}[dimension], "1 0 0", file=file)
            print(dimension, 0, *["\n2 2\n0 0 1 1"] * dimension, file=file)
            np.savetxt(file, np.reshape(patch["control_points"], (-1, dimension), order="F"))


def growth() -> Iterator[Row]:
    """Cubics with 4² or 2³ elements in each patch, less a trivial run's time and memory."""
    trivial = min(run("unit_source", "geometry.name=lshape", "scheme.level=0")[0] for _ in range(3))
    for dimension, level in ((2, 2), (3, 1)):
        seconds, sizes = [], []
        for count in COUNTS:
            with tempfile.TemporaryDirectory() as folder:
                write_gotools(path := Path(folder, "blocks.g2"), dimension, count)
                settings = [f"geometry.file={path}", "scheme.type=full", f"scheme.level={level}"]
                settings.append("solver.type=cg")
                timing, result = run("unit_source", *settings)
            unknowns = result.components["dofs"][0]
            seconds.append(1e6 * (timing.seconds - trivial.seconds) / unknowns)
            sizes.append((timing.peak_bytes - trivial.peak_bytes) / unknowns)
        for name, unit, values in (("time", "µs", seconds), ("memory", "bytes", sizes)):
            detail = ", ".join(
                f"{value:.3g}" if value < 100 else f"{value:.0f}" for value in values
            )
            measure = f"{name} per unknown in {dimension}D: {COUNTS[-1]:,} patches over {COUNTS[0]}"
            yield Row(measure, values[-1] / values[0], f"{detail} {unit}")


def geometry_command() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        write_gotools(path := Path(folder, "blocks.g2"), 3, 2200)
        seconds = timed([sys.executable, "-m", "sgmpi", "geometry", path]).seconds
    return Row("seconds for `sgmpi geometry` on 2,197 skew blocks", seconds)
