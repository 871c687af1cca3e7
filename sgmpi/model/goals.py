"""What the user asks for by name, in terms of the linear functionals that components compute."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Reading:
    """One of the config's functionals."""

    index: int

    def value(self, linear: Sequence[float]) -> float:
        return linear[self.index]

    def slopes(self, linear: Sequence[float]) -> dict[int, float] | float:
        """Its derivatives with respect to the linear functionals."""
        return {self.index: 1.0}


Goal: TypeAlias = Reading | str
"""A functional, or the name of a norm."""
