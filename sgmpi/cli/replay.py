"""The keys that solve again, in one step, what a run to a tolerance has arrived at."""

import json
from typing import Any

from sgmpi.base.index_sets import outermost
from sgmpi.config.schema import Solver
from sgmpi.config.validation import plain
from sgmpi.results.result import Result


def scheme_keys(result: Result) -> list[str]:
    levels = outermost(map(tuple, result.components["level"].tolist()))
    if result.info["config"]["scheme"]["type"] == "auto":
        return [f'type = "{"sparse" if len(levels) > 1 else "full"}"', f"level = {max(levels[0])}"]
    return [
        'type = "explicit"',
        f"min_level = {result.info['config']['scheme']['min_level']}",
        f"levels = {str(list(map(list, levels))).replace(' ', '')}",
    ]


def tables(result: Result) -> list[str]:
    """The lines of TOML that replace the config's tables of the same names."""
    config, usual = result.info["config"], {"basis": "bspline", "subdivisions": 1, "grading": 1}
    given = {key: _once(value) for key, value in config["discretization"].items()}
    if isinstance(degree := given["degree"], int):
        usual |= {"regularity": degree - 1, "quadrature": degree + 1}
    lines = ["[scheme]", *scheme_keys(result), "[discretization]"]
    for key, value in given.items():
        if key in ("knots", "layers"):
            if entries := config["discretization"][key]:
                lines += [f"{key} = [", *(f"  {_toml(each)}," for each in entries), "]"]
        elif value != usual.get(key):
            lines.append(f"{key} = {_toml(value)}")
    return lines + _solver(config["solver"])


def _solver(table: dict[str, Any]) -> list[str]:
    """Only where the default is not exact enough, and then with the user's other keys."""
    usual = plain(Solver())
    if table["rtol"] >= usual["rtol"]:
        return []
    changed = {key: value for key, value in table.items() if value != usual.get(key)}
    return ["[solver]", *(f"{key} = {_toml(value)}" for key, value in changed.items())]


def _once(value: Any) -> Any:
    """A list of equal numbers, as one."""
    is_even = isinstance(value, list) and value and value.count(value[0]) == len(value)
    return value[0] if is_even else value


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{_key(key)} = {_toml(entry)}" for key, entry in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _toml(name)
