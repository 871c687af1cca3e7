"""The entries of `[parameters]` that are distributions."""

from collections.abc import Callable, Mapping
from typing import Any

from sgmpi.base.distributions import KEYS, Distribution
from sgmpi.base.errors import InputError
from sgmpi.config import guesses
from sgmpi.config.validation import suggestion

_SPELLINGS = {"gaussian": "normal", "gauss": "normal", "triangle": "triangular"}


def names(parameters: Mapping[str, Any] | None) -> list[str]:
    return [name for name, value in (parameters or {}).items() if isinstance(value, Mapping)]


def refuse_in_a_study(parameters: Mapping[str, Any] | None) -> None:
    if found := names(parameters):
        listed = ", ".join(found[:8]) + ", …" * (len(found) > 8)
        raise InputError(
            f"study: needs fixed parameters, but {listed} {'are' if found[1:] else 'is'} "
            f"uncertain; give a number, as in --set parameters.{found[0]}=1"
        )


def distribution(
    key: str, table: Mapping[str, Any], number: Callable[[str, Any], float]
) -> Distribution:
    """`number` reads a formula, given its key."""
    if not isinstance(given := table.get("distribution"), str):
        fault = " is missing" if given is None else ": expected text"
        named = next((name for name in table if guesses.means_distribution(str(name))), None)
        hint = f"write it in place of '{named}'; " if named else ""
        raise InputError(f"{key}.distribution{fault}: {hint}the choices are {', '.join(KEYS)}")
    kind = "".join(filter(str.isalpha, given.lower()))
    if (kind := _SPELLINGS.get(kind, kind)) not in KEYS:
        hint = guesses.for_value(kind, KEYS) or suggestion(given[:40], KEYS)
        raise InputError(f"{key}.distribution: unknown value '{given[:40]}'; {hint}")
    takes = f"a {kind} distribution takes {', '.join(KEYS[kind])}"
    if unknown := [name for name in table if name not in ("distribution", *KEYS[kind])]:
        pointer = guesses.for_distribution(str(unknown[0]), kind, KEYS[kind])
        hint = f"{takes}; {pointer}" if pointer else takes
        raise InputError(f"unknown key '{key}.{str(unknown[0])[:40]}'; {hint}")
    table = {"min": 0, "max": 1, **table} if kind == "beta" else table
    if missing := [name for name in KEYS[kind] if name not in table]:
        raise InputError(f"{key}.{missing[0]} is missing: {takes}")
    found = Distribution(kind, tuple(number(f"{key}.{name}", table[name]) for name in KEYS[kind]))
    _check(key, found)
    return found


def _check(key: str, found: Distribution) -> None:
    fixed = "for a fixed value, give just the number"
    positive = {"normal": ["std"], "lognormal": ["mean", "std"], "beta": ["alpha", "beta"]}
    for name in positive.get(found.kind, []):
        if not found[name] > 0:
            hint = f"; {fixed}" * (name == "std" and found[name] == 0)
            raise InputError(f"{key}.{name}: must be positive, but is {found[name]:g}{hint}")
    if max(map(abs, found.numbers)) > 1e100:
        raise InputError(f"{key}: its numbers must be below 1e100")
    if found.is_bounded and not found["min"] < found["max"]:
        hint = f"; {fixed}" * (found["min"] == found["max"])
        raise InputError(f"{key}: min, {found['min']:g}, must be below max, {found['max']:g}{hint}")
    if found.kind == "triangular" and not found["min"] <= found["mode"] <= found["max"]:
        raise InputError(f"{key}.mode: {found['mode']:g} must lie between min and max")
