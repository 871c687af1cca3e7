"""`sgmpi predict`: the functionals at values of the uncertain parameters, as CSV, with no solve."""

from argparse import Namespace
from collections.abc import Collection

import numpy as np

from sgmpi.base import textfile
from sgmpi.base.errors import InputError, prefixed
from sgmpi.base.notices import log
from sgmpi.cli import points
from sgmpi.cli.probe import write_csv
from sgmpi.results import atomic, run_file


def predict(arguments: Namespace) -> None:
    if arguments.output:
        atomic.check_writable(arguments.output, filter(None, [arguments.file, arguments.table]))
    result = run_file.read(arguments.file, with_fields=False)
    if result._surrogate is None:
        raise InputError(f"{arguments.file}: has no surrogate, as no parameter of it is uncertain")
    names = list(result._surrogate.distributions)
    rows = points.by_header(arguments.table, names) if arguments.table else _one(arguments.at)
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
        table[_unused(heading, [*table, *given, *predicted])] = cells
    table |= {name: values.tolist() for name, values in given.items()}
    for name, values in predicted.items():
        table[_unused(name, table)] = np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
    write_csv(table, arguments.output)


def _one(words: list[str]) -> points.Rows:
    values = {}
    for word in " ".join(words).replace(", ", " ").split():
        name, equals, text = word.partition("=")
        with prefixed(f"--at {word[:40]}: "):
            if not equals or "=" in text or name in values:
                raise InputError("expected NAME=VALUE once for each, with spaces between them")
            values[name] = textfile.number(text)
    return points.Rows(np.array([list(values.values())]), tuple(values), [])


def _unused(heading: str, taken: Collection[str]) -> str:
    while heading in taken:
        heading += "_"
    return heading
