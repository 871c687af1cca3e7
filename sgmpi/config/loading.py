"""A config from a file, a dict or objects, with its paths made absolute."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from sgmpi.base.errors import InputError
from sgmpi.config import tomlfile
from sgmpi.config.foreign import geometry_table
from sgmpi.config.schema import Config
from sgmpi.config.validation import plain, validate

Source: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | Config"

_PATH_KEYS = (("geometry", "file"), ("output", "file"), ("output", "vtk"), ("parallel", "timings"))


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> tuple[Config, Path | None]:
    """The validated config, and the file that it came from."""
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    document = tomlfile.read(path) if path else plain(source, defaults=False)
    if not isinstance(document, dict):
        raise InputError(f"a config is a path, a dict or a Config, not {type(source).__name__}")
    if "geometry" in document:
        document["geometry"] = plain(geometry_table(document["geometry"]))
    for key, value in (overrides or {}).items():
        tomlfile.override(document, key, plain(value))
    for name, key in _PATH_KEYS:
        table = document.get(name)
        if isinstance(table, dict) and isinstance(table.get(key), str):
            table[key] = str(beside(path, table[key]))
    if isinstance(scheme := document.get("scheme"), dict) and "type" not in scheme:
        own = document.get("solver")
        is_own = isinstance(own, dict) and ("plugin" in own or "command" in own)
        kind = tomlfile.scheme_type(scheme)
        scheme["type"] = "adaptive" if kind == "auto" and is_own else kind
    return validate(document), path


def beside(config_file: Path | None, name: str) -> Path:
    """Paths in a config are relative to it."""
    folder = config_file.parent if config_file else Path()
    return (folder / os.path.expanduser(name)).absolute()


def to_json(config: Any) -> str:
    """A config or one of its tables, with Python functions by their names."""
    return json.dumps(
        plain(config), default=lambda value: f"<{getattr(value, '__name__', None) or value}>"
    )
