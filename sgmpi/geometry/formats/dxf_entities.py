"""What a DXF file holds: its entities, with the blocks expanded, and how each is shown."""

import io
import logging
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ezdxf import recover
from ezdxf.document import Drawing
from ezdxf.lldxf.tagger import binary_tags_loader
from ezdxf.math import Matrix44

from sgmpi.base import limits, textfile
from sgmpi.base.errors import InputError
from sgmpi.geometry.formats.records import Warn

# These bound the work on blocks that hold each other, or each many of the next.
_MOST_ENTITIES = 40 * limits.CURVES
_DEEPEST_BLOCK = 50
_DASHED = re.compile(r"(?i)cent(er|re)|dash|dot|hidden|phantom|divide|acad_iso(?!01)")
_COORDINATE = re.compile(rb"[123][0-3]|4[0-2]|5[01]")

logging.getLogger("ezdxf").addHandler(logging.NullHandler())


class Placed(NamedTuple):
    entity: Any
    matrix: Matrix44
    """From its block's coordinates to the drawing's."""
    layer: str
    is_dashed: bool
    is_off: bool
    """Its layer is switched off, frozen, or Defpoints, which is never printed."""


def document(data: bytes, warn: Warn) -> Drawing:
    try:
        if data.startswith(b"AutoCAD Binary DXF"):
            return Drawing.load(binary_tags_loader(data))
        drawing, auditor = recover.read(io.BytesIO(_tidied(data, warn)))
    except InputError:
        raise
    except Exception as error:  # on a damaged file, ezdxf raises errors of many kinds
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"is a DXF file that is damaged or cut short: {reason}") from None
    kinds = r"(?i)(deleted|removed).*\b(line|arc|circle|ellipse|spline|(lw)?polyline|insert)\b"
    if lost := [fix.message for fix in auditor.fixes if re.match(kinds, fix.message)]:
        warn(f"left out damaged entities ({len(lost)}). The first: {lost[0]}")
    return drawing


def _tidied(data: bytes, warn: Warn) -> bytes:
    """In an encoding that ezdxf reads. It would take a damaged number for its first digits."""
    if b"\0" in data[:100]:
        data = textfile.decode(data).encode()
    lines = data.removeprefix(b"\xef\xbb\xbf").replace(b"\r\r\n", b"\n").splitlines()
    lines = [line.strip() for line in lines]
    first = next((n for n, line in enumerate(lines) if line), 0)
    section = b""
    for n in range(first, len(lines) - 1, 2):
        code, value = lines[n], lines[n + 1]
        if (code, value) == (b"0", b"EOF"):
            del lines[n + 2 :]
            break
        if code == b"2" and lines[n - 1] == b"SECTION":
            section = value
        elif section in (b"ENTITIES", b"BLOCKS") and _COORDINATE.fullmatch(code):
            try:
                float(value)
            except ValueError:
                advice = "; write a decimal point" if b"," in value else ""
                shown = value[:40].decode("latin-1")
                raise InputError(f"line {n + 2}: '{shown}' is no number{advice}") from None
    else:
        warn("has no EOF at its end: if it was cut short, curves may be missing")
    return b"\n".join([*lines[first:], b""])


def placed_entities(drawing: Drawing) -> list[Placed]:
    """Those of the model space or, if that is empty, of the paper space."""
    layers: dict[str, Any] = {layer.dxf.name.casefold(): layer for layer in drawing.layers}
    patterns = {each.dxf.name.casefold(): each for each in drawing.linetypes}
    count = 0

    def is_dashed(linetype: str) -> bool:
        if pattern := patterns.get(linetype):
            return any(tag.code == 49 and tag.value < 0 for tag in pattern.pattern_tags.tags)
        return bool(_DASHED.search(linetype))

    def place(entity: Any, matrix: Matrix44, insert: Placed | None) -> Placed:
        if not entity.dxf.is_supported("linetype"):  # a kind that ezdxf does not know
            return Placed(entity, matrix, "0", False, False)
        # In a block, layer 0 stands for the layer on which the block is inserted.
        name = insert.layer if insert and entity.dxf.layer == "0" else entity.dxf.layer
        layer, linetype = layers.get(name.casefold()), entity.dxf.linetype.casefold()
        if layer and linetype == "bylayer":
            linetype = layer.dxf.linetype.casefold()
        dashed = insert.is_dashed if insert and linetype == "byblock" else is_dashed(linetype)
        off = name.casefold() == "defpoints" or bool(
            layer and (layer.is_off() or layer.is_frozen())
        )
        return Placed(entity, matrix, layer.dxf.name if layer else name, dashed, off)

    def expanded(entities: Any, matrix: Matrix44, inserts: list[Placed]) -> Iterator[Placed]:
        nonlocal count
        count += 1 + len(entities)
        if count > _MOST_ENTITIES or len(inserts) > _DEEPEST_BLOCK:
            raise InputError(
                f"has over {_MOST_ENTITIES:,} entities with its blocks expanded, "
                "or a block that holds itself"
            )
        for entity in entities:
            if entity.dxf.is_supported("invisible") and entity.dxf.invisible:
                continue
            placed = place(entity, matrix, inserts[-1] if inserts else None)
            if entity.dxftype() != "INSERT" or not entity.block() or entity.is_xref():
                yield placed
                continue
            for each in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from expanded(entity.block(), each.matrix44() @ matrix, [*inserts, placed])

    spaces = [drawing.modelspace(), *drawing.layouts]
    return list(expanded(next((each for each in spaces if len(each)), []), Matrix44(), []))
