"""A component's linear system, A = Eᵀ Bᵀ D B E with the boundary terms."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.arrays import Array, outer
from sgmpi.equations.data import ONE, Datum
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.errors import InputError
from sgmpi.geometry.part import Facet
from sgmpi.iga import assembly
from sgmpi.iga.boundary import Face
from sgmpi.iga.numbering import Numbering
from sgmpi.iga.partition import Partition
from sgmpi.iga.space import Space
from sgmpi.iga.stiffness import Stiffness
from sgmpi.iga.volume import Volume
from sgmpi.preconditioning.coarse import CoarseCorrection
from sgmpi.preconditioning.decomposition import Decomposition
from sgmpi.preconditioning.distortion import is_separable
from sgmpi.preconditioning.fast_diagonalization import KroneckerSum
from sgmpi.preconditioning.fitting import model_bands
from sgmpi.preconditioning.schwarz import Schwarz, summed
from sgmpi.preconditioning.separable import separable_model
from sgmpi.solvers.inner import Map
from sgmpi.team import Team

FINER = "if it misses a small region, raise scheme.min_level or discretization.subdivisions"
# As `matrix_error`: elements of about 1e-9.
_THINNEST_FOR_SINGLE = 1e-6
_STIFF = 1e3


class GalerkinSystem:
    """A `LinearSystem`. `load` and `act` are on broken coefficients, before any are fixed.

    Building it and its methods are collective. The ranks of a team share the quadrature points and
    the iteration's vectors, which are nearly all of the work and the memory; the rest each has.
    """

    def __init__(
        self,
        spaces: Sequence[Space],
        problem: BoundaryValueProblem,
        plans: Sequence[Decomposition],
        team: Team,
        nested: bool,
        coarse: Callable[[], "GalerkinSystem"] | None = None,
    ) -> None:
        """If `nested`, it has a cheap likeness for an inner iteration."""
        self._coarse, plain = coarse, not (spaces[0].rational or problem.floating)
        self._separable = plain and all(is_separable(problem, i) for i in range(len(spaces)))
        self.spaces, self.problem, self._plans, self.team = spaces, problem, plans, team
        self.numbering = Numbering(spaces, problem)
        self._partition, m = Partition(self.numbering, team), problem.components
        self.size, self.block_size = self.numbering.size, m
        self.bounds = [m * bound for bound in self._partition.bounds]
        self._faces: dict[Facet, Face] = {}
        self._moments: dict[Datum, Array] = {}

        fitted = (
            [replace(s, lines=tuple(each.reduced for each in s.lines)) for s in spaces]
            if nested
            else spaces
        )
        self._volumes = self._integrate(spaces, True, not nested)
        cheap = self._integrate(fitted, False, True) if nested else self._volumes
        self.load = self.sources()
        self.stiff_springs: dict[Facet, Array] = {}
        """∫αv on the Robin sides whose α is far above the conductance of the body."""
        self._springs = self._add_boundary_loads()
        springs = [alpha for each in self._springs for _, alpha in each]
        (indefinite,) = team.add(sum(not volume.form.definite for volume in self._volumes))
        self.definite = not indefinite and all(alpha.min() >= 0 for alpha in springs)
        self._check_held()
        self._models = [self._fit(i, fitted, cheap) for i in range(len(plans))]
        self._sparse = [self._boundary_matrix(patch) for patch in range(len(spaces))]
        self.load = self.balanced(self.load)
        for volume in {*self._volumes, *cheap} if spaces[0].rational else ():
            volume.divide_by_weight()
        self.apply = Stiffness(self._partition, self._volumes, self._sparse)
        self.act, self._likeness = self.apply.act, None
        if nested and self._suits_single_precision():
            self._likeness = Stiffness(
                self._partition, cheap, self._sparse, np.float32, self.apply.exchange
            )

    def face(self, facet: Facet) -> Face:
        if facet not in self._faces:
            self._faces[facet] = Face(self.spaces[facet.patch], facet.side)
        return self._faces[facet]

    def moments(self, datum: Datum) -> Array:
        """∫ datum·v for each function v of the patches on which it is a source or a weight."""
        if datum.constant is not None and datum is not ONE:
            return (
                datum.constant * self.moments(ONE) if datum.constant else self.numbering.zeros()[0]
            )
        if datum not in self._moments:
            self._moments[datum] = self._whole(
                [volume.moments.get(datum) for volume in self._volumes]
            )
        return self._moments[datum]

    def matrix(self) -> Any:
        from scipy.sparse import block_array, block_diag

        m, parts = self.block_size, []
        for space, volume, sparse in zip(self.spaces, self._volumes, self._sparse, strict=True):
            parts.append(assembly.blocks(space.tables, volume.form, m))
            for i in range(m) if sparse is not None else ():
                parts[-1][i, i] = parts[-1][i, i] + sparse

        def joined(i: int, j: int) -> Any:
            blocks = [part.pop((i, j)) for part in parts]
            return block_diag(blocks, "csr") if len(blocks) > 1 else blocks[0]

        rows = [[joined(i, j) for j in range(m)] for i in range(m)]
        return self.numbering.restrict_matrix(
            block_array(rows, format="csr") if m > 1 else rows[0][0]
        )

    @cached_property
    def preconditioner(self) -> Map:
        return self._schwarz(np.float64)

    @cached_property
    def likeness(self) -> tuple[Map, Map] | None:
        return (self._likeness, self._schwarz(np.float32)) if self._likeness else None

    @cached_property
    def inverse(self) -> Map | None:
        """For a coarse problem. The shift outweighs the round-off in a very slender body."""
        from sgmpi.solvers.embedded import factorize

        if not self.size:
            return None
        matrix = self.matrix()
        matrix.setdiag(matrix.diagonal() * (1 + 1e-13))
        return factorize(matrix).solve

    def energy_of(self, rhs: Array) -> float:
        """About that of the solution for a right-hand side."""
        own = rhs[slice(*self.bounds[self.team.rank : self.team.rank + 2])]
        if not self.likeness:
            return abs(self.team.add(own @ self.preconditioner(own))[0])
        scale = float(np.abs(rhs).max()) or 1.0
        return (
            abs(self.team.add(own @ self.likeness[1]((own / scale).astype(np.float32)))[0]) * scale
        )

    @property
    def matrix_error(self) -> float:
        lines = {line for space in self.spaces for line in space.lines}
        return 2e-16 * max(float((1 / np.diff(line.basis.breaks)).sum()) for line in lines)

    def null_space(self) -> Array | None:
        if self.block_size == 1:
            return None
        numbering = self.numbering
        x = np.empty((self.block_size, len(numbering.nodes)))
        for patch, space in enumerate(self.spaces):
            own = space.patch.on_grid([line.basis.greville for line in space.lines], False).x
            for axis, line in enumerate(() if space.rational else space.lines, 1):
                own = line.basis.interpolate(own.swapaxes(0, axis)).swapaxes(0, axis)
            numbering.block(x, patch)[:] = own
        motions = self.problem.equation.free_motions(x - x.mean(1, keepdims=True))
        return np.array([numbering.unknowns(numbering.scaled(motion)) for motion in motions])

    def balanced(self, load: Array) -> Array:
        """On a floating piece, whatever the quadrature leaves of an imbalance is spread evenly."""
        for constant, moments in self._floating:
            load = load - moments * (np.vdot(load, constant) / np.vdot(moments, constant))
        return load

    def centred(self, broken: Array) -> Array:
        """The solution, shifted to a mean of zero on each floating piece."""
        for constant, moments in self._floating:
            broken = broken - constant * (np.vdot(moments, broken) / np.vdot(moments, constant))
        return broken

    def _schwarz(self, dtype: type) -> Map:
        pairs = zip(self._plans, self._models, strict=True)
        local = summed(
            [Schwarz(plan, self._partition, *each, dtype) for plan, each in pairs], self._partition
        )
        if not (coarse := self._coarse and self._coarse()) or not coarse.inverse:
            return local
        correction = CoarseCorrection(self._partition, coarse.numbering, coarse.inverse, dtype)
        return lambda residual: local(residual) + correction(residual)

    def _suits_single_precision(self) -> bool:
        """Not where thin elements or a high contrast would turn its round-off into an error."""
        diagonals = [each for _, own in self._models for each in own]
        low, high = min(each.min() for each in diagonals), max(each.max() for each in diagonals)
        return (
            self.definite and self.matrix_error < _THINNEST_FOR_SINGLE and 1e-25 < low < high < 1e25
        )

    def _integrate(self, spaces: Sequence[Space], loads: bool, diagonals: bool) -> list[Volume]:
        problem, volumes = self.problem, []
        directions = [plan.direction for plan in self._plans] * diagonals * (not self._separable)
        for piece in self._partition.pieces:
            patch, material = piece.patch, problem.materials[piece.patch]
            data = [*material.source, *problem.weights(patch), *[ONE] * self._floats(patch)] * loads
            volumes.append(
                Volume(
                    piece.of(spaces[patch]),
                    problem.domain.surveys[patch],
                    material,
                    data,
                    directions,
                )
            )
        return volumes

    def _whole(self, parts: Sequence[Array | None]) -> Array:
        """The sum of all ranks' arrays on their pieces' windows, for every function."""
        total = np.zeros(len(self.numbering.nodes))
        for piece, part in zip(self._partition.pieces, parts, strict=True):
            if part is not None:
                self.numbering.block(total, piece.patch)[piece.window] = part
        return self.team.total(total)

    def _floats(self, patch: int) -> bool:
        return self.problem.domain.pieces[patch] in self.problem.floating

    def sources(self) -> Array:
        total = self.numbering.zeros()
        for patch, material in enumerate(self.problem.materials):
            for own, datum in zip(self.numbering.block(total, patch), material.source, strict=True):
                if datum.constant != 0:
                    moments = self.moments(datum if datum.constant is None else ONE)
                    np.multiply(datum.constant or 1, self.numbering.block(moments, patch), out=own)
        for source in self.problem.point_sources:
            space = self.spaces[source.patch].at_point(source.parameters)
            values = [table.dense()[0] for table in space.tables]
            weight = space.frame().weight if space.rational else 1
            load = outer([np.array(source.strength), *values]) / weight
            self.numbering.block(total, source.patch)[:] += load
        return total

    def _add_boundary_loads(self) -> list[list[tuple[Face, Array]]]:
        """Returns each patch's Robin sides, with the density of α on them."""
        springs: list[list[tuple[Face, Array]]] = [[] for _ in self.spaces]
        for facet, condition in self.problem.conditions.items():
            loaded = any(datum.constant != 0 for datum in condition.natural_data)
            if not loaded or facet in self.problem.domain.poles:
                continue
            face = self.face(facet)
            self.numbering.layer(self.load, facet)[:] += face.load(
                face.given(condition, self.block_size)
            )
            if condition.spring.constant != 0:
                alpha = condition.spring(face.frame.x) * face.measure
                springs[facet.patch].append((face, alpha))
                body = face.modulus(self.problem.materials[facet.patch], self.block_size)
                if alpha.sum() * self.problem.domain.diameter > _STIFF * body.sum():
                    self.stiff_springs[facet] = face.load(np.abs(alpha))
        return springs

    def _check_held(self) -> None:
        problem, pieces = self.problem, self.problem.domain.pieces
        held = np.zeros(max(pieces) + 1)
        held[[*(pieces[facet.patch] for facet in problem.held), *problem.floating]] = 1
        held[
            [
                n
                for n, own in zip(pieces, self._springs, strict=True)
                if any(a.any() for _, a in own)
            ]
        ] = 1
        own = zip(self._partition.pieces, self._volumes, strict=True)
        held[[pieces[piece.patch] for piece, volume in own if volume.form.reactive]] = 1
        if not self.team.total(held).all():
            raise InputError(
                "the reaction and the Robin coefficients vanish on this grid, which leaves a "
                f"singular Neumann problem; {FINER}"
            )

    def _fit(
        self, index: int, spaces: Sequence[Space], volumes: Sequence[Volume]
    ) -> tuple[list[KroneckerSum], list[Array]]:
        """Each patch's separable model and diagonal, for one direction of u."""
        floating = list(map(self._floats, range(len(spaces))))
        bands = model_bands(
            self._partition, spaces, volumes, self._plans[index].direction, floating
        )
        if self._separable:
            diagonals = [KroneckerSum(own, []).diagonal() for own in bands]
        else:
            whole = self._whole([volume.diagonals[index] for volume in volumes])
            diagonals = [self.numbering.block(whole, patch) for patch in range(len(spaces))]
        fits = list(map(separable_model, bands, diagonals, self._springs))
        return [model for model, _ in fits], [own for _, own in fits]

    def _boundary_matrix(self, patch: int) -> Any:
        masses = [face.mass(density) for face, density in self._springs[patch]]
        pieces = self.problem.domain.pieces
        if self._floats(patch) and pieces.index(pieces[patch]) == patch:
            # A balanced load leaves one spring unstretched, so it only makes the matrix definite.
            from scipy.sparse import coo_array

            diagonal = self._models[0][1][patch].ravel()
            middle = [int(np.argpartition(diagonal, len(diagonal) // 2)[len(diagonal) // 2])]
            masses.append(
                coo_array((diagonal[middle], (middle, middle)), diagonal.shape * 2).tocsr()
            )
        return sum(masses[1:], masses[0]) if masses else None

    @cached_property
    def _floating(self) -> list[tuple[Array, Array]]:
        """For each floating piece: the function 1 on it, and its moments."""
        found = []
        for piece in sorted(self.problem.floating):
            constant, moments = self.numbering.zeros(), self.numbering.zeros()
            for patch in self.problem.domain.patches_of(piece):
                self.numbering.block(constant, patch)[:] = 1
                self.numbering.block(moments, patch)[:] = self.numbering.block(
                    self.moments(ONE), patch
                )
            found.append((self.numbering.scaled(constant), moments))
        return found
