"""Print our rates beside the paper's, as Markdown. Usage: compare-rates.py FOLDER_OF_STUDIES."""

import csv
import sys
from pathlib import Path

TOLERANCE = 0.35
PUBLISHED = Path(__file__).resolve().parents[1] / "configs" / "paper" / "published_rates.csv"
KEYS = ("degree", "regularity", "scheme")


def read(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(line for line in path.read_text().splitlines() if line[0] != "#"))


def main(folder: Path) -> int:
    print(
        "| Solution | Splines | Scheme | H1, 2D | L2, 2D | H1, 3D | L2, 3D |\n" + "|---" * 7 + "|"
    )
    gaps = []
    for row in read(PUBLISHED):
        cells = [row["problem"], f"p = {row['degree']}, C{row['regularity']}", row["scheme"]]
        for d in ("2d", "3d"):
            fits = read(folder / f"rates_{row['problem']}_{d}.rates.csv")
            (fit,) = (fit for fit in fits if all(fit[key] == row[key] for key in KEYS))
            for norm in ("h1", "l2"):
                ours, theirs = float(fit[f"{norm}_rate"]), float(row[f"{norm}_{d}"])
                cells.append(f"{ours:.2f} ({theirs:.2f})")
                gaps.append(abs(ours - theirs))
        print(f"| {' | '.join(cells)} |")
    close = sum(gap <= TOLERANCE for gap in gaps)
    print(
        f"\n{close} of {len(gaps)} rates are within {TOLERANCE}; the largest gap is {max(gaps):.2f}"
    )
    return int(close < len(gaps))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
