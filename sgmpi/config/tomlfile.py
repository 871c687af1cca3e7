"""TOML as people type it, and the `--set` overrides on top of it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sgmpi.base import limits, notices, textfile
from sgmpi.base.distributions import KEYS
from sgmpi.base.errors import InputError, prefixed
from sgmpi.config.schema import LISTS_OF_TABLES, SCHEMES_OF_KEY
from sgmpi.config.validation import suggestion

_TEXT_OR_NUMBER = re.compile(
    r"""\"\"\"(?:\\.|[^\\])*?\"\"\" | '''.*?''' | "(?:\\.|[^"\\\n])*" | '[^'\n]*' | \#[^\n]*
    | (?<![\w.:]) (?P<number> (?:\d+\.\d*|\.\d+|\d+(?=[dD]))(?:[eEdD][-+]?\d+)? ) (?![\w.]|\s*=)
    | (?P<space> \xa0 ) | (?P<minus> \u2212 )""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_HINTS = (
    (r"=\s*[-+]?\d+,\d", "a decimal comma must be a point, and a list needs [brackets]"),
    ("[\u201c\u201d\u2018\u2019]", 'text needs straight quotes, "like this"'),
    (r"\\", "in a path, write / for \\, or use 'single quotes'"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"^\s*(%|//|;)", "a comment starts with #"),
    (r"=\s*[^\s\"'\[{][^\"'#]*[A-Za-z*]", 'text and formulas need "quotes"'),
)
# Setting a key of one group removes those of the others, which would contradict it.
_GEOMETRY_SOURCES = (
    ("shape",),
    ("name",),
    ("file",),
    ("patches",),
    ("knots", "control_points", "weights", "degree"),
)


def read(path: Path) -> dict[str, Any]:
    data = textfile.read_bytes(path, limits.CONFIG_BYTES)
    with prefixed(f"{path}: "):
        text = textfile.decode(data)
        content = _TEXT_OR_NUMBER.sub(lambda match: "" if match[0][0] == "#" else match[0], text)
        textfile.warn_of_code_page(path, data, content)
        return _parse(text)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_TEXT_OR_NUMBER.sub(_standard, text))
    except RecursionError:
        raise InputError("is nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[int(place[1]) - 1].strip() if place else lines[-1].strip()
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}: {line[:80]!r}{hint}") from None


def _standard(match: re.Match) -> str:
    """Outside strings, spell `1.0D0`, `.5` and `2.` as TOML does."""
    if match["number"]:
        return repr(textfile.number(match["number"]))
    return " " if match["space"] else "-" if match["minus"] else match[0]


def parse_setting(setting: str) -> tuple[str, Any]:
    """`table.key=VALUE`, where VALUE is a TOML value, or else a bare string."""
    key, equals, text = setting.partition("=")
    if not equals or "." not in key:
        raise InputError(f"--set {setting}: expected table.key=VALUE, as in scheme.level=5")
    try:
        (value,) = _parse(f"value = {text}").values()
    except ValueError:
        value = {"true": True, "false": False}.get(text.strip().lower(), text.strip())
    return key.strip(), value


def scheme_type(table: dict[str, Any]) -> str:
    """That of a `[scheme]` table, which is "auto" by default where a tolerance is given."""
    has_tolerance = "tolerance" in table or "relative_tolerance" in table
    return str(table.get("type", "auto" if has_tolerance else "sparse")).lower()


def override(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. In a list, a number picks an entry, counted from 1."""
    *parents, last = key.split(".")
    table: Any = document
    owner, listed = document, parents
    if parents[:1] == ["heat"] and isinstance(document.setdefault("heat", {}), dict):
        owner, listed = document["heat"], parents[1:]
    if listed[1:] == ["1"] and listed[0] in LISTS_OF_TABLES:
        entries = owner.get(listed[0]) or {}
        owner[listed[0]] = [entries] if isinstance(entries, dict) else entries
    parts, known = [*parents, last], document.get("parameters")
    if len(parents) == 2 and parents[0] == "parameters" and isinstance(known, dict):
        _check_is_uncertain(key, parents[1], last, known)
    for depth, part in enumerate(parts):
        if isinstance(table, list):
            if not (part.isdecimal() and 1 <= int(part[:9]) <= len(table)):
                example = ".".join([*parts[:depth], "1", *parts[depth + part.isdecimal() :]])
                raise InputError(
                    f"cannot set {key}: pick one of the {len(table)} entries, as in {example}"
                )
            if depth == len(parents):
                table[int(part) - 1] = value
                return
            table = table[int(part) - 1]
        elif isinstance(table, dict) and depth < len(parents):
            table = table.setdefault(part, {})
    if not isinstance(table, dict):
        raise InputError(f"cannot set {key}: '{'.'.join(parents)}' is not a table")
    if parents == ["geometry"]:
        own = next((keys for keys in _GEOMETRY_SOURCES if last in keys), None)
        for other in (name for keys in _GEOMETRY_SOURCES if own and keys != own for name in keys):
            table.pop(other, None)
    if parents == ["parameters"] and table and last not in table:
        notices.warn(
            f"{key} is set, but the config has no such parameter; {suggestion(last, table)}"
        )
    if key == "scheme.type":
        for other, owners in SCHEMES_OF_KEY.items():
            if scheme_type(table) in owners and str(value).lower() not in owners:
                table.pop(other, None)
    if len(parents) == 2 and parents[0] == "parameters" and last == "distribution":
        for other in table.keys() - KEYS.get(str(value).lower(), table):
            del table[other]
    table[last] = value


def _check_is_uncertain(key: str, name: str, last: str, parameters: dict[str, Any]) -> None:
    """One key makes no distribution, unless it is the kind, which the others may follow."""
    if name not in parameters and last != "distribution":
        hint = f"; {suggestion(name, parameters)}" if parameters else ""
        raise InputError(f"cannot set {key}: the config has no parameter '{name}'{hint}")
    if not isinstance(parameters.get(name, {}), dict):
        raise InputError(
            f"cannot set {key}: {name} is not uncertain; give its whole table, as in "
            f"""'parameters.{name}={{distribution="normal", mean=1, std=0.1}}'"""
        )
