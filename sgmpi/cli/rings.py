"""What `sgmpi geometry` adds for the section of a body of revolution."""

from typing import Any

from sgmpi.geometry.joining.domain import Domain
from sgmpi.model import balance


def facts(domain: Domain) -> dict[str, Any]:
    """The volume of the whole ring, and the numbers of the boundaries that reach along the axis."""
    on_axis = [each.number for each in domain.boundaries if domain.axis.intersection(each.facets)]
    return {"volume": balance.volume(domain), "axis": on_axis}


def rows(domain: Domain) -> list[tuple[str, str]]:
    if not domain.is_axisymmetric:
        return []
    found = facts(domain)
    numbers = ", ".join(map(str, found["axis"]))
    axis = f"along boundary {numbers}; it needs no condition" if numbers else "along no boundary"
    return [("axis", f"x = 0, {axis}"), ("volume of the ring", f"{found['volume']:.10g}")]
