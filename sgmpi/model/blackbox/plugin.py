"""A Python function as the black box, named as `file.py:function` or `module:function`."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sgmpi.base.errors import InputError, RunError, describe
from sgmpi.parallel import signals


@dataclass(frozen=True)
class Plugin:
    name: str
    folder: Path
    """The config's folder, where a file or a module is looked for first."""

    def check(self) -> None:
        _ = self._function

    def files(self) -> list[Path]:
        """The source file, by which a checkpoint tells that the plug-in has changed."""
        if self._parts[0].endswith(".py") and self._path.is_file():
            return [self._path]  # without running it, as each parameter point may ask
        source = getattr(self._module, "__file__", None)
        return [Path(source)] if source else []

    def __call__(self, request: dict[str, Any]) -> Any:
        function = self._function
        try:
            return function(request)
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(place.filename).name}, line {place.lineno}"
            raise RunError(f"the plug-in raised {describe(error)} ({where})") from error

    def __reduce__(self) -> tuple:
        return Plugin, (self.name, self.folder)

    @property
    def _parts(self) -> tuple[str, str]:
        source, colon, function = self.name.rpartition(":")
        return (source, function) if colon and function.isidentifier() else (self.name, "solve")

    @property
    def _path(self) -> Path:
        return self.folder / Path(self._parts[0]).expanduser()

    @cached_property
    def _module(self) -> Any:
        source = self._parts[0]
        path, is_file = self._path, source.endswith(".py")
        if is_file and not path.is_file():
            raise InputError(f"solver.plugin: there is no file {path}")
        # As for a script, the files beside it can be imported.
        folder = str(path.parent if is_file else self.folder)
        if folder not in sys.path:
            sys.path.append(folder)
        try:
            with signals.unblocked():
                return _from_file(path) if is_file else importlib.import_module(source)
        except (Exception, SystemExit) as error:
            raise InputError(f"solver.plugin: importing {source} gave {describe(error)}") from error

    @cached_property
    def _function(self) -> Callable[[dict[str, Any]], Any]:
        function = getattr(self._module, self._parts[1], None)
        if not callable(function):
            raise InputError("solver.plugin: {} has no function '{}'".format(*self._parts))
        return function


def _from_file(path: Path) -> Any:
    name = f"sgmpi_plugin_{path.stem}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
