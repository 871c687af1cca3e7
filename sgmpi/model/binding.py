"""From a problem whose formulas hold uncertain parameters to the problem at some values of them."""

import dataclasses
import operator
from collections.abc import Mapping
from typing import Any, TypeVar

from sgmpi.equations.data import Datum
from sgmpi.equations.problem import BoundaryValueProblem, Integral

T = TypeVar("T")


class Binding:
    """Gives parameters their values. What was one object stays one, so batches stay the same.

    Bindings of the same objects may share `certain`, which collects those without parameters by
    their id, so that only the first one has to look through them.
    """

    def __init__(self, values: Mapping[str, float], certain: dict[int, Any] | None = None) -> None:
        self._values, self._known = values, dict[int, Any]()
        self._certain = {} if certain is None else certain

    def __call__(self, item: T) -> T:
        """For data, and for the containers and dataclasses that hold them. Others stay the same."""
        if id(item) in self._certain:
            return item
        if id(item) not in self._known:
            self._known[id(item)] = bound = self._bound(item)
            if bound is item:
                self._certain[id(item)] = item
        return self._known[id(item)]

    def _bound(self, item: Any) -> Any:
        if isinstance(item, Datum):
            function = item.function.at(self._values)
            return item if function is item.function else Datum(item.key, function, item.between)
        if isinstance(item, BoundaryValueProblem):
            materials = [self(material) for material, _ in item.patches_by_material]
            others = self(item.conditions), self(item.functionals), self(item.heat)
            return item.with_data(materials, *others)
        if isinstance(item, Integral):  # its many patches hold nothing
            return _replaced(item, {"weight": self(item.weight)})
        if dataclasses.is_dataclass(item):
            names = (field.name for field in dataclasses.fields(item))
            return _replaced(item, {name: self(getattr(item, name)) for name in names})
        if isinstance(item, dict):
            bound = {key: self(each) for key, each in item.items()}
            return item if all(map(operator.is_, bound.values(), item.values())) else bound
        if type(item) is tuple and item and not isinstance(item[0], int | float):
            entries = tuple(map(self, item))
            return item if all(map(operator.is_, entries, item)) else entries
        return item


def _replaced(item: Any, values: dict[str, Any]) -> Any:
    changes = {name: value for name, value in values.items() if value is not getattr(item, name)}
    return dataclasses.replace(item, **changes) if changes else item
