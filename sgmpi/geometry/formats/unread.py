"""Formats that sgmpi does not read, recognized so that the refusal can name them."""

import re

from sgmpi.base.errors import InputError

_READ = (
    "sgmpi reads DXF drawings, and NURBS patches from GeoPDEs text, .mat, G+Smo XML, .g2 and "
    "MFEM NURBS meshes"
)
_ARCHIVE = "unpack it first; of packed files, only gzip is read"
# Each with its suffixes, and a pattern for the start of its content.
_FORMATS = (
    ("a zip archive", "zip", r"PK\x03\x04"),
    ("a tar archive", "tar tgz", r".{257}ustar"),
    ("a bzip2, xz, zstd or 7z archive", "", r"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf"),
    ("a Git LFS pointer, not the file itself", "", r"version https://git-lfs"),
    ("a STEP file", "step stp", r"\s*ISO-10303"),
    ("an IGES file", "iges igs", r"[^\n]{72}S[ 0]{6}1\s"),
    ("an STL file", "stl", r"\s*solid\b"),
    ("a Rhino 3dm file", "3dm", r"3D Geometry File Format"),
    ("an Open CASCADE BREP file", "brep", r"\s*(DBRep_DrawableShape|CASCADE Topology)"),
    ("a Parasolid or ACIS file", "x_t x_b sat sab", r"\*\*ABCDEFGH|ACIS BinaryFile"),
    ("a DWG drawing, which must be saved as DXF", "dwg", r"AC10\d\d"),
    ("a Gmsh file", "msh geo", r"\s*\$(MeshFormat|NOD)"),
    ("a VTK file", "vtk vtu vts vtp vtm", r"# vtk DataFile|.*<VTKFile"),
    ("an MFEM mesh without NURBS", "", r"\s*MFEM (NC |INLINE )?mesh"),
    ("a Medit mesh", "", r"\s*MeshVersionFormatted"),
    ("an Abaqus or Nastran mesh", "inp bdf nas", r"\s*\*(Heading|HEADING|Node|NODE)"),
    ("an OBJ, OFF or PLY mesh", "obj off ply", r"(OFF|ply)\s"),
    ("an LR spline file", "lr", r"\s*# LRSPLINE"),
    ("an Axel file", "axl", r".*<axl\b"),
    ("an IFEM input file, whose <patchfile> names the geometry", "xinp", r".*<simulation\b"),
    ("an HDF5 or NetCDF file", "h5 hdf5 exo", r"\x89HDF|CDF[\x01\x02]"),
    ("a JSON file", "json", r"\s*(\{|\[\s*[\[{\"\d-])"),
    ("a web page", "html htm", r"\s*<(!DOCTYPE html|!doctype html|html)"),
    ("a picture or a PDF", "png jpg jpeg svg pdf", r"\x89PNG|\xff\xd8\xff|%PDF|.*<svg\b"),
)


def refuse_if_known(data: bytes, suffix: str) -> None:
    """Name the format that the content shows or, failing that, the suffix."""
    start = data[:1000].removeprefix(b"\xef\xbb\xbf").decode("latin-1")
    by_content = (name for name, _, pattern in _FORMATS if re.match(pattern, start, re.DOTALL))
    by_suffix = (name for name, suffixes, _ in _FORMATS if suffix.lstrip(".") in suffixes.split())
    if name := next(by_content, None) or next(by_suffix, None):
        raise InputError(f"is {name}; {_ARCHIVE if name.endswith('archive') else _READ}")
