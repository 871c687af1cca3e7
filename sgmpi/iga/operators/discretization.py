"""A problem on one spline space: the operator of any form, and the load vector of any datum."""

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from operator import methodcaller

import numpy as np

from sgmpi.base.arrays import Array, Indices, equal_rows, grouped
from sgmpi.base.team import Team
from sgmpi.equations.data import ONE, Datum
from sgmpi.equations.equation import Form, Material
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.operators import volume
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.operators.matrix_free import Operator
from sgmpi.iga.operators.quadrature import mapped_slabs
from sgmpi.iga.spaces.batch import Batch
from sgmpi.iga.spaces.numbering import Numbering
from sgmpi.iga.spaces.partition import Partition
from sgmpi.iga.spaces.space import Space

Data = Callable[[int], Iterable[Datum]]
"""Those of a patch."""


class GalerkinDiscretization:
    """This rank's share. Its vectors are broken ones on the rank's window. Building is collective.

    The patches of a batch have one material, and the same data.
    """

    def __init__(
        self,
        space: Space,
        problem: BoundaryValueProblem,
        team: Team,
        mapped: volume.Mapped = mapped_slabs,
    ) -> None:
        self.space, self.problem, self.team, self._mapped = space, problem, team, mapped
        self.partition = partition = Partition(space, team)
        self._kinds = problem.patch_kinds.copy()
        self._kinds[partition.shared] = -1 - np.arange(len(partition.shared))
        self.uncut_batches = self.batches_of(partition.patches)
        self.batches = list(map(partition.own_part, self.uncut_batches))
        self.numbering = Numbering(partition, self.uncut_batches, problem)
        self._typical: GalerkinDiscretization | None = None
        self._unit_loads: dict[tuple[Batch, Datum], Array] = {}
        self._varying_loads: dict[tuple[Batch, Datum], Array] = {}
        self._faces: dict[tuple[Facet, ...], list[Face]] = {}
        self._at_points: dict[tuple[float, ...], Batch] = {}

    def with_problem(self, problem: BoundaryValueProblem) -> "GalerkinDiscretization":
        """On one rank alone, for a problem that comes from ours by `with_data`.

        They share the batches, the numbering, the sides' geometry and the loads of constant data.
        """
        other = copy.copy(self)
        other.problem, other._typical, other._faces, other._varying_loads = problem, self, {}, {}
        return other

    @property
    def whole(self) -> "GalerkinDiscretization":
        """That of one rank alone, whose vectors have all functions."""
        return self if self.team.size == 1 else self._whole

    def operator(
        self,
        form: Callable[[Material], Form],
        loads: Data = lambda patch: (),
        observer: volume.Observer | None = None,
        reduced: bool = False,
    ) -> Operator:
        """The operator of a form, which may depend on the material.

        Evaluating the map is much of the cost, so the same pass sums any `loads` that `load` will
        be asked for. A `reduced` operator has few quadrature points, and is only approximate.
        """
        batches, forms = self._reduced_batches() if reduced else self.batches, []
        for batch in batches:
            data = (_unscaled(d) for d in loads(batch.patches[0]) if d.constant != 0)
            found: volume.Loads = dict.fromkeys(
                d for d in data if (batch, d) not in self._loads_of(d)
            )
            mapped = mapped_slabs if reduced else self._mapped
            own = form(self.material(batch))
            forms.append(volume.point_form(batch, own, found, observer, mapped))
            for datum, values in found.items():
                self._loads_of(datum)[batch, datum] = values
        return Operator(self.numbering, batches, forms)

    def load(self, datum: Datum, patches: Sequence[int] | Indices) -> Array:
        """∫ datum·v over some patches, for each function v."""
        total, chosen = np.zeros(self.partition.size), np.zeros(len(self._kinds), bool)
        chosen[np.asarray(patches)] = datum.constant != 0
        unscaled, known = _unscaled(datum), self._loads_of(_unscaled(datum))
        for batch in self.batches:
            if not (inside := chosen[batch.patches]).any():
                continue
            if (batch, unscaled) not in known:
                found: volume.Loads = {unscaled: None}
                for _ in volume.walk(batch, found, {}, False, self._mapped):
                    pass
                known[batch, unscaled] = found[unscaled]
            values = known[batch, unscaled]
            batch.put(values if inside.all() else (values.T * inside).T, total)
        return total if datum.constant is None else datum.constant * total

    def material(self, batch: Batch) -> Material:
        return self.problem.materials[batch.patches[0]]

    def batches_of(self, patches: Indices) -> list[Batch]:
        """Any patches in ascending order, uncut, and placed in a whole vector."""
        return self.space.batches(patches, self._kinds[patches])

    def faces(self, facets: Iterable[Facet]) -> list[Face]:
        """This rank's part of some sides, in batches with one condition."""
        facets, problem = tuple(sorted(facets)), self.problem
        if facets in self._faces:
            return self._faces[facets]
        if self._typical:
            faces = [face.with_problem(problem) for face in self._typical.faces(facets)]
            return self._faces.setdefault(facets, faces)
        own, faces = set(self.partition.patches.tolist()), []
        ours = [facet for facet in facets if facet.patch in own]
        patches = np.array([facet.patch for facet in ours])
        axes, poles = self.space.axes.tolist(), problem.domain.poles
        kinds = (
            (f.side, axes[f.patch][f.side.direction], problem.conditions.get(f), f in poles)
            for f in ours
        )
        for (side, axis, condition, is_pole), positions in grouped(kinds).items():
            for batch in map(self.partition.own_part, self.batches_of(patches[positions])):
                face = Face(batch, side, axis, self.material(batch), condition, is_pole)
                if axis or batch.covers(side.end):
                    faces.append(face)
        return self._faces.setdefault(facets, faces)

    def at_point(self, patch: int, parameters: Sequence[float]) -> Batch | None:
        """A patch with the rule that evaluates at one point. None if another rank has the point."""
        if patch not in self.partition.patches:
            return None
        if (key := (patch, *parameters)) in self._at_points:
            return self._at_points[key]  # with its tables, for each stress at the point
        batch = self.partition.own_part(self.space.batch(np.array([patch])))
        by_axis = [parameters[k] for k in self.space.directions[patch]]
        if not batch.covers(by_axis[0]):
            return None
        for axis, parameter in enumerate(by_axis):
            batch = batch.with_lines(methodcaller("at", parameter), [axis])
        return self._at_points.setdefault(key, batch)

    @cached_property
    def _whole(self) -> "GalerkinDiscretization":
        return GalerkinDiscretization(self.space, self.problem, Team())

    def _loads_of(self, datum: Datum) -> dict[tuple[Batch, Datum], Array]:
        return self._unit_loads if datum is ONE else self._varying_loads

    def _reduced_batches(self) -> list[Batch]:
        """A reduced rule's length depends on the knots, so a batch may fall apart."""
        batches = []
        for batch in self.batches:
            counts = [
                np.array([len(x.reduced.rule) for x in s.distinct])[s.index] for s in batch.lines
            ]
            for positions in equal_rows(*counts).values():
                part = batch.subset(positions)
                batches.append(part.with_lines(lambda line: line.reduced, range(part.dimension)))
        return batches


def _unscaled(datum: Datum) -> Datum:
    """All constant data share one load vector."""
    return datum if datum.constant is None else ONE
