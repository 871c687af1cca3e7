"""The entries of `[parameters]` that are distributions."""

from collections.abc import Callable, Mapping
from typing import Any

from sgmpi.base.distributions import KEYS, Distribution
from sgmpi.base.errors import InputError
from sgmpi.config.validation import suggestion

_SPELLINGS = {"gaussian": "normal", "gauss": "normal", "triangle": "triangular"}


def names(parameters: Mapping[str, Any] | None) -> list[str]:
    return [name for name, value in (parameters or {}).items() if isinstance(value, Mapping)]


def distribution(
    key: str, table: Mapping[str, Any], number: Callable[[str, Any], float]
) -> Distribution:
    """`number` reads a formula, given its key."""
    if not isinstance(given := table.get("distribution"), str):
        raise InputError(f"{key}.distribution is missing: the choices are {', '.join(KEYS)}")
    kind = "".join(filter(str.isalpha, given.lower()))
    if (kind := _SPELLINGS.get(kind, kind)) not in KEYS:
        hint = suggestion(given[:40], KEYS)
        raise InputError(f"{key}.distribution: unknown value '{given[:40]}'; {hint}")
    takes = f"a {kind} distribution takes {', '.join(KEYS[kind])}"
    if unknown := [name for name in table if name not in ("distribution", *KEYS[kind])]:
        raise InputError(f"unknown key '{key}.{str(unknown[0])[:40]}'; {takes}")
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
