"""A component's linear system, A = Eᵀ Bᵀ D B E with the boundary terms."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.arrays import Array, outer
from sgmpi.equations.data import ONE
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.errors import InputError
from sgmpi.geometry.part import Facet
from sgmpi.iga import assembly
from sgmpi.iga.boundary import Face
from sgmpi.iga.kernels import Operator
from sgmpi.iga.numbering import Numbering
from sgmpi.iga.space import Space
from sgmpi.iga.volume import Volume
from sgmpi.preconditioning.decomposition import Decomposition
from sgmpi.preconditioning.schwarz import Schwarz, summed
from sgmpi.preconditioning.separable import separable_model

FINER = "if it misses a small region, raise scheme.min_level or discretization.subdivisions"


class GalerkinSystem:
    """A `LinearSystem`. `load` and `act` are on broken coefficients, before any are fixed."""

    def __init__(
        self, spaces: Sequence[Space], problem: BoundaryValueProblem, plans: Sequence[Decomposition]
    ) -> None:
        self.spaces, self.problem, self._plans = spaces, problem, plans
        self.numbering = Numbering(spaces, problem)
        self.size, self.block_size = self.numbering.size, problem.components
        self._faces: dict[Facet, Face] = {}
        self.volumes = [self._volume(patch) for patch in range(len(spaces))]
        self.load = self.numbering.zeros()
        self._add_sources()
        self._springs = self._add_boundary_loads()
        springs = [alpha for each in self._springs for _, alpha in each]
        self.definite = all(v.form.definite for v in self.volumes) and all(
            alpha.min() >= 0 for alpha in springs
        )
        self._check_held()
        self._models = [
            [self._model(plan, patch) for patch in range(len(spaces))] for plan in plans
        ]
        self._sparse = [self._boundary_matrix(patch) for patch in range(len(spaces))]
        self.load = self.balanced(self.load)
        for volume in self.volumes if spaces[0].rational else ():
            volume.divide_by_weight()
        self._operators = [
            Operator(space, volume.form, problem.components)
            for space, volume in zip(spaces, self.volumes, strict=True)
        ]

    def face(self, facet: Facet) -> Face:
        if facet not in self._faces:
            self._faces[facet] = Face(self.spaces[facet.patch], facet.side)
        return self._faces[facet]

    def act(self, broken: Array) -> Array:
        broken, block = np.ascontiguousarray(broken), self.numbering.block
        result = np.empty_like(broken)
        for patch, (operator, sparse) in enumerate(zip(self._operators, self._sparse, strict=True)):
            x, y = block(broken, patch), block(result, patch)
            operator(x, y)
            for given, image in zip(x, y, strict=True) if sparse is not None else ():
                image += (sparse @ given.ravel()).reshape(image.shape)
        return result

    def apply(self, unknowns: Array) -> Array:
        return self.numbering.restrict(self.act(self.numbering.extend(unknowns)))

    def matrix(self) -> Any:
        from scipy.sparse import block_array, block_diag

        m, parts = self.block_size, []
        for space, volume, sparse in zip(self.spaces, self.volumes, self._sparse, strict=True):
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
    def preconditioner(self) -> Callable[[Array], Array]:
        parts = [
            Schwarz(plan, self.numbering, *zip(*models, strict=True))
            for plan, models in zip(self._plans, self._models, strict=True)
        ]
        return summed(parts, self.numbering)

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

    def _volume(self, patch: int) -> Volume:
        problem = self.problem
        weights = problem.weights(patch) + [ONE] * self._floats(patch)
        survey, directions = problem.domain.surveys[patch], [p.direction for p in self._plans]
        return Volume(self.spaces[patch], survey, problem.materials[patch], weights, directions)

    def _floats(self, patch: int) -> bool:
        return self.problem.domain.pieces[patch] in self.problem.floating

    def _add_sources(self) -> None:
        for patch, (volume, material) in enumerate(
            zip(self.volumes, self.problem.materials, strict=True)
        ):
            self.numbering.block(self.load, patch)[:] = list(map(volume.moments, material.source))
        for source in self.problem.point_sources:
            space = self.spaces[source.patch].at_point(source.parameters)
            values = [table.dense()[0] for table in space.tables]
            weight = space.frame().weight if space.rational else 1
            load = outer([np.array(source.strength), *values]) / weight
            self.numbering.block(self.load, source.patch)[:] += load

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
                springs[facet.patch].append((face, condition.spring(face.frame.x) * face.measure))
        return springs

    def _check_held(self) -> None:
        problem, pieces = self.problem, self.problem.domain.pieces
        held = {pieces[facet.patch] for facet in problem.held} | problem.floating
        for piece, volume, springs in zip(pieces, self.volumes, self._springs, strict=True):
            if volume.form.reactive or any(alpha.any() for _, alpha in springs):
                held.add(piece)
        if held != set(pieces):
            raise InputError(
                "the reaction and the Robin coefficients vanish on this grid, which leaves a "
                f"singular Neumann problem; {FINER}"
            )

    def _model(self, plan: Decomposition, patch: int) -> tuple[Any, Array]:
        volume = self.volumes[patch]
        diagonal = volume.diagonals[self._plans.index(plan)]
        return separable_model(
            self.spaces[patch],
            lambda a, at: volume.form.diagonal(plan.direction, a, at),
            diagonal,
            volume.form.reactive,
            self._springs[patch],
            self._floats(patch),
        )

    def _boundary_matrix(self, patch: int) -> Any:
        masses = [face.mass(density) for face, density in self._springs[patch]]
        pieces = self.problem.domain.pieces
        if self._floats(patch) and pieces.index(pieces[patch]) == patch:
            # A balanced load leaves one spring unstretched, so it only makes the matrix definite.
            from scipy.sparse import coo_array

            diagonal = self._models[0][patch][1].ravel()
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
                self.numbering.block(moments, patch)[:] = self.volumes[patch].moments(ONE)
            found.append((self.numbering.scaled(constant), moments))
        return found
