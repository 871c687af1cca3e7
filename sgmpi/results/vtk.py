"""The reference grid for ParaView: a structured grid (`.vts`), or a multiblock file (`.vtm`)."""

import struct
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import RunError
from sgmpi.results import atomic
from sgmpi.results.contents import mode_name

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'


def write(
    path: Path, grid: Mapping[str, Array], functionals: Mapping[str, float], signs: Sequence[float]
) -> None:
    """All arrays of `grid` become point data. `signs` has that of each patch's Jacobian."""
    if len(signs) == 1 and path.suffix.lower() == ".vtm":  # readers go by the suffix
        grid = {key: array[None] for key, array in grid.items()}
    elif len(signs) == 1:
        _write_block(path, grid, functionals, signs[0] < 0 and grid["points"].shape[-1] == 3)
        return
    folder = blocks_folder(path)
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise RunError(f"cannot write {folder}: {atomic.reason(error)}") from None
    lines = [_DECLARATION, '<VTKFile type="vtkMultiBlockDataSet" version="1.0">']
    lines.append("<vtkMultiBlockDataSet>")
    for i, sign in enumerate(signs):
        name = f"patch_{i + 1}"
        own = {key: array[i] for key, array in grid.items()}
        _write_block(folder / f"{name}.vts", own, functionals, sign < 0)
        lines.append(
            f'<DataSet index="{i}" name="{name}" file="{escape(folder.name)}/{name}.vts"/>'
        )
    with atomic.replacing(path) as file:
        file.write("\n".join([*lines, "</vtkMultiBlockDataSet>", "</VTKFile>\n"]).encode())


def field_data(functionals: Mapping[str, float], modes: Mapping[str, Array]) -> dict[str, float]:
    """The functionals, and the table of modes as `mode_1_frequency` and so on."""
    of_modes = {
        f"{mode_name(mode)}_{name}": value
        for name, column in modes.items()
        for mode, value in enumerate(column.tolist(), 1)
    }
    return of_modes | dict(functionals)


def blocks_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}_patches")


def _write_block(
    path: Path, grid: Mapping[str, Array], functionals: Mapping[str, float], mirrored: bool
) -> None:
    """A left-handed patch is `mirrored` along ξ1, or its cells would be inside out."""
    shape = grid["points"].shape[:-1]
    first = next(name for name in ("solution", "solution_mean", mode_name(1)) if name in grid)
    vector, blocks = grid[first].ndim > len(shape), list[Array]()
    labels = {name: name.replace("solution", "displacement") for name in grid} if vector else {}
    active = f'{"Vectors" if vector else "Scalars"}="{labels.get(first, first)}"'
    active += ' Scalars="von_mises" Tensors="stress"' * ("stress" in grid)
    active += ' Scalars="von_mises_mean"' * ("von_mises_mean" in grid)

    def declare(name: str, array: Array, components: int) -> str:
        offset = sum(8 + block.nbytes for block in blocks)
        blocks.append(array.astype("<f8", copy=False))
        return (
            f'<DataArray type="Float64" Name="{escape(name)}" NumberOfComponents="{components}" '
            f'NumberOfTuples="{array.size // components}" format="appended" offset="{offset}"/>'
        )

    def on_points(name: str) -> str:
        # VTK runs through the first index fastest, and its vectors always have three components.
        array, d = grid[name][::-1] if mirrored else grid[name], len(shape)
        array = array.transpose(*reversed(range(d)), *range(d, array.ndim))
        array = np.pad(array, [(0, 0)] * d + [(0, 3 - n) for n in array.shape[d:]])
        return declare(labels.get(name, name), array, 3 ** (array.ndim - d))

    extent = " ".join(f"0 {n - 1}" for n in (*shape, 1)[:3])
    lines = [
        _DECLARATION,
        '<VTKFile type="StructuredGrid" version="1.0" byte_order="LittleEndian"',
        ' header_type="UInt64">',
        f'<StructuredGrid WholeExtent="{extent}">',
        "<FieldData>",
        *(declare(name, np.array([value]), 1) for name, value in functionals.items()),
        "</FieldData>",
        f'<Piece Extent="{extent}">',
        f"<PointData {active}>",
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
