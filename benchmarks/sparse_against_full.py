"""Solve times of the sparse and the full scheme, for the smooth 3D problem with C2 cubics."""

import statistics

from timing import run

EXACT = "problem.exact=-(x**2 + y**2 - 1)*(x**2 + y**2 - 4)*x*y**2*sin(pi*z)"
REPEATS = 5


def row(level: int) -> str:
    schemes = [(f"scheme.level={level}", f"scheme.type={kind}") for kind in ("sparse", "full")]
    results = [run("thick_ring", EXACT, *scheme)[1] for scheme in schemes]
    rounds = [
        [run("thick_ring", *scheme)[1].components["seconds"].sum() for scheme in schemes]
        for _ in range(REPEATS)
    ]
    sparse, full = map(statistics.median, zip(*rounds, strict=True))
    errors = ", ".join(f"{result.errors['l2']:.1e}" for result in results)
    unknowns = "; ".join(f"{result.components['dofs'].sum():,}" for result in results)
    return f"| {level} | {errors} | {unknowns} | {sparse:.2f}, {full:.2f} | {full / sparse:.0f} |"


if __name__ == "__main__":
    print("| Level | L2 error: sparse, full | Unknowns | Solve seconds | Full over sparse |")
    print("|---" * 5 + "|")
    for level in (6, 7):
        print(row(level), flush=True)
