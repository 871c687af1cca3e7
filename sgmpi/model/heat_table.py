"""Where an elastic body's temperature comes from: a formula, or the `[heat]` table."""

from collections.abc import Sequence

from msgspec.structs import replace

from sgmpi.base.errors import InputError
from sgmpi.config import schema
from sgmpi.config.formulas import Formulas
from sgmpi.equations.equation import Given
from sgmpi.equations.thermal_strain import SOLVED, is_solved

UNLOADED = "heat: nothing sets the temperature: give a [[heat.boundary]] a value, or heat.source"


def with_solved_temperature(config: schema.Config) -> schema.Config:
    """If there is a `[heat]` table, its solution stands for `problem.temperature`."""
    tables: dict[str, schema.Problem | schema.Region] = {"problem": config.problem}
    tables |= {f"region[{i}]": table for i, table in enumerate(config.region or (), 1)}
    for name, table in tables.items():
        if config.heat and table.temperature is not None:
            raise InputError(
                f"{name}.temperature: clashes with [heat], which solves for the temperature; "
                "give only one of them"
            )
        if is_solved(table.temperature):
            raise InputError(f"{name}.temperature: expected a formula; or give a [heat] table")
    if not config.heat:
        return config
    if config.problem.equation != "elasticity":
        raise InputError(
            'heat: applies only with problem.equation = "elasticity"; for the temperature alone, '
            "put its keys into [problem] and [[boundary]]"
        )
    return replace(config, problem=replace(config.problem, temperature=SOLVED))


def as_config(config: schema.Config, formulas: Formulas) -> schema.Config:
    """The heat problem by itself."""
    heat = config.heat
    assert heat
    if heat.exact is not None:
        formulas.expression("heat.exact", heat.exact)  # a fault is named by its own key
    for i, region in enumerate(heat.region or (), 1):
        if region.density is not None:
            raise InputError(f"heat.region[{i}].density: has no part in a steady temperature")
    problem = schema.Problem(
        exact=heat.exact,
        source=heat.source,
        diffusion=heat.diffusion,
        reaction=heat.reaction,
        axisymmetric=config.problem.axisymmetric,
    )
    return schema.Config(
        geometry=config.geometry,
        problem=problem,
        boundary=heat.boundary,
        region=heat.region,
        point_source=heat.point_source,
    )


def with_temperature_everywhere(by_patch: Sequence[Given]) -> Sequence[Given]:
    """If only some regions have a temperature, the others stay at their reference temperature."""
    if all(each.get("temperature", ("", None))[1] is None for each in by_patch):
        return by_patch

    def at_reference(given: Given) -> Given:
        key, reference = given["reference_temperature"]
        temperature = key, 0 if reference is None else reference
        return {**given, "temperature": temperature, "expansion": (given["expansion"][0], 0)}

    return [at_reference(each) if each["temperature"][1] is None else each for each in by_patch]
