"""A component's linear system, A = Eᵀ Bᵀ D B E with the boundary terms."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array, outer
from sgmpi.base.errors import InputError
from sgmpi.base.team import Team
from sgmpi.equations.data import ONE, Datum
from sgmpi.equations.problem import BoundaryValueProblem
from sgmpi.geometry.patches.part import Facet
from sgmpi.iga.galerkin.cost import Method
from sgmpi.iga.galerkin.natural import NaturalData
from sgmpi.iga.operators import assembly
from sgmpi.iga.operators.boundary import Face
from sgmpi.iga.operators.stiffness import Stiffness
from sgmpi.iga.operators.volume import Volume
from sgmpi.iga.preconditioners.coarse import CoarseCorrection
from sgmpi.iga.preconditioners.decomposition import Decomposition
from sgmpi.iga.preconditioners.distortion import is_nearly_separable
from sgmpi.iga.preconditioners.fitting import Fit
from sgmpi.iga.preconditioners.schwarz import Schwarz, summed
from sgmpi.iga.solvers.inner import Map, Single
from sgmpi.iga.spaces.numbering import Numbering
from sgmpi.iga.spaces.partition import Partition, Piece
from sgmpi.iga.spaces.space import Space

FINER = "if it misses a small region, raise scheme.min_level or discretization.subdivisions"
# Several times what a scalar problem takes for five digits.
_SINGLE_STEPS = 60


class GalerkinSystem:
    """A `LinearSystem`. `load` and `act` are on broken coefficients, before any are fixed.

    Building it and its methods are collective. Each rank of a team has its own slices of the
    patches, but all of their sides.
    """

    def __init__(
        self,
        spaces: Sequence[Space],
        problem: BoundaryValueProblem,
        plans: Sequence[Decomposition],
        team: Team,
        method: Method,
        coarse: Callable[[], "GalerkinSystem"] | None = None,
    ) -> None:
        nested = method is Method.REDUCED
        self._coarse, plain = coarse, not (spaces[0].rational or problem.floating)
        self._separable = plain and all(is_nearly_separable(problem, i) for i in range(len(spaces)))
        self.spaces, self.problem, self._plans, self.team = spaces, problem, plans, team
        self.partition = Partition(spaces, team)
        self.numbering = Numbering(self.partition, problem)
        self.size, self.block_size = self.numbering.size, problem.value_size
        self.bends = problem.equation.traits.bends
        self._faces: dict[Facet, Face] = {}
        self._moments: dict[Datum, Array] = {}

        own = [piece.of(spaces[piece.patch]) for piece in self.partition.pieces]
        self._volumes = cheap = self._integrate(own, True, not nested)
        fitted = spaces
        if nested:  # only a patch's own ranks need its first axis, and each only its own part
            fitted = [space.reduced(first=1) for space in spaces]
            cheap = self._integrate([space.reduced() for space in own], False, True)
        self._natural = NaturalData(problem, self.face)
        self.stiff_springs, springs = self._natural.stiff_springs, self._natural.springs
        self.load = self.balanced(self._natural.added_to(self.sources(), self.numbering))
        (indefinite,) = team.add(sum(not volume.form.definite for volume in self._volumes))
        self.definite = not indefinite and all(a.min() >= 0 for own in springs for _, a in own)
        self._check_held()
        floating = list(map(self._floats, range(len(spaces))))
        self._fits = [
            Fit(self.partition, fitted, cheap, plan.direction, floating, springs) for plan in plans
        ]
        self._sparse = list(map(self._boundary_matrix, self.partition.pieces))
        for volume in {*self._volumes, *cheap} if spaces[0].rational else ():
            volume.divide_by_weight()
        self.apply = Stiffness(self.numbering, self._volumes, self._sparse)
        self.act, self._single = self.apply.act, None
        if method is not Method.DOUBLE and self._fits_single_precision():
            single = partial(Stiffness, self.numbering, boundary=self._sparse, dtype=np.float32)
            self._single = single(self._volumes), single(cheap, copy=True) if nested else None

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
            self._moments[datum] = total = np.zeros(self.partition.size)
            for patch, volume in zip(self.partition.parts, self._volumes, strict=True):
                self.partition.block(total, patch)[:] = volume.moments.get(datum, 0)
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
    def single(self) -> Single | None:
        if not self._single:
            return None
        (apply, likeness), project = self._single, self.numbering.project
        return Single(
            apply,
            self._schwarz(np.float32),
            likeness,
            lambda x: project(x.astype(float)),
            _SINGLE_STEPS * self.block_size**2,
        )

    def drop_single(self) -> None:
        self._single = None
        del self.single

    @cached_property
    def inverse(self) -> Map | None:
        """For a coarse problem. The shift outweighs the round-off in a very slender body."""
        from sgmpi.iga.solvers.embedded import factorize

        if not self.size:
            return None
        matrix = self.matrix()
        matrix.setdiag(matrix.diagonal() * (1 + 1e-13))
        return factorize(matrix).solve

    def energy_of(self, rhs: Array) -> float:
        """About that of the solution for a right-hand side."""
        if not self.single:
            return abs(self.team.dot(rhs, self.preconditioner(rhs)))
        scale = self.team.size_of(rhs) or 1.0
        return (
            abs(self.team.dot(rhs, self.single.precondition((rhs / scale).astype(np.float32))))
            * scale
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
        dot = self.team.dot
        for constant, moments in self._floating:
            load = load - moments * (dot(load, constant) / dot(moments, constant))
        return load

    def centred(self, broken: Array) -> Array:
        """The solution, shifted to a mean of zero on each floating piece."""
        dot = self.team.dot
        for constant, moments in self._floating:
            broken = broken - constant * (dot(moments, broken) / dot(moments, constant))
        return broken

    def _schwarz(self, dtype: type) -> Map:
        numbering, pairs = self.numbering, zip(self._plans, self._fits, strict=True)
        local = summed([Schwarz(plan, numbering, fit, dtype) for plan, fit in pairs], numbering)
        if not (coarse := self._coarse and self._coarse()) or not coarse.inverse:
            return local
        correction = CoarseCorrection(numbering, coarse.numbering, coarse.inverse, dtype)
        return lambda residual: local(residual) + correction(residual)

    def _fits_single_precision(self) -> bool:
        """Whether the matrix is definite, with entries well within that narrow range."""
        diagonals = (fit.diagonal(piece) for fit in self._fits for piece in self.partition.pieces)
        (unfit,) = self.team.add(any(not 1e-25 < d.min() <= d.max() < 1e25 for d in diagonals))
        return self.definite and not unfit

    def _integrate(self, spaces: Sequence[Space], loads: bool, diagonals: bool) -> list[Volume]:
        problem, volumes = self.problem, []
        directions = [plan.direction for plan in self._plans] * diagonals * (not self._separable)
        for piece, space in zip(self.partition.pieces, spaces, strict=True):
            patch, material = piece.patch, problem.materials[piece.patch]
            data = [*material.source, *problem.weights(patch), *[ONE] * self._floats(patch)] * loads
            volumes.append(
                Volume(space, problem.domain.diagnostics[patch], material, data, directions)
            )
        return volumes

    def _floats(self, patch: int) -> bool:
        return self.problem.domain.pieces[patch] in self.problem.floating

    def sources(self) -> Array:
        total = self.numbering.zeros()
        for patch in self.partition.parts:
            material = self.problem.materials[patch]
            for own, datum in zip(self.numbering.block(total, patch), material.source, strict=True):
                if datum.constant != 0:
                    moments = self.moments(datum if datum.constant is None else ONE)
                    np.multiply(datum.constant or 1, self.numbering.block(moments, patch), out=own)
        for source, piece in itertools.product(self.problem.point_sources, self.partition.pieces):
            if source.patch == piece.patch:
                space = self.spaces[source.patch].at_point(source.parameters)
                first, *others = (table.dense()[0] for table in space.tables)
                weight = space.frame().weight if space.rational else 1
                load = outer([np.array(source.strength), first[piece.layers], *others]) / weight
                self.numbering.block(total, source.patch)[:, piece.owned] += load
        return total

    def _check_held(self) -> None:
        problem, pieces = self.problem, self.problem.domain.pieces
        held = np.zeros(max(pieces) + 1)
        held[[*(pieces[facet.patch] for facet in problem.held), *problem.floating]] = 1
        sprung = (any(alpha.any() for _, alpha in own) for own in self._natural.springs)
        held[list(itertools.compress(pieces, sprung))] = 1
        own = zip(self.partition.pieces, self._volumes, strict=True)
        held[[pieces[piece.patch] for piece, volume in own if volume.form.reactive]] = 1
        if not self.team.total(held).all():
            raise InputError(
                "the reaction and the Robin coefficients vanish on this grid, which leaves a "
                f"singular Neumann problem; {FINER}"
            )

    def _boundary_matrix(self, piece: Piece) -> Any:
        patch, pieces = piece.patch, self.problem.domain.pieces
        springs, space = self._natural.springs[patch], self.spaces[patch]
        masses = [piece.entries(face.mass(density), space) for face, density in springs]
        if self._floats(patch) and pieces.index(pieces[patch]) == patch and not piece.interval[0]:
            # A balanced load leaves one spring unstretched, so it only makes the matrix definite.
            from scipy.sparse import coo_array

            diagonal = self._fits[0].diagonal(piece).ravel()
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
            for patch in self.partition.parts.keys() & self.problem.domain.patches_of(piece):
                self.numbering.block(constant, patch)[:] = 1
                self.numbering.block(moments, patch)[:] = self.numbering.block(
                    self.moments(ONE), patch
                )
            found.append((self.numbering.scaled(constant), moments))
        return found
