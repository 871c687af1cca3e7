"""Geometry files: tell the format from the content, and name the file in every message."""

from pathlib import Path

from sgmpi import limits, textfile
from sgmpi.errors import InputError
from sgmpi.geometry import geopdes, gismo, matlab
from sgmpi.geometry.patch import Patch


def read_patch(path: Path) -> Patch:
    data = textfile.read_bytes(path, limits.GEOMETRY_BYTES)
    try:
        if path.suffix.lower() == ".mat" or data.startswith(b"MATLAB "):
            return matlab.parse(data)
        text = textfile.decode(data)
        if not text.strip():
            raise InputError("is empty")
        return (gismo if text.lstrip().startswith("<") else geopdes).parse(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
