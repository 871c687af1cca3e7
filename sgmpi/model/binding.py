"""From a problem whose formulas hold uncertain parameters to the problem at some values of them."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from sgmpi.equations.data import Datum
from sgmpi.equations.problem import BoundaryValueProblem, Integral

T = TypeVar("T")


class Binding:
    """Gives parameters their values. What was one object stays one, so batches stay the same."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self._values, self._known = values, dict[int, Any]()

    def __call__(self, item: T) -> T:
        """For data, and for tuples and dataclasses that hold them. The others stay as they are."""
        if id(item) not in self._known:
            self._known[id(item)] = self._bound(item)
        return self._known[id(item)]

    def _bound(self, item: Any) -> Any:
        if isinstance(item, Datum):
            function = item.function.at(self._values)
            return item if function is item.function else Datum(item.key, function, item.between)
        if isinstance(item, BoundaryValueProblem):
            conditions = {facet: self(each) for facet, each in item.conditions.items()}
            materials, functionals = tuple(map(self, item.materials)), self(item.functionals)
            return item.with_data(materials, conditions, functionals, self(item.heat))
        if isinstance(item, Integral):  # its many patches hold nothing
            return _replaced(item, {"weight": self(item.weight)})
        if dataclasses.is_dataclass(item):
            names = (field.name for field in dataclasses.fields(item))
            return _replaced(item, {name: self(getattr(item, name)) for name in names})
        if type(item) is tuple and item and not isinstance(item[0], int | float):
            return tuple(map(self, item))
        return item


def _replaced(item: Any, values: dict[str, Any]) -> Any:
    changes = {name: value for name, value in values.items() if value is not getattr(item, name)}
    return dataclasses.replace(item, **changes) if changes else item
