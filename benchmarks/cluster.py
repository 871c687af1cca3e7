"""The figures of docs/cluster.md: plans against runs, and the cost of checkpoints."""

import re
import statistics

import numpy as np
from timing import command_line, run, timed

RUNS = [("thick_ring", 16), ("horseshoe", 11)]


def plans() -> None:
    print(
        "| Run, one rank | Planned | Measured | Planned memory | Measured |",
        "|---" * 5 + "|",
        sep="\n",
    )
    for name, level in RUNS:
        label, settings = f"{name}, level {level}", [f"scheme.level={level}"]
        plan = timed([*command_line("plan", name, settings), "--ranks=1"]).output
        seconds = float(re.search(r"predicted time +(\S+)", plan)[1])
        amount, unit = re.search(r"memory per rank +(\S+) (\w+)", plan).groups()
        size = float(amount) * {"MB": 1e6, "GB": 1e9}[unit]
        timing, _ = run(name, *settings)
        print(
            f"| {label} | {seconds:.0f} s ({seconds / timing.seconds - 1:+.0%}) "
            f"| {timing.seconds:.0f} s | {size / 1e6:.0f} MB ({size / timing.peak_bytes - 1:+.0%}) "
            f"| {timing.peak_bytes / 1e6:.0f} MB |",
            flush=True,
        )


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


if __name__ == "__main__":
    plans()
    checkpoints()
