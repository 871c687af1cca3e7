"""The reference grid as a VTK structured grid (`.vts`), which ParaView opens directly."""

import struct
from collections.abc import Mapping
from html import escape
from pathlib import Path

import numpy as np

from sgmpi.arrays import Array
from sgmpi.results import atomic


def write(path: Path, grid: Mapping[str, Array], functionals: Mapping[str, float]) -> None:
    """All arrays of `grid` become point data, and the functionals field data."""
    shape = grid["solution"].shape
    blocks: list[Array] = []

    def declare(name: str, array: Array, components: int) -> str:
        offset = sum(8 + block.nbytes for block in blocks)
        blocks.append(array.astype("<f8", copy=False))
        return (
            f'<DataArray type="Float64" Name="{escape(name)}" NumberOfComponents="{components}" '
            f'NumberOfTuples="{array.size // components}" format="appended" offset="{offset}"/>'
        )

    def on_points(name: str) -> str:
        # VTK runs through the first index fastest, and its vectors always have three components.
        array = grid[name]
        if array.ndim == len(shape):
            return declare(name, array.T, 1)
        padded = np.pad(array, [(0, 0)] * len(shape) + [(0, 3 - len(shape))])
        return declare(name, np.moveaxis(padded.T, 0, -1), 3)

    extent = " ".join(f"0 {n - 1}" for n in (*shape, 1)[:3])
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<VTKFile type="StructuredGrid" version="1.0" byte_order="LittleEndian"',
        ' header_type="UInt64">',
        f'<StructuredGrid WholeExtent="{extent}">',
        "<FieldData>",
        *(declare(name, np.array([value]), 1) for name, value in functionals.items()),
        "</FieldData>",
        f'<Piece Extent="{extent}">',
        '<PointData Scalars="solution">',
        *(on_points(name) for name in grid if name != "points"),
        "</PointData>",
        f"<Points>{on_points('points')}</Points>",
        "</Piece>",
        "</StructuredGrid>",
        '<AppendedData encoding="raw">_',
    ]
    with atomic.replacing(path) as file:
        file.write("\n".join(lines).encode())
        for block in blocks:
            file.write(struct.pack("<Q", block.nbytes))
            file.write(block.tobytes())
        file.write(b"\n</AppendedData>\n</VTKFile>\n")
