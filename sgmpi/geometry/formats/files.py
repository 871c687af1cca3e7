"""Geometry files: tell the format from the content, and name the file in every message."""

import io
import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from sgmpi.base import limits, notices, textfile
from sgmpi.base.errors import InputError, prefixed
from sgmpi.geometry.formats import geopdes, gotools, matlab, mfem, unread
from sgmpi.geometry.formats.records import Warn
from sgmpi.geometry.patches.part import Part

if TYPE_CHECKING:
    from sgmpi.geometry.drawing.section import Section

_MATLAB = (b"MATLAB ", b"# Created by Octave", b"Octave-1-")


def read_part(
    path: Path,
    mfem_version: str | None = None,
    layers: Sequence[str] | None = None,
    gap: float | None = None,
) -> "Part | Section":
    """A DXF file, which `layers` and `gap` are for, gives a section that has no patches yet."""
    data = textfile.read_bytes(path, limits.GEOMETRY_BYTES)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix

    def warn(message: str) -> None:
        notices.warn("%s: %s", path, message)

    def tell(message: str) -> None:
        notices.log.info("%s: %s", path, message)

    with prefixed(f"{path}: "):
        data = _unpacked(data) if data.startswith(b"\x1f\x8b") else data
        if _is_dxf(data):
            if not find_spec("ezdxf"):
                raise InputError(
                    "DXF files need ezdxf: `pip install ezdxf`, or sgmpi's `dxf` extra"
                )
            from sgmpi.geometry.formats import dxf

            return dxf.parse(data, layers, gap, warn, tell)
        if layers is not None:
            raise InputError("is no DXF file, so geometry.layers does not apply")
        try:
            return _parse(data, path, suffix, warn, mfem_version)
        except InputError:
            # Only now, as a name or a comment may suggest another format and be wrong.
            if suffix != ".mat" or not data.startswith(b"\x89HDF"):
                unread.refuse_if_known(data, suffix)
            raise


def _is_dxf(data: bytes) -> bool:
    """It starts with a section or a comment. Without its zero bytes, UTF-16 reads as ASCII."""
    start = data[:1000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(re.match(rb"AutoCAD Binary DXF|\s*(0+\s+SECTION\s|999[ \t]*[\r\n])", start))


def _parse(data: bytes, path: Path, suffix: str, warn: Warn, mfem_version: str | None) -> Part:
    if suffix == ".mat" or data.startswith(_MATLAB):
        return _with_attributes(matlab.parse(data, warn))
    text = textfile.decode(data)
    if not text.strip():
        raise InputError("is empty")
    is_xml = text.lstrip().startswith("<")
    content = re.sub(r"(?s)<!--.*?(?:-->|\Z)" if is_xml else r"#.*", "", text).lstrip()
    textfile.warn_of_code_page(path, data, content)
    if is_xml:
        from sgmpi.geometry.formats import gismo

        return gismo.parse(text, warn)
    if re.match(r"(?i)MFEM\s+NURBS\s", content):
        return mfem.parse(text, warn, mfem_version)
    if content[:1].isalpha():
        start = content.partition("\n")[0][:40]
        raise InputError(f"is in no format that sgmpi knows: it starts with '{start}'")
    # A GoTools file starts with a class such as 200, a GeoPDEs file with the dimension.
    if re.match(r"[1-9]\d\d\s", content):
        return gotools.parse(text, warn)
    return _with_attributes(geopdes.parse(text, warn))


def _with_attributes(part: Part) -> Part:
    """GeoPDEs knows a boundary by its record's number, also where there is only one patch."""
    return replace(part, attributes={label.number: label.facets for label in part.boundaries})


def _unpacked(data: bytes) -> bytes:
    import gzip

    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.GEOMETRY_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"is a gzip file that is damaged or cut short ({error})") from None
    if len(unpacked) > limits.GEOMETRY_BYTES:
        raise InputError(f"unpacks to over the limit of {limits.GEOMETRY_BYTES >> 20} MiB")
    return unpacked
