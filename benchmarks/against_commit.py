"""Whole processes of this checkout beside those of an earlier commit, taking turns."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from speed import skew_block
from timing import FOLDER, Row, run

FULL = ["scheme.type=full", "scheme.level=4"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--horseshoe", type=Path, help="a geometry file for the built-in shape")
    arguments = parser.parse_args()
    shape = [f"geometry.file={arguments.horseshoe.resolve()}"] if arguments.horseshoe else []
    cases = {
        "horseshoe, level 8": ["horseshoe", *shape, "scheme.level=8"],
        "horseshoe, full level 4, degree 6": [
            "horseshoe",
            *shape,
            *FULL,
            "discretization.degree=6",
        ],
        "horseshoe, level 6": ["horseshoe", *shape],
        "built-in horseshoe, level 7, degree 5": [
            "horseshoe",
            "scheme.level=7",
            "discretization.degree=5",
        ],
        "skew block, level 9, degree 5": [
            *("horseshoe", *skew_block(), "scheme.level=9", "discretization.degree=5")
        ],
        "skew block, level 10": ["horseshoe", *skew_block(), "scheme.level=10"],
        "thick ring, level 10": ["thick_ring"],
        "thick ring, level 12": ["thick_ring", "scheme.level=12"],
        "thick ring, full level 6": ["thick_ring", "scheme.type=full", "scheme.level=6"],
        "thick ring, 129³ grid": ["thick_ring", "output.grid=129"],
        "thick ring, norms": ["thick_ring", "scheme.level=7", "problem.exact=x*exp(y)*sin(pi*z)"],
    }
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", arguments.commit], cwd=FOLDER.parent)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        install = [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-deps",
            "--target=site",
            ".",
        ]
        subprocess.run(install, cwd=folder, check=True)
        print(Row.HEAD)
        for name, settings in cases.items():
            pairs = [(run(*settings, site=Path(folder, "site")), run(*settings)) for _ in range(3)]
            old, new = (statistics.median(pair[k][0].seconds for pair in pairs) for k in (0, 1))
            first, second = (result.functionals["total"] for _, result in pairs[0])
            detail = (
                f"{old:.2f} s and {new:.2f} s; the integrals agree to {abs(first / second - 1):.0e}"
            )
            print(Row(f"{name}: {arguments.commit} over this", old / new, detail), flush=True)


if __name__ == "__main__":
    main()
