"""`sgmpi geometry`: what a domain is like, and how its boundaries are numbered."""

import json
import math
from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from textwrap import shorten
from typing import Any

import numpy as np
from msgspec.structs import replace

from sgmpi.base.arrays import Array, grouped
from sgmpi.base.notices import log
from sgmpi.cli import rings
from sgmpi.cli.plot import require_matplotlib
from sgmpi.cli.summary import aligned
from sgmpi.config.formulas import Formulas
from sgmpi.config.schema import Config
from sgmpi.geometry.drawing.strokes import DrawingError, Stroke, straight
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.batches import batches_by
from sgmpi.geometry.patches.diagnostics import format_point, side_centres
from sgmpi.geometry.patches.part import Facet, Label, attribute_name
from sgmpi.model.geometry_table import build, config_of
from sgmpi.results import patch_file

_MOST_PAIRS = 4
_MOST_ROWS = 40  # a drawing with more boundaries gets a row for each name
_MEASURES = {1: "length", 2: "area", 3: "volume"}


def geometry(arguments: Namespace) -> None:
    if arguments.output and arguments.output.suffix.lower() in (".png", ".pdf", ".svg"):
        arguments.plot, arguments.output = arguments.output, None
    if arguments.plot:
        require_matplotlib()
    config = config_of(arguments.file)
    formulas = Formulas(config.parameters or {}, keeps_uncertain=True)
    try:
        domain = build(config, formulas)
    except DrawingError as fault:
        if arguments.plot and (fault.strokes or fault.places):
            from sgmpi.plots.faults import draw_fault

            fault.strokes = fault.strokes or _section(config)
            _plot(partial(draw_fault, fault), arguments)
        raise
    print(json.dumps(facts(domain), indent=2) if arguments.json else describe(domain))
    if names := sorted(formulas.taken_as_numbers):
        log.info("this is the part at the means of the uncertain parameters %s", ", ".join(names))
    if arguments.output:
        patch_file.write(arguments.output, domain, [arguments.file])
        log.info("wrote %s", arguments.output)
    if arguments.plot:
        from sgmpi.plots.boundaries import draw_boundaries

        _plot(partial(draw_boundaries, domain), arguments)


def _section(config: Config) -> list[Stroke]:
    """The outline of the plane domain that a config fails to revolve."""
    if config.geometry.revolve is None:
        return []
    plane = replace(config, geometry=replace(config.geometry, revolve=None, scale=None, split=None))
    try:
        domain = build(plane, Formulas(config.parameters or {}))
    except DrawingError:
        return []
    strokes = []
    for side, batch in batches_by(domain.patches, domain.outer):
        x, y = batch.trace(side).on_grid([np.linspace(0, 1, 17)], False).x
        strokes += [straight(a, b) for line in x + 1j * y for a, b in pairwise(line)]
    return strokes


def _plot(draw: Callable[[], Any], arguments: Namespace) -> None:
    from sgmpi.plots import style

    style.save(draw, arguments.plot, arguments.file)
    log.info("wrote %s", arguments.plot)


def facts(domain: Domain) -> dict[str, Any]:
    """What `--json` prints. Patches, sides and colours count from 1."""
    return {
        "dimension": domain.dimension,
        "patches": len(domain.patches),
        "interfaces": len(domain.interfaces),
        "measure": domain.measure,
        "seams": sum(i.first.patch == i.second.patch for i in domain.interfaces),
        "poles": len(domain.poles),
        "pieces": domain.piece_count,
        "colours": domain.colour_count,
        "patch_colours": [[colour + 1 for colour in row] for row in domain.colours],
        "boundaries": _boundaries(domain),
        "attributes": [
            {"name": attribute_name(number), "sides": _pairs(domain, facets)}
            for number, facets in domain.attributes.items()
        ],
        "subdomains": [
            {
                "number": number,
                "name": domain.subdomain_names.get(number),
                "patches": [p + 1 for p in patches],
            }
            for number, patches in sorted(domain.subdomains.items())
        ],
    } | ({"axisymmetric": rings.facts(domain)} if domain.is_axisymmetric else {})


def describe(domain: Domain) -> str:
    if domain.is_drawn:
        return aligned([*_of_drawing(domain), *rings.rows(domain)])
    rows = _of_one_patch(domain) if len(domain.patches) == 1 else _of_several(domain)
    rows += [*_other_attributes(domain), *rings.rows(domain)]
    return aligned([("dimension", str(domain.dimension)), *rows])


def _of_drawing(domain: Domain) -> list[tuple[str, str]]:
    kind, of_sides = _MEASURES[domain.dimension], _MEASURES[domain.dimension - 1]
    rows = [
        ("dimension", str(domain.dimension)),
        ("patches", str(len(domain.patches))),
        ("pieces", str(domain.piece_count)),
        (kind, f"{domain.measure:.10g}"),
    ]
    boundaries = _boundaries(domain)
    if len(boundaries) <= _MOST_ROWS:
        for label, data in zip(domain.boundaries, boundaries, strict=True):
            size = f"{of_sides} {data['measure']:.6g}"
            text = f"{_quoted(label.name)}{_place(domain, label)}, {size}"
            rows.append((f"boundary {label.number}", text))
    else:
        for name, own in grouped(data["name"] for data in boundaries).items():
            numbers = shorten(_ranges(boundaries[n]["number"] for n in own), 60, placeholder=" ...")
            total = sum(boundaries[n]["measure"] for n in own)
            rows.append(("boundaries", f"{_quoted(name)}{numbers}, {of_sides} {total:.6g}"))
        rows.append(("", f"--json gives the place of each of the {len(boundaries):,}"))
    for number, patches in sorted(domain.subdomains.items()):
        measure = sum(domain.diagnostics[p].volume for p in patches)
        name = _quoted(domain.subdomain_names.get(number))
        rows.append((f"subdomain {number}", f"{name}{kind} {measure:.6g}"))
    return rows


def _quoted(name: str | None) -> str:
    return f'"{name}", ' if name else ""


def _place(domain: Domain, label: Label) -> str:
    """The box round a boundary, as in "x = 0, y 0 to 60"."""
    samples, points = [np.linspace(0, 1, 33)] * (domain.dimension - 1), []
    for side, batch in batches_by(domain.patches, label.facets):
        points.append(batch.trace(side).on_grid(samples, False).x.reshape(domain.dimension, -1))
    x = np.hstack(points)
    # Samples may miss the very extreme of an arc, so only four digits of the box are given.
    digits = 3 - math.floor(math.log10(np.ptp(x, axis=1).max() or domain.diameter))
    box = np.round([x.min(1), x.max(1)], digits).T + 0.0
    return ", ".join(
        f"{axis} = {low:.10g}" if low == high else f"{axis} {low:.10g} to {high:.10g}"
        for axis, (low, high) in zip("xyz", box, strict=False)
    )


def _other_attributes(domain: Domain) -> list[tuple[str, str]]:
    """The part's own boundary numbers, where they are not ours."""
    ours = {label.number: set(label.facets) for label in domain.boundaries}
    return [
        (attribute_name(number), _listed(_pairs(domain, facets)))
        for number, facets in domain.attributes.items()
        if set(facets) != ours.get(number, set())
    ]


def _pairs(domain: Domain, facets: Iterable[Facet]) -> list[list[int]]:
    """Sides as a config names them: in the patches before any split."""
    pairs = dict.fromkeys((domain.origins[p] + 1, side.number) for p, side in facets)
    return [list(pair) for pair in pairs]


def _listed(pairs: list[list[int]]) -> str:
    return " ".join(map(str, pairs)) if 0 < len(pairs) <= _MOST_PAIRS else f"{len(pairs)} sides"


def _of_one_patch(domain: Domain) -> list[tuple[str, str]]:
    (patch,), (facts,) = domain.patches, domain.diagnostics
    rows = [
        ("degrees", ", ".join(str(basis.degree) for basis in patch.bases)),
        ("control points", " x ".join(str(basis.size) for basis in patch.bases)),
        *(
            (f"knots {k}", " ".join(f"{x:.7g}" for x in b.knots))
            for k, b in enumerate(patch.bases, 1)
        ),
        (_MEASURES[domain.dimension], f"{facts.volume:.10g}"),
        ("Jacobian", "from {:.6g} to {:.6g}".format(*(value + 0.0 for value in facts.jacobian))),
    ]
    for label, boundary in zip(domain.boundaries, _boundaries(domain), strict=True):
        sides = [facet.side for facet in label.facets]
        where = " and ".join(f"xi{side.direction + 1} = {side.end}" for side in sides)
        rows.append((f"side {label.number}", _boundary_text(domain, label, boundary, where)))
    return rows


def _of_several(domain: Domain) -> list[tuple[str, str]]:
    data, kind = facts(domain), _MEASURES[domain.dimension]
    degrees = sorted({basis.degree for patch in domain.patches for basis in patch.bases})
    cut_from = 1 + max(domain.origins)
    rows = [
        ("patches", f"{data['patches']}" + f", cut from {cut_from}" * (cut_from < data["patches"])),
        ("interfaces", f"{data['interfaces']}" + f", seams: {data['seams']}" * (data["seams"] > 0)),
        *([("collapsed sides", str(data["poles"]))] if domain.poles else []),
        ("pieces", str(data["pieces"])),
        ("colours", str(data["colours"])),
        ("degrees", ", ".join(map(str, degrees))),
        ("control points", str(sum(patch.net[0].size for patch in domain.patches))),
        (kind, f"{domain.measure:.10g}"),
    ]
    for label, boundary in zip(domain.boundaries, data["boundaries"], strict=True):
        where = _listed(boundary["sides"])
        rows.append((f"boundary {label.number}", _boundary_text(domain, label, boundary, where)))
    for number, patches in sorted(domain.subdomains.items()):
        measure = sum(domain.diagnostics[p].volume for p in patches)
        given = _ranges(domain.origins[p] + 1 for p in patches)
        rows.append((f"subdomain {number}", f"patches {given}, {kind} {measure:.6g}"))
    return rows


def _boundaries(domain: Domain) -> list[dict[str, Any]]:
    facets = [facet for label in domain.boundaries for facet in label.facets]
    centres = dict(zip(facets, side_centres(domain.patches, facets).T, strict=True))
    return [
        _boundary(domain, label, [centres[f] for f in label.facets]) for label in domain.boundaries
    ]


def _boundary(domain: Domain, label: Label, centres: list[Array]) -> dict[str, Any]:
    collapsed = all(facet in domain.poles for facet in label.facets)
    measures = [domain.diagnostics[p].side_measures[side] for p, side in label.facets]
    centre = np.average(centres, axis=0, weights=None if collapsed else measures)
    return {
        "number": label.number,
        "name": label.name,
        "sides": _pairs(domain, label.facets),
        "centre": np.where(np.abs(centre) < 1e-10 * domain.diameter, 0, centre).tolist(),
        "measure": 0.0 if collapsed else sum(measures),
    }


def _boundary_text(domain: Domain, label: Label, data: dict[str, Any], where: str) -> str:
    kind = _MEASURES[domain.dimension - 1]
    words = [
        where,
        f"centre {format_point(data['centre'])}",
        f"{kind} {data['measure']:.6g}" if data["measure"] else "collapsed",
        *(["a seam"] if not domain.is_outer(label.facets[0]) else []),
        *([f'named "{label.name}"'] if label.name else []),
    ]
    return ", ".join(words)


def _ranges(numbers: Iterable[int]) -> str:
    """As in "1-3 7"."""
    unique = set(numbers)
    starts, ends = (sorted(n for n in unique if n + step not in unique) for step in (-1, 1))
    return " ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))
