"""Measure every row of docs/performance.md in one run. Keep the machine idle."""

import argparse
import json
import math
import statistics
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import drawn_stress
import many_patches
import modal_and_thermal
import numpy as np
import parts
import to_tolerance
import uncertain_speed
from timing import FOLDER, Row, run, timed

import sgmpi
from sgmpi.config.loading import load
from sgmpi.config.tomlfile import parse_setting
from sgmpi.model import case

REPEATS = 5


def solve_seconds(result: sgmpi.Result) -> float:
    return float(result.components["seconds"].sum())


def elements(result: sgmpi.Result) -> int:
    spans = math.prod(len(basis.breaks) - 1 for basis in result._patches[0].bases)
    return spans * int((2 ** result.components["level"].sum(1)).sum())


def peer_workload(name: str, settings: Sequence[str], result: sgmpi.Result) -> str:
    """The same patch, meshes and combination, for a process that has no sgmpi."""
    spaces = case.build(*load(FOLDER / f"{name}.toml", dict(map(parse_setting, settings)))).spaces
    levels, coefficients = (result.components[key].tolist() for key in ("level", "coefficient"))
    top = range(int(np.max(levels)) + 1)
    return json.dumps(
        {
            "smooth": name == "thick_ring",
            "net": spaces.patches[0].net.tolist(),
            "geometry": [
                {"knots": b.knots.tolist(), "degree": b.degree} for b in spaces.patches[0].bases
            ],
            "meshes": [
                [each.basis(n).knots.tolist() for n in top] for each in spaces.refinements[0]
            ],
            "combination": list(zip(levels, coefficients, strict=True)),
        }
    )


def against_igaops(python: Path, name: str, settings: Sequence[str]) -> Row:
    # Our runs stand on both sides of the peer's, in case the machine's speed drifts.
    ours = [run(name, *settings) for _ in range(REPEATS // 2)]
    result = ours[0][1]
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        print(peer_workload(name, settings, result), file=file, flush=True)
        peer = timed([python, FOLDER / "igaops_peer.py", file.name])
    ours += [run(name, *settings) for _ in range(REPEATS - len(ours))]
    gap = abs(float(peer.output) / result.functionals["total"] - 1)
    if gap > 1e-8 or result.info["backend"] != "petsc":
        sys.exit(
            f"{name}: the integrals differ by {gap:.1e}, with the {result.info['backend']} solver"
        )
    seconds = statistics.median(timing.seconds for timing, _ in ours)
    per_element = statistics.median(solve_seconds(r) for _, r in ours) / elements(result)
    detail = f"{seconds:.2f} s and {peer.seconds:.1f} s; {1e6 * per_element:.1f} µs per element"
    return Row(
        f"{name}: igaops over sgmpi",
        peer.seconds / seconds,
        f"{detail}; integrals agree to {gap:.0e}",
    )


def two_ranks(horseshoe: Sequence[str]) -> Row:
    pairs = [
        [run("horseshoe", *horseshoe, "scheme.level=9", ranks=n) for n in (1, 2)] for _ in range(3)
    ]
    one, two = sorted(pairs, key=lambda pair: pair[0][0].seconds / pair[1][0].seconds)[1]
    if one[1].functionals != two[1].functionals:
        sys.exit("the functionals depend on the number of ranks")
    detail = f"{one[0].seconds:.1f} s and {two[0].seconds:.1f} s"
    return Row("horseshoe, level 9: one rank over two", one[0].seconds / two[0].seconds, detail)


def growth_and_memory() -> Iterator[Row]:
    timing, large = run("thick_ring", "scheme.level=13")
    small = [run("thick_ring")[1] for _ in range(3)]
    costs = (
        solve_seconds(large) / elements(large),
        statistics.median(map(solve_seconds, small)) / elements(small[0]),
    )
    detail = f"{1e6 * costs[0]:.1f} µs and {1e6 * costs[1]:.1f} µs"
    yield Row("time per element, thick ring: level 13 over 10", costs[0] / costs[1], detail)
    yield Row("peak MB, thick ring at level 13", timing.peak_bytes / 1e6)
    timing, _ = run("thick_ring", "scheme.type=full", "scheme.level=6")
    yield Row(
        "peak MB, full 64³ cubic grid",
        timing.peak_bytes / 1e6,
        f"{timing.seconds:.1f} s",
    )


def skew_block() -> list[str]:
    """A block with uneven weights and no symmetry, so that nothing about it can be exploited."""
    rng = np.random.default_rng(0)
    points = np.moveaxis(np.indices((3, 3, 3)) / 2, 0, -1) + rng.uniform(-0.08, 0.08, (3, 3, 3, 3))
    return [
        "geometry.knots=[[0,0,0,1,1,1],[0,0,0,1,1,1],[0,0,0,1,1,1]]",
        f"geometry.control_points={points.tolist()}",
        f"geometry.weights={rng.uniform(0.8, 1.2, (3, 3, 3)).tolist()}",
        "problem.diffusion=2 + sin(3*x*y)*exp(-z**2)",
    ]


def general_path(horseshoe: Sequence[str]) -> Row:
    block = [*skew_block(), "scheme.level=10"]
    results = [
        run("horseshoe", *settings)[1] for settings in (block, [*horseshoe, "scheme.level=7"])
    ]
    costs = [solve_seconds(result) / result.components["dofs"].sum() for result in results]
    detail = f"{1e6 * costs[0]:.1f} µs and {1e6 * costs[1]:.1f} µs"
    return Row(
        "time per unknown: skew block with variable diffusion over horseshoe",
        costs[0] / costs[1],
        detail,
    )


def overheads() -> Iterator[Row]:
    pairs = [
        [run("thick_ring", *s)[0].seconds for s in ([], ["output.grid=129"])]
        for _ in range(REPEATS)
    ]
    added = statistics.median(100 * (with_grid / plain - 1) for plain, with_grid in pairs)
    yield Row("% added by a 129³ grid, thick ring", added)


def iterations() -> Row:
    most = {
        p: max(
            run("thick_ring", f"discretization.degree={p}", f"scheme.level={level}")[1]
            .components["iterations"]
            .max()
            for level in (3, 6, 9)
        )
        for p in range(2, 7)
    }
    detail = "degrees 2 to 6, levels 3, 6 and 9: " + ", ".join(map(str, most.values()))
    return Row("CG iterations, thick ring", max(most.values()), detail)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", type=Path, help="a Python that has igaops, NGSolve and chaospy")
    parser.add_argument("--horseshoe", type=Path, help="a geometry file for the built-in shape")
    parser.add_argument(
        "--part", type=Path, action="append", default=[], help="count its iterations"
    )
    parser.add_argument("--stress-peer", type=Path, help="a script in place of ngsolve_drawn.py")
    parser.add_argument("--uncertain-peer", type=Path, help="one in place of ngsolve_chaospy.py")
    parser.add_argument("--only", nargs="+", help="some of the groups")
    arguments = parser.parse_args()
    horseshoe = [f"geometry.file={arguments.horseshoe.resolve()}"] if arguments.horseshoe else []
    peers = arguments.peers.absolute()
    script = arguments.stress_peer and arguments.stress_peer.resolve()
    collocation = arguments.uncertain_peer and arguments.uncertain_peer.resolve()
    groups = {
        "drawn": lambda: [*drawn_stress.against_ngsolve(peers, script), drawn_stress.two_ranks()],
        "tolerance": lambda: [
            *to_tolerance.against_ngsolve(peers),
            *to_tolerance.over_a_trivial_run(),
        ],
        "igaops": lambda: [
            against_igaops(peers, "thick_ring", []),
            against_igaops(peers, "horseshoe", horseshoe),
        ],
        "patch": lambda: [
            *growth_and_memory(),
            general_path(horseshoe),
            *overheads(),
            iterations(),
        ],
        "patches": lambda: [
            *parts.iterations(arguments.part),
            *parts.time_per_unknown(horseshoe),
            parts.memory_growth(),
        ],
        "many": lambda: [*many_patches.growth(), many_patches.geometry_command()],
        "models": lambda: [
            *modal_and_thermal.modes_over_static(horseshoe),
            modal_and_thermal.hot_flange(),
        ],
        "uncertain": lambda: [
            *uncertain_speed.against_chaospy(peers, collocation),
            uncertain_speed.another_point(),
            *uncertain_speed.over_one_level(),
        ],
        "uncertain-ranks": lambda: [*uncertain_speed.two_ranks(), *uncertain_speed.simulated()],
        "ranks": lambda: [two_ranks(horseshoe), *parts.teams(horseshoe)],
        # Last, as the operators swell this process, and a child inherits its peak memory.
        "elasticity": lambda: [
            *parts.elastic_solvers(horseshoe),
            parts.elastic_operator(horseshoe),
        ],
    }
    for name in arguments.only or groups:
        print(f"\n{name}\n\n{Row.HEAD}", *groups[name](), sep="\n", flush=True)


if __name__ == "__main__":
    main()
