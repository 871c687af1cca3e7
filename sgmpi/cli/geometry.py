"""`sgmpi geometry`: what a domain is like, and how its boundaries are numbered."""

import json
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.notices import log
from sgmpi.cli.plot import require_matplotlib
from sgmpi.cli.summary import aligned
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.diagnostics import format_point, side_centres
from sgmpi.geometry.patches.part import Facet, Label, attribute_name
from sgmpi.model.geometry_table import from_argument

_MOST_PAIRS = 4
_MEASURES = {1: "length", 2: "area", 3: "volume"}


def geometry(arguments: Namespace) -> None:
    if arguments.plot:
        require_matplotlib()
    domain = from_argument(arguments.file)
    print(json.dumps(facts(domain), indent=2) if arguments.json else describe(domain))
    if arguments.plot:
        from sgmpi.plots import style
        from sgmpi.plots.boundaries import draw_boundaries

        style.save(lambda: draw_boundaries(domain), arguments.plot, arguments.file)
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
            {"number": number, "patches": [p + 1 for p in patches]}
            for number, patches in sorted(domain.subdomains.items())
        ],
    }


def describe(domain: Domain) -> str:
    rows = _of_one_patch(domain) if len(domain.patches) == 1 else _of_several(domain)
    return aligned([("dimension", str(domain.dimension)), *rows, *_other_attributes(domain)])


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
