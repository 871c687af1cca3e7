"""The combined solution as a sum of splines, which can be evaluated anywhere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sgmpi.base import splines
from sgmpi.base.arrays import Array, grouped, slabs
from sgmpi.base.component import Term
from sgmpi.base.splines import Basis, Tabulation
from sgmpi.geometry.patches.inverse import locate
from sgmpi.iga.fields.sampling import GridSampler
from sgmpi.iga.spaces.batch import Batch, Stack
from sgmpi.iga.spaces.layout import Layout
from sgmpi.iga.spaces.mesh import Line
from sgmpi.iga.spaces.space import Space

_BESIDE = 1e-4


@dataclass(frozen=True, eq=False)
class SplineSum(Layout):
    bases: Mapping[tuple[int, int, int], Basis]
    """By patch, direction and level."""
    terms: list[Term]

    @classmethod
    def of(cls, layout: Layout, terms: list[Term]) -> "SplineSum":
        keys = basis_keys(layout.colours, [term.level for term in terms])
        bases = {key: layout.basis(*key) for key in keys}
        return cls(layout.patches, layout.colours, layout.rational, bases, terms)

    @classmethod
    def single(cls, space: Space, field: Array) -> "SplineSum":
        """One component alone, whose level counts as 0."""
        domain, numbers = space.domain, np.take_along_axis(space.line_numbers, space.axes, 1)
        bases = {(p, k, 0): space.lines[int(n)].basis for (p, k), n in np.ndenumerate(numbers)}
        terms = [Term(1, (0,) * domain.colour_count, field)]
        return cls(domain.patches, domain.colours, space.rational, bases, terms)

    @property
    def value_size(self) -> int:
        return self.terms[0].field.size // self.starts(self.terms[0].level)[-1]

    def basis(self, patch: int, direction: int, level: int) -> Basis:
        return self.bases[patch, direction, level]

    def on_grid(self, patch: int, axes: Sequence[Array], gradient: bool = False) -> Array:
        """As a `Sampler` gives it."""
        return GridSampler(self, patch, axes, self.value_size)(self.terms, slice(None), gradient)

    def interpolated(self, batch: Batch) -> Array:
        """Its coefficients (m, batch, …) in another space, which is rational if this one is."""
        values = np.zeros((self.value_size, len(batch), *batch.shape))
        patches, directions = batch.patches.tolist(), batch.directions.tolist()
        for coefficient, level, field in self.terms:
            blocks = [
                self.block(field, patch, level).transpose(0, *(k + 1 for k in order))
                for patch, order in zip(patches, directions, strict=True)
            ]
            for own in grouped(block.shape for block in blocks).values():
                tables = []
                for axis, lines in enumerate(batch.lines):
                    keys = ((patches[n], directions[n][axis]) for n in own)
                    bases = (self.basis(p, k, level[self.colours[p][k]]) for p, k in keys)
                    pairs = Stack.of(
                        zip(bases, (lines.distinct[n] for n in lines.index[own]), strict=True)
                    )
                    tables.append(pairs.table(lambda pair: _at_greville(*pair)))
                given = np.stack([blocks[n] for n in own], 1)
                values[:, own] += coefficient * splines.on_grid(tables, given)[0]
        return batch.interpolate(values)

    def at(self, points: Array) -> tuple[Array, Array, np.ndarray]:
        """At physical points (d, count): values (m, count), gradients (m, d, count), patches."""
        value = np.empty((self.value_size, points.shape[1]))
        gradient, owners = np.empty((self.value_size, *points.shape)), np.empty(len(value[0]), int)
        for chunk in slabs(points.shape[1:], 2**13):
            owners[chunk], parameters = locate(self.patches, points[:, chunk])
            for patch in np.unique(owners[chunk]).tolist():
                (own,) = np.nonzero(owners[chunk] == patch)
                found = self.on_patch(patch, parameters[:, own])
                value[:, chunk.start + own], gradient[..., chunk.start + own] = found
        return value, gradient, owners

    def on_patch(self, patch: int, parameters: Array) -> tuple[Array, Array]:
        """The values and gradients at parametric points (d, count)."""
        value, gradient, singular = self._jet(patch, parameters)
        # At a pole the splines have slopes along one ray only, which are too few for a stress.
        if self.value_size > 1 and singular.any():
            beside = parameters[:, singular]
            beside = beside + np.where(beside < 0.5, _BESIDE, -_BESIDE)
            gradient[..., singular] = self._jet(patch, beside)[1]
        return value, gradient

    def _jet(self, patch: int, parameters: Array) -> tuple[Array, Array, np.ndarray]:
        """Values, gradients, and whether the Jacobian vanishes."""
        keys = {key for term in self.terms for key in enumerate(self.local(patch, term.level))}
        tables = {key: self.basis(patch, *key).tabulate(parameters[key[0]]) for key in keys}
        total = np.zeros((1 + len(parameters), self.value_size, parameters.shape[1]))
        for coefficient, level, field in self.terms:
            own = [tables[key] for key in enumerate(self.local(patch, level))]
            total += coefficient * np.array(splines.at_points(own, self.block(field, patch, level)))
        frame = self.patches[patch].at_points(parameters)
        value, *slopes = frame.divide_by_weight(list(total)) if self.rational else total
        return value, frame.gradients(slopes), frame.singular


@lru_cache(maxsize=256)
def _at_greville(basis: Basis, line: Line) -> Tabulation:
    """Many batches share a pair."""
    return line.at_greville.rule.tabulate(basis)


def basis_keys(
    colours: Sequence[Sequence[int]], levels: Sequence[Sequence[int]]
) -> list[tuple[int, int, int]]:
    """The patches, directions and levels of the bases that these components need."""
    used = [sorted(set(column)) for column in zip(*levels, strict=True)]
    return [
        (patch, k, n)
        for patch, own in enumerate(colours)
        for k, c in enumerate(own)
        for n in used[c]
    ]
