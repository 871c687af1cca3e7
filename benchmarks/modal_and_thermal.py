"""Modes against a static solve, and thermal stress against a trivial run."""

import statistics
from collections.abc import Iterator, Sequence

from timing import Row, run

_REPEATS = 3


def modes_over_static(horseshoe: Sequence[str]) -> Iterator[Row]:
    """The times are those of the solves alone, and the memory is the whole process's."""
    static = [run("own_weight", *horseshoe) for _ in range(_REPEATS)]
    timing, modal = run("vibrating", *horseshoe)
    one = statistics.median(result.components["seconds"][0] for _, result in static)
    ten, unknowns = modal.components["seconds"][0], modal.components["dofs"][0]
    detail = f"{ten:.1f} s and {one:.2f} s, {unknowns:,} unknowns"
    yield Row("horseshoe: ten modes over a static solve", ten / one, detail)
    peaks = timing.peak_bytes / 1e6, static[0][0].peak_bytes / 1e6
    yield Row("the same, in memory", peaks[0] / peaks[1], f"{peaks[0]:.0f} and {peaks[1]:.0f} MB")


def hot_flange() -> Row:
    pairs = [
        (
            run("hot_flange")[0].seconds,
            run("unit_source", "geometry.name=square", "scheme.level=1")[0].seconds,
        )
        for _ in range(_REPEATS)
    ]
    flange, trivial = map(statistics.median, zip(*pairs, strict=True))
    detail = f"{flange:.2f} s and {trivial:.2f} s"
    return Row("hot flange to 1e-5, over a trivial run", flange / trivial, detail)


if __name__ == "__main__":
    print(Row.HEAD, *modes_over_static([]), hot_flange(), sep="\n")
