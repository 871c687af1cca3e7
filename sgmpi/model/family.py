"""A case for every value of the uncertain parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from msgspec import structs

from sgmpi.base import limits, notices
from sgmpi.base.arrays import Array
from sgmpi.base.component import ComponentSolver
from sgmpi.base.distributions import Distribution
from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.config.formulas import Formulas
from sgmpi.equations.data import Datum
from sgmpi.iga.galerkin.spline_solver import SplineSolver
from sgmpi.model import case as cases
from sgmpi.model import geometry_table, mode_goals, selection, wellposed
from sgmpi.model.binding import Binding
from sgmpi.model.case import Case
from sgmpi.model.goals import QuantityOfInterest
from sgmpi.model.moving_domain import MovingDomain

if TYPE_CHECKING:
    from sgmpi.model.blackbox.black_box import BlackBoxSolver

Values: TypeAlias = Mapping[str, float]
"""Of all uncertain parameters, by name."""

# The shapes whose cases a process keeps. More save building them again, and cost memory.
_SHAPES = 32


@dataclass(frozen=True, eq=False)
class Family:
    config: schema.Config
    """As it was given; but for modes with no functional, it has one for each."""
    template: Case
    """Its formulas still hold the parameters. Until they are bound, each stands for its mean."""
    distributions: dict[str, Distribution]
    moving: MovingDomain | None
    is_in_data: bool
    """Whether the parameters are all in formulas of the data, or only for an own solver to read.
    Else one gives a size, a place or the like, and each point needs its case built anew."""
    picks: dict[str, tuple]
    """What each `where` picks, and must at all values."""
    sizes: tuple[str, ...]
    """The parameters that give a size, a place or the like."""

    @classmethod
    def of(cls, config: schema.Config, file: Path | None) -> "Family":
        formulas = Formulas(config.parameters or {}, keeps_uncertain=True)
        if (count := len(formulas.distributions)) > limits.UNCERTAIN_PARAMETERS:
            raise InputError(
                f"parameters: {count} are uncertain, but the limit is {limits.UNCERTAIN_PARAMETERS}"
            )
        domain = geometry_table.build(config, formulas)
        sizes = {n: d for n, d in formulas.distributions.items() if n in formulas.taken_as_numbers}
        moving = MovingDomain(config, sizes) if sizes else None
        template = cases.build(config, file, formulas, moving.nominal if moving else domain)
        if not config.functional:
            template = mode_goals.with_every_mode(template, [])[0]
            config = structs.replace(config, functional=template.config.functional)
        is_in_data = not formulas.taken_as_numbers
        found = formulas.picks, tuple(sorted(formulas.taken_as_numbers))
        return cls(config, template, formulas.distributions, moving, is_in_data, *found)

    def case_at(self, values: Values, splines: schema.Discretization | None = None) -> Case:
        """A whole case, as if the values were in the config; on other `splines`, one full grid."""
        case = self._built(values)[1]
        with notices.muted():
            return case.with_discretization(splines, combined=False) if splines else case

    @property
    def shapes_repeat(self) -> bool:
        """Whether points that share their `sizes` can share their set-up too."""
        return bool(self.template.problem) and 0 < len(self.sizes) < len(self.distributions)

    def with_sizes(self, values: Values) -> "Family":
        """The family of the other parameters."""
        formulas, case = self._built(values)
        is_in_data = not formulas.taken_as_numbers
        sizes = tuple(sorted(formulas.taken_as_numbers))
        config = structs.replace(self.config, parameters=case.config.parameters)
        return Family(config, case, formulas.distributions, None, is_in_data, self.picks, sizes)

    def _built(self, values: Values) -> tuple[Formulas, Case]:
        """The parameters without a value stay uncertain."""
        parameters = {**(self.config.parameters or {}), **values}
        config = structs.replace(self.config, parameters=parameters)
        formulas, domain = Formulas(parameters, keeps_uncertain=True), self.template.domain
        with notices.muted():  # the template has given them
            domain = self.moving.at(values) if self.moving else domain
            formulas.dimension, formulas.diameter = domain.dimension, domain.diameter
            case = cases.build(config, self.template.file, formulas, domain)
        selection.check_picks(self.template.domain, self.picks, formulas.picks)
        usual, own = self.template.problem, case.problem
        if usual and own and usual.floating.keys() != own.floating.keys():
            raise InputError(
                "the problem changes its kind: the reaction and the Robin coefficients, which "
                f"alone hold the solution, vanish {'here' if own.floating else 'at the means'}"
            )
        return formulas, case

    def check(self, values: Values) -> None:
        """Refuse values that are not allowed, as far as that shows without a solve."""
        problem = self.template.problem
        if not (self.is_in_data and problem) or problem.floating:
            self.case_at(values)
            return
        bind = Binding(values)
        for datum, samples in self._uncertain_data.items():
            for x in samples:
                bind(datum)(x)

    @cached_property
    def _uncertain_data(self) -> dict[Datum, list[Array]]:
        """Each with some points of where it is given."""
        assert self.template.problem
        supports: dict[tuple[Datum, bool], list[Any]] = {}
        for stage in self.template.problem.stages:
            for datum, patch, side in stage.data():
                if datum.function.parameters:
                    supports.setdefault((datum, side is None), []).append((patch, side))
        found, domain = dict[Datum, list[Array]](), self.template.domain
        for (datum, _), own in supports.items():
            points = wellposed.points(domain, own if datum.function.is_spatial else own[:1])
            found.setdefault(datum, []).extend(x for _, x in points)
        return found


@dataclass(frozen=True, eq=False)
class Members:
    """The solvers of a family on one choice of splines, by default the config's own."""

    family: Family
    splines: schema.Discretization | None = None
    rtol: float | None = None
    """One to use if it is below the config's."""

    def at(self, values: Values) -> tuple[ComponentSolver, list[QuantityOfInterest]]:
        """The solver, and how to read the config's functionals from its outcomes."""
        if self.family.shapes_repeat:
            sizes = tuple((name, values[name]) for name in self.family.sizes)
            return _of_one_shape(self, sizes).at(values)
        if not self.family.is_in_data:
            case = self.family.case_at(values, self.splines)
            solver = self._tightened(case.solver)
            if not self._template.problem:  # a plug-in is then loaded only once
                solver = replace(cast("BlackBoxSolver", solver), box=self._own_solver.box)
            return solver, list(case.quantities_of_interest.values())
        quantities = self._template.quantities_of_interest.values()
        if not self._template.problem:
            return self._own_solver.with_parameters(values), list(quantities)
        assert isinstance(self.typical, SplineSolver)
        bind = Binding(values, self._certain)
        return self.typical.with_problem(bind(self._template.problem)), list(map(bind, quantities))

    @cached_property
    def typical(self) -> ComponentSolver:
        """That at the means. It tells the costs, and its set-up serves the others."""
        solver = self._tightened(self._template.solver)
        if not isinstance(solver, SplineSolver):
            return solver
        means = {name: each.mean for name, each in self.family.distributions.items()}
        if not self.family.is_in_data:
            return replace(solver, problem=Binding(means)(solver.problem))
        # With its set-up shared, the direct solver competes on any domain.
        solver = replace(solver, may_choose=cases.leaves_the_choice(self._template.config.solver))
        return solver.repeated(Binding(means)(solver.problem))

    @cached_property
    def _template(self) -> Case:
        template = self.family.template
        return template.with_discretization(self.splines, False) if self.splines else template

    @property
    def _own_solver(self) -> "BlackBoxSolver":
        return cast("BlackBoxSolver", self.typical)

    @cached_property
    def _certain(self) -> dict[int, Any]:
        return {}

    def _tightened(self, solver: ComponentSolver) -> ComponentSolver:
        if not (self.rtol and isinstance(solver, SplineSolver)):
            return solver
        rtol = min(self.rtol, solver.linear_solver.rtol)
        return replace(solver, linear_solver=replace(solver.linear_solver, rtol=rtol))

    def __reduce__(self) -> tuple:
        return Members, (self.family, self.splines, self.rtol)


@lru_cache(_SHAPES)
def _of_one_shape(members: Members, sizes: tuple[tuple[str, float], ...]) -> Members:
    return Members(members.family.with_sizes(dict(sizes)), members.splines, members.rtol)
