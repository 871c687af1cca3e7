"""What a component will cost in time and memory, from its sizes alone.

The model is linear: seconds = Σ price(unit) · amount(unit). The amounts are counts of operations
and the prices are fixed, so no choice that rests on the model depends on the machine.
"""

from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.component import Divisibility, Level
from sgmpi.iga.galerkin.outlook import Outlook
from sgmpi.iga.galerkin.sizes import Axes, Sizes
from sgmpi.iga.operators import multifrontal
from sgmpi.iga.operators.matrix_free import COPIED_BYTES
from sgmpi.iga.spaces.elimination import elimination_tree

Work = dict[str, Any]
"""The amount of each unit: a float, or an array over several components."""

# Seconds for each unit of `Workload.work`, fitted to the components of `benchmarks/cost_model.py`
# and `benchmarks/scaling.py`. The eigen and mode flops are set apart, as a fit confuses them with
# cache misses, which a team shares. Fresh bytes and streamed entries are from forms of 1 GB.
_SECONDS = {
    "component": 1.8e-03,
    "patch": 2.0e-05,
    "further batch": 1.0e-03,
    "preconditioned batch": 2.5e-03,
    "skeleton": 4.0e-03,
    "star": 1.5e-05,
    "point entry": 1.5e-09,
    "fresh byte": 1.0e-09,
    "streamed entry": 4.0e-10,
    "line point": 1.2e-07,
    "unknown": 7.3e-08,
    "boundary unknown": 8.5e-07,
    "single": 3.6e-04,
    "reduced": 6.1e-04,
    "double sweep": 2.6e-10,
    "single sweep": 1.1e-10,
    "eigen flop": 3.5e-10,
    "mode flop": 1.5e-10,
    "iteration": 5.0e-05,
    "iteration unknown": 6.9e-09,
    "iteration star": 3.0e-07,
    "iteration coupled unknown": 3.6e-08,
    "nonzero": 4.0e-08,
    "factor flop": 7.7e-11,
    "patch nonzero": 4.0e-09,
    "front entry": 2.5e-09,
    "front flop": 2.5e-11,
    "block entry": 2.0e-09,
    "substituted entry": 2.0e-09,
}
# Up to so many bytes, a form mostly gets memory that the process already has. The rest must first
# be mapped by the system, which on a virtual machine takes longer than to fill it.
_MAPPED_BYTES = 2.5e8
# A plan has no elimination tree. Its joins take about so many times the cubes of the patches'
# boundary unknowns in flops, and the squares in entries.
_JOIN_FLOPS, _JOIN_ENTRIES = 3, 6
# From so many patches on, CG's set-up is slow enough for a direct solver to compete in heat too.
_MANY_PATCHES = 9
# What each further entry of u adds to a sweep: the entries share the geometry's arrays.
_FURTHER_ENTRY = 0.45
# In mixed precision: a solve's products in double precision, and what is left of the price of an
# operation on vectors, and of a change of basis.
_DOUBLE_STEPS, _SINGLE_VECTORS, _SINGLE_MODES = 1.5, 0.7, 0.4
# With reduced quadrature: the steps on the full rule; and the factor and the number by which the
# other steps grow, as each restart loses some of CG's memory.
_FULL_STEPS, _MORE_STEPS, _RESTART_STEPS = 6, 1.15, 3
# Beyond so many iterations, round-off in single precision delays CG by that factor too.
_DELAYED = 60
# With fewer iterations single precision gains nothing, and with more it lacks the digits.
_FEW, _MANY = 4, 200
# The iterations on a curved part. A plan only compares meshes, so it needs no closer figure.
_PLANNED_ITERATIONS = 20

# How often every member of a team spends these in full. It also builds its tables, and exchanges.
_REPEATED = {"component": 5, "single": 1, "reduced": 4, "iteration": 2.5, "line point": 0.25}
_REPEATED |= {"eigen flop": 1, "skeleton": 1, "star": 1, "boundary unknown": 1, "block entry": 1}
# What its neighbours' functions add to a member's work, in elements along the sliced direction.
_OVERLAP = 1.0
# The vectors of the whole component that every member holds.
_COPIED_VECTORS = 12
# Collective calls, what each takes for a doubling of the team, and the network's speed.
_ROUNDS, _ROUNDS_PER_ITERATION = 45, 11
_ROUND_SECONDS, _BYTES_PER_SECOND = 3e-6, 5e9


class Method(Enum):
    """Where CG does most of its work."""

    DOUBLE = "on the matrix in double precision"
    SINGLE = "on the same in single precision"
    REDUCED = "on the reduced-quadrature operator, in single precision"


def may_be_direct(bends: bool, patches: int) -> bool:
    """Whether a direct solver is considered where the config does not ask for one."""
    return bends or patches >= _MANY_PATCHES


def planned_seconds(elements: Array, degree: int, value_size: int) -> Array:
    """The seconds (...) of components with so many `elements` (..., patches, d).

    They have the smoothest splines of that degree on curved patches. They take matrix-free CG
    or, on many small patches, the multifrontal solver if that is faster.
    """
    patches, d = elements.shape[-2:]
    p: Array = np.full(elements.shape, float(degree))
    axes = Axes(elements, elements + p, elements * (p + 1), p, p - 1.0)
    # One entry needs the symmetric metric at each point; several need the Jacobian and a modulus.
    arrays = d * (d + 1) / 2 if value_size == 1 else d * d + 1
    sizes = Sizes(axes, np.ones(patches), np.full(patches, arrays), {})
    # Each further patch brings about 2^d − 1 faces, edges and vertices.
    stars = value_size * (2**d - 1) * (patches - 1)
    iterating = _iterating(sizes, value_size, stars, _PLANNED_ITERATIONS, Method.DOUBLE)
    m, set_up = value_size, _setting_up(sizes, value_size, lifted=False)
    by_cg = np.asarray(_price(set_up | iterating))
    if patches < _MANY_PATCHES:
        return by_cg
    (squares, outer_squares), (cubes, outer_cubes) = sizes.powers(2), sizes.powers(3)
    entries = m**2 * (squares + _JOIN_ENTRIES * outer_squares)
    flops = m**3 * ((cubes - outer_cubes) / 3 + _JOIN_FLOPS * outer_cubes)
    return np.minimum(by_cg, _price(set_up | _on_fronts(sizes, m, entries, flops)))


class Workload:
    """The work of one level. It builds nothing, so it is as quick for level 20 as for level 2."""

    def __init__(self, outlook: Outlook, level: Level, sizes: Sizes, direct: bool) -> None:
        self.direct, self._stars, self._m = direct, outlook.stars, outlook.problem.value_size
        self._lifted, self._usual_iterations = not outlook.problem.homogeneous, outlook.iterations
        worthwhile = not direct and _FEW < outlook.iterations < _MANY
        self._may_be_single = worthwhile and outlook.precision.may_be_single(level)
        self._outlook, self._level = outlook, level
        self._sizes, self._set_up = sizes, _setting_up(sizes, self._m, self._lifted)

    @cached_property
    def method(self) -> Method:
        if not self._may_be_single:
            return Method.DOUBLE
        return min(Method, key=lambda method: _price(self.work(method=method)))

    @cached_property
    def divisibility(self) -> Divisibility:
        """Each member of a team needs at least one element."""
        work, slices = self.work(), int(self._sizes.slices)
        repeated = _price({unit: work.get(unit, 0) * times for unit, times in _REPEATED.items()})
        rounds = _ROUNDS + _ROUNDS_PER_ITERATION * self._m * self._usual_iterations
        copied = 8 * _COPIED_VECTORS * work["unknown"] + self._lifting_bytes
        return Divisibility(
            slices,
            min(repeated / self.seconds() + _OVERLAP / slices, 1),
            rounds * _ROUND_SECONDS + 8 * work["unknown"] / _BYTES_PER_SECOND,
            min(copied / self.bytes, 1),
        )

    def work(self, iterations: float | None = None, method: Method | None = None) -> Work:
        """With the `iterations` that were measured, or else the usual ones."""
        m, method = self._m, method or self.method
        if self._fronts:
            size, pivots = self._fronts
            flops = float((size**3 - (size - pivots) ** 3).sum()) / 3
            return self._set_up | _on_fronts(self._sizes, m, float(size @ size), flops)
        if self.direct:
            flops = self._fill**2 / self._set_up["unknown"]
            return self._set_up | {"nonzero": m * m * self._sizes.nonzeros, "factor flop": flops}
        if iterations is None:
            iterations = self._usual_iterations
            if method is Method.REDUCED:
                iterations = _MORE_STEPS * iterations + _RESTART_STEPS
            elif method is Method.SINGLE and iterations > _DELAYED:
                iterations *= _MORE_STEPS
        return self._set_up | _iterating(self._sizes, m, self._stars, iterations, method)

    def seconds(self, iterations: float | None = None) -> float:
        return float(_price(self.work(iterations)))

    @cached_property
    def bytes(self) -> float:
        """At the peak. The factors are measured, in bytes or in doubles of 8 bytes."""
        m, sizes, order = self._m, self._sizes, self._sizes.order
        # The tables of a line stay cached, those of the coarser levels and other directions too.
        row = 2 * sizes.dimension * (60 * order + 150) + 20 * order**2
        if self._fronts:  # the factor, and the Schur complements that wait for their parents
            size, pivots = self._fronts
            solver = 8 * float(size @ pivots + 3 * size.max() ** 2 + 20 * m * sizes.functions)
        elif self.direct:
            solver = 50 * m * m * sizes.nonzeros + 10 * self._fill
        else:
            vectors = 22 + 3 * order + 14 * bool(self._stars)
            solver = 8 * m * (vectors * sizes.functions + 10 * sizes.mode_entries)
        form = 8 * sizes.point_entries
        if self.method is Method.SINGLE and form / 2 < COPIED_BYTES:
            form *= 1.5  # with its copy in single precision
        if self.method is Method.REDUCED:
            form += 12 * sizes.reduced_entries  # in both precisions
        return form + row * float(sizes.table_rows) + max(solver, self._lifting_bytes)

    @cached_property
    def _fronts(self) -> tuple[Array, Array] | None:
        """The unknowns of each front, and those it eliminates, if it is solved on fronts."""
        sizes, outlook = self._sizes, self._outlook
        if not (self.direct and multifrontal.pays(sizes.powers(3)[0], sizes.nonzeros, self._m)):
            return None
        return elimination_tree(outlook.problem).sizes(outlook.unknowns(self._level))

    @property
    def _lifting_bytes(self) -> float:
        """For the mass matrix of the boundary, and its factor."""
        neighbours = (2 * self._sizes.order - 1) ** (self._sizes.dimension - 1)
        return self._lifted * self._sizes.boundary_functions * 70 * neighbours

    @property
    def _fill(self) -> float:
        """Entries of the Cholesky factor. Interfaces add about as many as the patches have."""
        return self._m**2 * self._sizes.fill * (1 + bool(self._stars))


def _setting_up(sizes: Sizes, m: int, lifted: bool) -> Work:
    """What any solver needs first: the tables, the form, the load and the lifting."""
    return {
        "component": m,
        "patch": m * sizes.patches,
        "further batch": sizes.batches - 1,
        "point entry": sizes.point_entries,
        "fresh byte": np.maximum(8 * sizes.point_entries - _MAPPED_BYTES, 0),
        "line point": m * sizes.line_points,
        "unknown": m * sizes.functions,
        "boundary unknown": lifted * m * sizes.boundary_functions,
    }


def _on_fronts(sizes: Sizes, m: int, entries: Any, flops: Any) -> Work:
    """The multifrontal solver, for fronts with so many entries in all."""
    return {"patch nonzero": m * m * sizes.nonzeros, "front entry": entries, "front flop": flops}


def sweep_of(sizes: Sizes, m: int) -> Any:
    """The operations of one product with the operator, for m entries."""
    return (1 + _FURTHER_ENTRY * (m - 1)) * sizes.sweep


def _iterating(sizes: Sizes, m: int, stars: int, steps: float, method: Method) -> Work:
    """The preconditioner and the steps of CG. Its units replace those of `_setting_up`."""
    unknowns, entries = m * sizes.functions, 1 + _FURTHER_ENTRY * (m - 1)
    sweep = sweep_of(sizes, m)
    work = {
        "eigen flop": m * sizes.eigen_flops,
        "mode flop": m * sizes.mode_flops * (steps + 1),
        "skeleton": m * bool(stars),
        "star": stars,
        "preconditioned batch": m * (sizes.batches - 1),
        "iteration": steps * (0.6 + 0.4 * m * (1 + bool(stars))),  # 1 for one patch and one entry
        "iteration star": steps * stars,
        "iteration coupled unknown": steps * unknowns * bool(stars),
    }
    if method is Method.DOUBLE:
        return work | {"double sweep": steps * sweep, "iteration unknown": steps * unknowns}
    work["single"] = m
    work["mode flop"] *= _SINGLE_MODES
    work["double sweep"] = _DOUBLE_STEPS * sweep
    work["single sweep"] = steps * sweep
    work["iteration unknown"] = _SINGLE_VECTORS * steps * unknowns
    if method is Method.REDUCED:
        work["reduced"] = m
        work["point entry"] = sizes.point_entries + 1.5 * sizes.reduced_entries  # and their copy
        work["single sweep"] = _FULL_STEPS * sweep + steps * entries * sizes.reduced_sweep
        if (
            4 * sizes.point_entries > COPIED_BYTES
        ):  # it is read in double precision, past the caches
            work["streamed entry"] = _FULL_STEPS * sizes.point_entries
        work["iteration unknown"] += _SINGLE_VECTORS * _FULL_STEPS * unknowns
    return work


def _price(work: Work) -> Any:
    return sum([_SECONDS[unit] * amount for unit, amount in work.items()])
