"""Among many patches, the unknowns go near the goal and to the singular corners themselves."""

import itertools

import numpy as np
import pytest
from problems import full, point

from sgmpi.config.loading import load
from sgmpi.model import case
from sgmpi.schemes.auto.indicators import Indicators
from sgmpi.schemes.auto.start import start


def squares(origins, **tables):
    """The case of unit squares with these lower left corners."""
    offsets = [[0, 0], [1, 0], [0, 1], [1, 1]]
    patches = [
        {"knots": [[0, 0, 1, 1]] * 2, "control_points": np.add(origin, offsets).tolist()}
        for origin in origins
    ]
    tables |= {"geometry": {"patches": patches}, "problem": {"source": 1}, "scheme": full(2)}
    return case.build(*load(tables))


def test_the_first_mesh_is_finer_near_the_point_of_a_goal():
    built = squares([(x, 0) for x in range(30)], functional=[point("q", 0.5, 0.5)])
    plain, aimed = (start([built], 1, goals).meshes for goals in ((), [0]))
    (near, _), *_, (far, _) = built.domain.classes
    assert len(aimed[near].widths) > len(plain[near].widths)
    assert len(aimed[far].widths) == len(plain[far].widths)


@pytest.mark.parametrize(("origin", "counts"), [((-1, 0), True), ((-1, 1), False)])
def test_the_loss_at_a_singular_line_counts_only_in_the_patches_of_its_corner(origin, counts):
    """An L around (0, 0). Both patches end on the line x = 0, and u is 0 in all others."""
    origins = [(x, y) for x, y in itertools.product(range(-2, 2), repeat=2) if x < 0 or y >= 0]
    built, patch = squares(origins), origins.index(origin)
    system = built.solver.system((2,) * built.colours)
    starts = system.discretization.space.starts
    u, own = np.zeros((1, starts[-1])), slice(*starts[patch : patch + 2])
    u[0, own] = np.random.default_rng(0).normal(size=own.stop - own.start)
    first = start([built], 1)
    anchors = {number: [0.0, 1.0] for number in first.meshes}

    def losses(singular):
        indicators = Indicators(system, u, range(built.colours), anchors, singular)
        return np.array(indicators.of_functional(u)[str(built.domain.classes[patch][0])])

    everywhere, found = losses({}), losses(first.singular)
    below = 3
    assert everywhere[below, -1] > 0
    assert found[below, -1] == (everywhere[below, -1] if counts else 0)
    assert np.array_equal(found[:below], everywhere[:below])
