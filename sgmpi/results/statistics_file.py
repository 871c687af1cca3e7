"""The groups /statistics and /surrogate of a result file."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sgmpi.base.distributions import KEYS, Distribution
from sgmpi.results.hdf5 import link_name
from sgmpi.results.surrogate import Surrogate


def write(file: Any, statistics: Mapping[str, Mapping[str, Any]], surrogate: Surrogate) -> None:
    for name, own in statistics.items():
        group = file.create_group(f"statistics/{link_name(name)}", track_order=True)
        for key, value in own.items():
            if isinstance(value, Mapping):
                group.create_group(key, track_order=True).update(value)
            else:
                group[key] = value
    file["surrogate/degrees"] = surrogate.degrees.astype(np.uint8)
    file["surrogate/coefficients"] = surrogate.coefficients
    tables = {
        name: {"distribution": each.kind, **dict(zip(KEYS[each.kind], each.numbers, strict=True))}
        for name, each in surrogate.distributions.items()
    }
    file["surrogate/parameters"] = json.dumps(tables)


def read(file: Any, names: Iterable[str]) -> tuple[dict[str, dict[str, Any]], Surrogate | None]:
    """`names` are those of the functionals."""
    if "surrogate" not in file:
        return {}, None
    distributions = {}
    for name, own in json.loads(file["surrogate/parameters"][()]).items():
        kind = own["distribution"]
        distributions[name] = Distribution(kind, tuple(own[key] for key in KEYS[kind]))
    degrees, coefficients = (file[f"surrogate/{key}"][()] for key in ("degrees", "coefficients"))
    statistics = {name: _values(file[f"statistics/{link_name(name)}"]) for name in names}
    return statistics, Surrogate(distributions, degrees.astype(int), coefficients)


def _values(item: Any) -> Any:
    if isinstance(item, Mapping):
        return {key: _values(each) for key, each in item.items()}
    return item[()] if item.shape else float(item[()])
