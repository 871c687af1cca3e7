"""Small geometry files of every format, written from patches, and checks of what is read."""

import base64
from pathlib import Path

import numpy as np
import pytest

from sgmpi.base.arrays import outer
from sgmpi.base.splines import Rule
from sgmpi.geometry.formats.files import read_part


def read(content, name="part.txt"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_part(Path(name))


def assert_same(part, *expected):
    for patch, other in zip(part.patches, expected, strict=True):
        assert patch.net == pytest.approx(other.net, abs=1e-14)
        for basis, due in zip(patch.bases, other.bases, strict=True):
            assert (basis.degree, basis.knots) == (due.degree, pytest.approx(due.knots))


def measure(part):
    total = 0
    for patch in part.patches:
        rules = [Rule.gauss(basis.breaks, 16) for basis in patch.bases]
        total += abs((patch.on_rules(rules).determinant * outer([r.weights for r in rules])).sum())
    return total


def pairs(facets):
    return [(facet.patch + 1, facet.side.number) for facet in facets]


def labels(part):
    return {label.number: (label.name, pairs(label.facets)) for label in part.boundaries}


def words(values):
    return " ".join(map(repr, np.ravel(values).tolist()))


def b64(values):
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()


def gismo_geometry(patch, number=0, order="points", binary=False):
    write, form = (b64, ' format="B64Float64"') if binary else (words, "")
    d, points = patch.dimension, np.array([x.ravel("F") for x in patch.control_points])
    vectors = "".join(
        f'<Basis><KnotVector degree="{b.degree}"{form}>{write(4 * b.knots - 1)}'
        "</KnotVector></Basis>"
        for b in patch.bases
    )
    return (
        f'<Geometry type="TensorNurbs{d}" id="{number}">\n'
        f"<Basis>{vectors}<weights{form}>{write(patch.net[-1].T)}</weights></Basis>\n"
        f'<coefs geoDim="{d}" order="{order}"{form}>'
        f"{write(points.T if order == 'points' else points)}</coefs>\n</Geometry>\n"
    )


def gismo_document(*elements):
    return (
        f'<!-- a part -->\n<?xml version="1.0" encoding="UTF-8"?>\n<xml>{"".join(elements)}</xml>'
    )


def gismo_text(patch, order="points"):
    return gismo_document(gismo_geometry(patch, order=order))


def g2_object(degrees, knots, net, header="1 0 0", rational=True):
    rows = np.array([row.ravel("F") for row in (net if rational else net[:-1])])
    lines = [f"{(100, 200, 700)[len(degrees) - 1]} {header}", f"{len(net) - 1} {rational:d}"]
    for degree, vector, count in zip(degrees, knots, net.shape[1:], strict=True):
        lines += [f"{count} {degree + 1}", words(vector)]
    return "\n".join([*lines, *map(words, rows.T), ""])


def raw(patch):
    return [b.degree for b in patch.bases], [b.knots for b in patch.bases], patch.net
