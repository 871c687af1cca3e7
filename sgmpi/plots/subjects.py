"""Which fields of a result get a picture."""

from collections.abc import Sequence
from typing import NamedTuple

from sgmpi.base.errors import InputError
from sgmpi.base.notices import log
from sgmpi.results.result import Result

_MOST_MODES = 12  # more would be too small to tell apart on a page


class Request(NamedTuple):
    """The options `--field`, `--mode` and `--revolve`."""

    field: str | None = None
    modes: Sequence[int] = ()
    degrees: float | None = None


class Subject(NamedTuple):
    """What one picture shows."""

    field: str
    """`u` for a scalar; else `stress`, `displacement` or `temperature`."""
    mode: int | None = None
    statistic: str | None = None
    """With uncertain parameters: `mean` or `std`."""


def subjects(result: Result, asked: Request) -> list[Subject]:
    """By default: the lowest modes; or any temperature, and the solution."""
    _check(result, asked)
    contents = result._contents
    if result.statistics:
        return _moments(result, asked)
    if not contents.is_elastic:
        field = "u"
    else:
        field = asked.field or (
            "displacement" if contents.modes or not result._materials else "stress"
        )
    if not (result._splines or result.grid or result._sketch is not None):
        return [Subject(field)]  # the bare domain, once
    if contents.modes:
        if not asked.modes and contents.modes > _MOST_MODES:
            log.info("drawing the lowest %d modes; --mode picks others", _MOST_MODES)
        modes = asked.modes or range(1, min(contents.modes, _MOST_MODES) + 1)
        return [Subject(field, mode) for mode in dict.fromkeys(modes)]
    both = not asked.field and _knows_temperature(result)
    return [Subject("temperature")] * both + [Subject(field)]


def _moments(result: Result, asked: Request) -> list[Subject]:
    """The mean and the deviation of each field, if there are any."""
    if not result.grid:
        return []
    fields = ["u"]
    if result._contents.is_elastic:
        usual = "stress" if _knows_stress(result) else "displacement"
        fields = (
            [asked.field] if asked.field else ["temperature"] * _knows_temperature(result) + [usual]
        )
    return [Subject(field, statistic=each) for field in fields for each in ("mean", "std")]


def _knows_stress(result: Result) -> bool:
    return bool(result._materials) or "von_mises_mean" in result.grid


def _knows_temperature(result: Result) -> bool:
    contents = result._contents
    if result.statistics:
        return "temperature_mean" in result.grid
    return contents.solves_heat or (contents.has_temperature and bool(result._materials))


def _check(result: Result, asked: Request) -> None:
    contents = result._contents
    for mode in asked.modes:
        contents.entries(mode, "--mode")
    if asked.degrees is not None and not contents.is_axisymmetric:
        raise InputError("--revolve: applies only to a result with problem.axisymmetric = true")
    if asked.degrees is not None and not 1 <= asked.degrees <= 360:
        raise InputError(f"--revolve: expected from 1 to 360 degrees, got {asked.degrees:g}")
    if asked.field and not contents.is_elastic:
        raise InputError("--field: applies only to elasticity; this result has just the one field")
    if asked.field == "stress" and not _knows_stress(result):
        raise InputError(f"--field: {contents.lack_of('stresses')}")
    if asked.field == "temperature" and not contents.has_temperature:
        raise InputError("--field: this result has neither [heat] nor problem.temperature")
    if asked.field == "temperature" and not _knows_temperature(result):
        raise InputError(f"--field: {contents.lack_of('temperature')}")
