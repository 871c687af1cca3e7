"""From plain data to a `Config`, with messages that name the key."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from functools import cache
from typing import Any

import msgspec
from msgspec import inspect

from sgmpi.base.errors import InputError
from sgmpi.config import guesses
from sgmpi.config.schema import LISTS_OF_TABLES, Config, Table, is_given

_INNER_LISTS_OF_TABLES = (
    "geometry.shape",
    "geometry.split",
    "discretization.knots",
    "discretization.layers",
    "heat.boundary",
    "heat.region",
    "heat.point_source",
)
_TYPE_NAMES = {
    "int": "a whole number", "float": "a number", "str": "text", "bool": "true or false",
    "array": "a list", "object": "a table",
}  # fmt: skip


def plain(value: Any, defaults: bool = True) -> Any:
    """A deep copy in dicts and lists, of tables, mappings, tuples, arrays and paths.

    Without `defaults`, it leaves out those that the schema marks as such.
    """
    if isinstance(value, Table):
        value = msgspec.structs.asdict(value)
    if isinstance(value, Mapping):
        return {
            key: plain(entry, defaults)
            for key, entry in value.items()
            if is_given(entry) or (defaults and entry is not None)
        }
    if isinstance(value, list | tuple | range):
        return [plain(entry, defaults) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def validate(document: dict[str, Any]) -> Config:
    try:
        return msgspec.convert(_tidy(document, _schema(), ""), Config)
    except msgspec.ValidationError as error:
        raise InputError(_reworded(str(error))) from None
    except (RecursionError, OverflowError):
        raise InputError(
            "the config holds a value that is too large or too deeply nested"
        ) from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    close = get_close_matches(word.lower(), choices, 1)
    return f"did you mean '{close[0]}'?" if close else f"the choices are {', '.join(choices)}"


@cache
def _schema() -> Any:
    return inspect.type_info(Config)


def _tidy(value: Any, kind: Any, key: str) -> Any:
    """Put right what has only one reading, and explain what msgspec could only reject."""
    kinds = {type(each): each for each in getattr(kind, "types", [kind])}
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{key}: expected a finite number, got {value}")
    if isinstance(value, str) and re.search("[\0\ud800-\udfff]", value):
        raise InputError(f"{key}: the text holds a NUL or an undecodable character")
    if isinstance(value, dict) and inspect.StructType in kinds:
        fields = {field.name: field.type for field in kinds[inspect.StructType].fields}
        prefix = f"{key}." if key else ""
        if (unknown := next((name for name in value if name not in fields), None)) is not None:
            raise InputError(f"unknown key '{prefix}{unknown}'; {_where(str(unknown), fields)}")
        return {name: _tidy(entry, fields[name], prefix + name) for name, entry in value.items()}
    if isinstance(value, dict) and key in (*LISTS_OF_TABLES, *_INNER_LISTS_OF_TABLES):
        value = [value]
    if isinstance(value, list) and inspect.ListType in kinds:
        item = kinds[inspect.ListType].item_type
        return [_tidy(entry, item, f"{key}[{i}]") for i, entry in enumerate(value, 1)]
    if isinstance(value, str) and inspect.LiteralType in kinds:
        choices = kinds[inspect.LiteralType].values
        squeezed = re.sub(r"[-_\s]", "", value.lower())
        for choice in choices:
            if squeezed == choice.replace("_", ""):
                return choice
        hint = guesses.for_value(squeezed, choices) or suggestion(value[:40], choices)
        raise InputError(f"{key}: unknown value '{value[:40]}'; {hint}")
    if isinstance(value, float) and inspect.IntType in kinds and value.is_integer():
        return int(value)
    return value


def _where(name: str, fields: dict[str, Any]) -> str:
    """A key that is right in another table is more likely misplaced than misspelt."""
    if pointer := guesses.for_key(name, fields):
        return pointer
    if not get_close_matches(name[:40].lower(), fields, 1):
        for table in _schema().fields:
            if name in (field.name for field in getattr(table.type, "fields", ())):
                return f"it belongs in [{table.name}]"
    return suggestion(name[:40], fields)


def _reworded(message: str) -> str:
    problem, _, path = message.partition(" - at `$.")
    key = re.sub(r"\[(\d+)\]", lambda match: f"[{int(match[1]) + 1}]", path.rstrip("`"))
    if missing := re.search(r"missing required field `(\w+)`", problem):
        return f"{key}.{missing[1]} is missing" if key else f"the [{missing[1]}] table is missing"

    def in_words(match: re.Match) -> str:
        names = (name for name in match[1].split(" | ") if name != "null")
        return " or ".join(_TYPE_NAMES.get(name, name) for name in names)

    problem = re.sub(r"`([^`]*)`", in_words, problem).replace("<=", "up to the limit of")
    return f"{key}: {problem[0].lower()}{problem[1:]}{guesses.example(key)}"
