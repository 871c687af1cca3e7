"""`sgmpi predict`: the functionals at values of the uncertain parameters, as CSV, with no solve."""

import math
import os
import re
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path

import numpy as np

from sgmpi.base import textfile
from sgmpi.base.errors import InputError, prefixed
from sgmpi.base.notices import log
from sgmpi.cli import points
from sgmpi.cli.probe import write_csv
from sgmpi.results import atomic, run_file

_NEGATIVE = re.compile(r"-(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")


def predict(arguments: Namespace) -> None:
    first, *more = arguments.values
    file = Path(first) if not more and ("=" not in first or os.path.isfile(first)) else None
    if arguments.output:
        atomic.check_writable(arguments.output, filter(None, [arguments.file, file]))
    result = run_file.read(arguments.file, with_fields=False)
    if result._surrogate is None:
        raise InputError(f"{arguments.file}: has no surrogate, as no parameter of it is uncertain")
    names = list(result._surrogate.distributions)
    rows = points.by_header(file, names) if file else _one(arguments.values)
    given = dict(zip(rows.names, rows.points.T, strict=True))
    predicted = result.predict(**given)

    parameters = result.info["config"]["parameters"]
    for heading, _ in rows.others:
        if name := points.named(heading, list(parameters)):
            fault = "is there twice" if name in names else "was not uncertain in the run"
            log.warning("the column %r has no effect, as %s %s", heading[:40], name, fault)
    if missing := [name for name in names if name not in given]:
        log.warning("not given, and so at the mean: %s", ", ".join(missing))

    table: dict[str, list] = {}
    for heading, cells in rows.others:
        table[_unused(heading, [*table, *given, *predicted])] = _passed_on(cells)
    table |= {name: values.tolist() for name, values in given.items()}
    for name, values in predicted.items():
        table[_unused(name, table)] = [x if math.isfinite(x) else None for x in values.tolist()]
    write_csv(table, arguments.output)


def _one(words: list[str]) -> points.Rows:
    values = {}
    for word in " ".join(words).replace(", ", " ").split():
        name, equals, text = word.partition("=")
        with prefixed(f"{word[:40]}: "):
            if not equals or "=" in text or name in values:
                raise InputError(
                    "expected one CSV file, or NAME=VALUE once for each, with spaces between them"
                )
            values[name] = textfile.number(text)
    return points.Rows(np.array([list(values.values())]), tuple(values), [])


def _passed_on(cells: list[str]) -> list:
    """As they are. But a negative number as text would get the apostrophe of a formula."""
    return [float(cell) if _NEGATIVE.fullmatch(cell) else cell for cell in cells]


def _unused(heading: str, taken: Collection[str]) -> str:
    while heading in taken:
        heading += "_"
    return heading
