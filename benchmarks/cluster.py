"""The figures of docs/cluster.md: plans against runs, the cost of checkpoints, and scaling."""

import re
import statistics

import numpy as np
from timing import command_line, run, timed

import sgmpi
from sgmpi.parallel import schedule

RUNS = [("thick_ring", 16), ("horseshoe", 11)]
RANKS = [2**n for n in range(1, 11)]


def plans() -> dict[str, sgmpi.Result]:
    print(
        "| Run, one rank | Planned | Measured | Planned memory | Measured |",
        "|---" * 5 + "|",
        sep="\n",
    )
    results = {}
    for name, level in RUNS:
        label, settings = f"{name}, level {level}", [f"scheme.level={level}"]
        plan = timed([*command_line("plan", name, settings), "--ranks=1"]).output
        seconds = float(re.search(r"predicted time +(\S+)", plan)[1])
        amount, unit = re.search(r"memory per rank +(\S+) (\w+)", plan).groups()
        size = float(amount) * {"MB": 1e6, "GB": 1e9}[unit]
        timing, results[label] = run(name, *settings)
        print(
            f"| {label} | {seconds:.0f} s ({seconds / timing.seconds - 1:+.0%}) "
            f"| {timing.seconds:.0f} s | {size / 1e6:.0f} MB ({size / timing.peak_bytes - 1:+.0%}) "
            f"| {timing.peak_bytes / 1e6:.0f} MB |",
            flush=True,
        )
    return results


def checkpoints() -> None:
    """Saving happens between components. Those gaps show it, where whole runs show only noise."""

    def idle_share(*settings: str) -> float:
        table = run("thick_ring", *settings)[1].components
        span = np.max(table["start"] + table["seconds"]) - table["start"].min()
        return 1 - table["seconds"].sum() / span

    for label, settings in (("functionals only", []), ("with fields", ["output.grid=9"])):
        shares = (
            idle_share(*settings) - idle_share(*settings, "checkpoint.enabled=false")
            for _ in range(5)
        )
        print(f"\ncheckpoints, {label}: {statistics.median(shares):.1%} of the solve time")


def scaling(results: dict[str, sgmpi.Result]) -> None:
    print(
        "\nSimulated efficiency: LPT on the predicted times, with the measured ones played back\n"
    )
    print(
        f"| Ranks | {' | '.join(map(str, RANKS))} | Speed-up cap |",
        "|---" * (len(RANKS) + 2) + "|",
        sep="\n",
    )
    for label, result in results.items():
        seconds, predicted = result.components["seconds"], result.components["predicted"].tolist()
        busiest = (
            max(seconds[share].sum() for share in schedule.partition(predicted, n)) for n in RANKS
        )
        cells = (
            f"{seconds.sum() / (n * time):.0%}" for n, time in zip(RANKS, busiest, strict=True)
        )
        cap = f"{seconds.sum() / seconds.max():.0f} ({len(seconds)} components)"
        print(f"| {label} | {' | '.join(cells)} | {cap} |")


if __name__ == "__main__":
    measured = plans()
    checkpoints()
    scaling(measured)
