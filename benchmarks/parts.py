"""Several patches, elasticity and teams."""

import statistics
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from timing import FOLDER, Row, command_line, run, timed

from sgmpi.config.loading import load
from sgmpi.config.tomlfile import parse_setting
from sgmpi.model import case

# A rival is stopped once it has taken this many times as long as the default solver.
_PATIENCE = 6


def full(shape: Sequence[str], level: int, *more: str) -> list[str]:
    return [*shape, "scheme.type=full", f"scheme.level={level}", *more]


def iterations(files: Sequence[Path]) -> Iterator[Row]:
    shapes = {name: f"geometry.name={name}" for name in ("ball", "fichera")}
    for name, shape in (shapes | {f.name: f"geometry.file={f.resolve()}" for f in files}).items():
        coarse, fine = (
            run("unit_source", *full([shape], level))[1].components["iterations"][0]
            for level in (1, 4)
        )
        yield Row(f"{name}: iterations at level 4", fine, f"{coarse} at level 1")


def time_per_unknown(horseshoe: Sequence[str]) -> Iterator[Row]:
    def cost(*settings: str) -> tuple[float, str]:
        tables = [run("unit_source", *settings)[1].components for _ in range(3)]
        dofs = tables[0]["dofs"][0]
        seconds = statistics.median(table["seconds"][0] for table in tables) / dofs
        return seconds, f"{1e6 * seconds:.1f} µs for {dofs:,}"

    curved, words = cost(*full(horseshoe, 3, "discretization.subdivisions=3"))
    for name in ("ball", "fichera"):
        seconds, own = cost(*full([f"geometry.name={name}"], 5))
        yield Row(f"time per unknown: {name} over horseshoe", seconds / curved, f"{own}; {words}")


def memory_growth() -> Row:
    trivial = run("unit_source", "geometry.name=ball", "scheme.level=0")[0].peak_bytes
    runs = [run("unit_source", *full(["geometry.name=ball"], level)) for level in (5, 6)]
    sizes = [(r.components["dofs"][0], timing.peak_bytes - trivial) for timing, r in runs]
    small, large = (size / dofs for dofs, size in sizes)
    detail = f"{small:.0f} for {sizes[0][0]:,} unknowns, {large:.0f} for {sizes[1][0]:,}"
    return Row("bytes per unknown, ball: level 6 over 5", large / small, detail)


def elastic_operator(horseshoe: Sequence[str]) -> Row:
    systems = []
    for name in ("own_weight", "unit_source"):
        settings = dict(map(parse_setting, full(horseshoe, 4)))
        systems.append(case.build(*load(FOLDER / f"{name}.toml", settings)).solver.system((4,) * 3))

    def seconds(system: object) -> float:
        x, start = np.ones(system.size), time.perf_counter()
        system.apply(x)
        return time.perf_counter() - start

    elastic, scalar = np.median([list(map(seconds, systems)) for _ in range(15)], axis=0)
    detail = f"{1e3 * elastic:.1f} ms and {1e3 * scalar:.1f} ms"
    return Row("one application of the operator: elastic over scalar", elastic / scalar, detail)


def elastic_solvers(horseshoe: Sequence[str]) -> Iterator[Row]:
    ours, result = run("own_weight", *horseshoe)
    table = result.components
    detail = (
        f"{ours.seconds:.1f} s, {table['dofs'][0]:,} unknowns, {table['iterations'][0]} iterations"
    )
    yield Row("peak MB, horseshoe under its own weight", ours.peak_bytes / 1e6, detail)
    for name, key in (("direct", "type=direct"), ("gamg", "petsc_options=-pc_type gamg")):
        settings = [*horseshoe, f"solver.{key}", "checkpoint.enabled=false"]
        command = [*command_line("run", "own_weight", settings), "-o", "rival.h5"]
        rival = timed(["timeout", _PATIENCE * ours.seconds, *command], check=False)
        ending = {0: "", 124: "stopped unfinished after "}.get(rival.status)
        detail = f"{ending}{rival.seconds:.0f} s, with {rival.peak_bytes / 1e9:.1f} GB"
        if ending is None:
            yield Row(f"the same: {name} over the default", np.nan, rival.errors.splitlines()[-1])
        else:
            yield Row(f"the same: {name} over the default", rival.seconds / ours.seconds, detail)


def teams(horseshoe: Sequence[str]) -> Iterator[Row]:
    grids = {
        "horseshoe": full(horseshoe, 3, "discretization.subdivisions=7"),
        "ball": full(["geometry.name=ball"], 3, "discretization.subdivisions=9"),
    }
    for name, settings in grids.items():
        # The first run is not counted: it pays for the first use of so much memory.
        _, (one, alone), (two, shared) = (
            run("unit_source", *settings, "parallel.ranks_per_component=auto", ranks=n)
            for n in (1, 1, 2)
        )
        if abs(shared.functionals["total"] / alone.functionals["total"] - 1) > 1e-9:
            sys.exit(f"{name}: a team gets another integral")
        detail = (
            f"{one.seconds:.1f} s and {two.seconds:.1f} s for {alone.components['dofs'][0]:,} "
            f"unknowns; a rank needs {two.peak_bytes / one.peak_bytes:.0%} "
            f"of {one.peak_bytes / 1e9:.1f} GB"
        )
        yield Row(f"one full grid, {name}: one rank over two", one.seconds / two.seconds, detail)
