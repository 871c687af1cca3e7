"""Writes this folder's two geometries, in GeoPDEs' text format. Lengths are in millimetres."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np


class Part:
    """Patches of one knot span each, with numbered subdomains and named boundaries."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.nets: list[np.ndarray] = []
        self.subdomains: dict[int, list[int]] = defaultdict(list)
        self.boundaries: dict[str, list[str]] = defaultdict(list)

    def add(self, net: np.ndarray, subdomain: int, **sides: list[int]) -> None:
        """`net` holds (w·x, w) for each control point, with the shape (n1, …, d + 1)."""
        self.nets.append(net)
        self.subdomains[subdomain].append(len(self.nets))
        for name, numbers in sides.items():
            self.boundaries[name] += [f"{len(self.nets)} {side}" for side in numbers]

    def write(self, path: Path) -> None:
        d = self.nets[0].ndim - 1
        lines = ["# nurbs mesh v.2.1", f"# {self.title} Written by parts.py."]
        lines.append(f"{d} {d} {len(self.nets)} 0 {len(self.subdomains)}")
        for number, net in enumerate(self.nets, 1):
            counts = net.shape[:-1]
            rows = [[n - 1 for n in counts], counts, *([0] * n + [1] * n for n in counts)]
            lines += [f"PATCH {number}", *map(text, [*rows, *net.T.reshape(d + 1, -1)])]
        for number, patches in sorted(self.subdomains.items()):
            lines += [f"SUBDOMAIN {number}", text(patches)]
        for number, (name, sides) in enumerate(self.boundaries.items(), 1):
            lines += [f"BOUNDARY {number} {name}", str(len(sides)), *sides]
        path.write_text("\n".join(lines) + "\n")


def text(numbers: Iterable[float]) -> str:
    return " ".join(f"{round(number, 10) + 0:.12g}" for number in numbers)


def arc(radius: float, start: float, stop: float) -> np.ndarray:
    """An exact circular arc, as three control points (w·x, w·y, w)."""
    angles = np.array([start, (start + stop) / 2, stop])
    weights = [1, np.cos((stop - start) / 2), 1]
    return np.stack([radius * np.cos(angles), radius * np.sin(angles), weights], axis=-1)


def extruded(height: float, *arcs: np.ndarray) -> np.ndarray:
    """ξ1 runs from arc to arc, ξ2 along them, and ξ3 upwards."""
    flat = np.array(arcs)
    return np.stack([np.insert(flat, 2, z * flat[..., 2], axis=-1) for z in (0, height)], axis=2)


def sink(fins: int = 12, height: float = 20) -> Part:
    part, pitch = Part("A round heat sink with a bore and swept fins."), 2 * np.pi / fins
    for start in pitch * np.arange(fins):
        root, gap = (start, start + 0.4 * pitch), (start + 0.4 * pitch, start + pitch)
        part.add(extruded(height, arc(6, *root), arc(13, *root)), 1, bore=[1], ends=[5, 6])
        part.add(extruded(height, arc(6, *gap), arc(13, *gap)), 1, bore=[1], ends=[5, 6], air=[2])
        middle, tip = arc(27, start + 0.06, start + 0.15), arc(38, start + 0.42, start + 0.455)
        part.add(extruded(height, arc(13, *root), middle, tip), 1, air=[2, 3, 4], ends=[5, 6])
    return part


def chip() -> Part:
    part = Part("A section through a chip (1), a graphite sheet (2) and a heat sink (3).")
    columns = list(itertools.pairwise([0, 2, 8, 10, 16, 18, 24, 26, 32, 34]))

    def box(column: int, bottom: float, top: float) -> np.ndarray:
        return np.array([[[x, y, 1] for y in (bottom, top)] for x in columns[column]])

    for column in range(9):
        end = {0: [1], 8: [2]}.get(column, [])
        if 2 <= column <= 6:
            part.add(box(column, 0, 2), 1, board=[3], sealed={2: [1], 6: [2]}.get(column, []))
        part.add(box(column, 2, 3), 2, board=[], air=[], sealed=end + [3] * (abs(column - 4) > 2))
        part.add(box(column, 3, 6), 3, air=end + [4] * (column % 2))
        if column % 2 == 0:
            part.add(box(column, 6, 24), 3, air=[1, 2, 4])
    return part


if __name__ == "__main__":
    sink().write(Path(__file__).with_name("sink.txt"))
    chip().write(Path(__file__).with_name("chip.txt"))
