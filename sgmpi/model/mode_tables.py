"""What a config for modes may hold, and its functionals."""

from msgspec.structs import replace

from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.equations.problem import BoundaryValueProblem, Eigenvalue, Functional
from sgmpi.model.goals import ALL_MODES, ModeQuantity, QuantityOfInterest

_TYPES = ("eigenvalue", "frequency")
_UNLOADED = "does not apply with problem.modes, as modes have no load"


def resolved(config: schema.Config) -> schema.Config:
    """Refuse what has no meaning with modes, or without them. The default goal is all of them."""
    scheme, names = config.scheme, [table.name for table in config.functional]
    goals = [scheme.goal] if isinstance(scheme.goal, str) else scheme.goal
    if not config.problem.modes:
        for i, table in enumerate(config.functional, 1):
            if table.type in _TYPES:
                raise InputError(f"functional[{i}].type: '{table.type}' needs problem.modes")
        if ALL_MODES in goals and ALL_MODES not in names:
            raise InputError(f"scheme.goal: '{ALL_MODES}' needs problem.modes")
        return config
    _refuse_loads(config)
    if config.solver.plugin is not None or config.solver.command is not None:
        raise InputError("problem.modes: needs the built-in solver, not a plugin or a command")
    for i, name in enumerate(names, 1):
        if name == ALL_MODES:
            raise InputError(f"functional[{i}].name: '{name}' is the goal that means all modes")
    if not schema.is_given(scheme.goal):
        return replace(config, scheme=replace(scheme, goal=ALL_MODES))
    for goal in goals if scheme.type in ("auto", "adaptive") else ():
        if goal.lower() in ("l2", "h1"):
            raise InputError(
                f"scheme.goal: the norm '{goal}' does not apply with problem.modes; name an "
                "eigenvalue or a frequency, or leave the goal out to take all the modes"
            )
    return config


def eigenvalues(
    tables: list[schema.Functional], modes: int
) -> tuple[tuple[Functional, ...], list[QuantityOfInterest]]:
    """The problem's functionals, and how to read each table's value from them."""
    quantities: list[QuantityOfInterest] = []
    for i, table in enumerate(tables, 1):
        key = f"functional[{i}]"
        if table.type not in _TYPES:
            raise InputError(
                f"{key}.type: '{table.type}' does not apply with problem.modes, which has "
                "'eigenvalue' and 'frequency'; `sgmpi probe` reads the shapes"
            )
        for other in table.__struct_fields__:
            if (
                other not in ("name", "type", "mode", "quantiles", "above")
                and getattr(table, other) is not None
            ):
                raise InputError(f"{key}.{other}: does not apply to the type '{table.type}'")
        if table.mode is None and modes > 1:
            raise InputError(f"{key}.mode is missing: say which of the {modes} modes is meant")
        if (mode := table.mode or 1) > modes:
            raise InputError(f"{key}.mode: {mode} exceeds problem.modes, {modes}")
        quantities.append(ModeQuantity(mode - 1, table.type == "frequency"))
    return tuple(map(Eigenvalue, range(1, modes + 1))), quantities


def check_problem(problem: BoundaryValueProblem) -> None:
    """It must have a mass, and be homogeneous."""
    if any(material.density is None for material in problem.materials):
        raise InputError("problem.density is missing: modes need it in all of the body")
    loads = [datum for material in problem.materials for datum in material.source]
    for condition in problem.conditions.values():
        loads += [datum for _, datum in condition.fixed] + condition.natural_data[1:]
    for datum in loads:
        if datum.constant != 0:
            raise InputError(f"{datum.key}: must be 0 with problem.modes, as modes have no load")


def _refuse_loads(config: schema.Config) -> None:
    given = {"problem.exact": config.problem.exact, "heat": config.heat}
    given |= {"point_source": config.point_source or None}
    given |= {"problem.temperature": config.problem.temperature}
    for i, region in enumerate(config.region or (), 1):
        given[f"region[{i}].temperature"] = region.temperature
    for key, value in given.items():
        if value is not None:
            raise InputError(f"{key}: {_UNLOADED}")
