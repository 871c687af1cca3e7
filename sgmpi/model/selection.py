"""The sides, patches and points that a config's tables pick."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from sgmpi.base import notices
from sgmpi.base.arrays import Array, Indices, grouped
from sgmpi.base.errors import InputError, prefixed
from sgmpi.base.splines import Rule
from sgmpi.config.formulas import Formulas
from sgmpi.config.validation import suggestion
from sgmpi.equations.data import Datum
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.batches import batches_by
from sgmpi.geometry.patches.inverse import locate, nearest
from sgmpi.geometry.patches.part import Facet, Label, Part, attribute_name
from sgmpi.geometry.patches.patch import Side
from sgmpi.model import drawn_where, naming

Support: TypeAlias = tuple[int, Side | None]
"""A patch, or one of its sides."""

_SPLIT = "geometry.split can cut a patch where it should end"
_AXIS = " (an edge on the axis of revolution is no side, and needs no condition)"
# A test that reaches a little into a neighbour, as x < 0.01 does, is still meant for one side.
_OVERLAP = 0.1
# Points along each direction at which a test must hold, by the number of directions.
_TEST_POINTS = {1: 64, 2: 24, 3: 12}


def _by_number_and_name(
    labels: Iterable[Label], attributes: Mapping[int, tuple[Facet, ...]]
) -> dict[int | str | None, list[Label]]:
    found: dict[int | str | None, list[Label]] = {}
    for label in labels:
        for key in (label.number, label.name):
            found.setdefault(key, []).append(label)
    for number, facets in attributes.items():
        found.setdefault(attribute_name(number), [Label(number, None, facets)])
    return found


def listed_facets(part: Part, sides: Iterable[Any]) -> set[Facet]:
    """The sides of a part that these entries of `sides` name. Wrong ones are refused later."""
    facets, every = set(), range(1, 2 * part.dimension + 1)
    labels = _by_number_and_name(part.boundaries, part.attributes)
    for entry in sides:
        if isinstance(entry, int) and len(part.patches) == 1:
            entry = [1, entry]
        if isinstance(entry, list):
            if len(entry) == 2 and 1 <= entry[0] <= len(part.patches) and entry[1] in every:
                facets.add(Facet(entry[0] - 1, Side.numbered(entry[1])))
        else:
            facets |= {f for each in labels.get(entry, ()) for f in each.facets}
    return facets


def samples(
    domain: Domain, supports: Sequence[Support], counts: Sequence[int]
) -> Iterator[tuple[Indices, Array]]:
    """About so many Gauss points along each direction of some patches, or of some sides.

    They come a few supports at a time: their positions in the list, and x (d, supports, q1, …).
    """
    along = [Rule.gauss(np.linspace(0, 1, count // 4 + 1), 4).points for count in counts]
    for side, batch in batches_by(domain.patches, supports):
        axes = list(along)
        if side is not None:
            axes.insert(side.direction, np.array([float(side.end)]))
        yield from ((members, frame.x) for members, frame in batch.frames(axes, gradient=False))


class Selection:
    def __init__(self, domain: Domain, formulas: Formulas) -> None:
        self.domain, self.formulas = domain, formulas
        self._count = max(domain.origins) + 1
        self._by_origin = grouped(origin + 1 for origin in domain.origins)
        self._subdomains: dict[Any, list[int]] = {
            n: list(own) for n, own in domain.subdomains.items() if own
        }
        for n, name in domain.subdomain_names.items():
            self._subdomains.setdefault(name, []).extend(domain.subdomains[n])
        self._labels = _by_number_and_name(domain.boundaries, domain.attributes)
        self.surface = [f for f in domain.outer if f not in domain.poles and f not in domain.axis]
        """The outer sides that are neither collapsed nor on an axis of revolution."""
        self._located: dict[tuple[float, ...], tuple[int, tuple[float, ...]]] = {}

    def sides(self, key: str, table: Any) -> tuple[Facet, ...]:
        """Those of a table with `sides` or `where`."""
        if (table.sides is None) == (table.where is None):
            fault = " is missing" if table.sides is None else ": clashes with `where`"
            raise InputError(f"{key}.sides{fault}: give one of sides and where")
        if table.where is not None and self.domain.is_drawn:
            return self._picked(key, drawn_where.sides(self.domain, self._test(key, table.where)))
        if table.where is not None:
            outer = [*self.surface, *self.domain.axis]
            return self._picked(key, self._where(key, table.where, outer, "outer side"))
        if not table.sides:
            raise InputError(f"{key}.sides: the list is empty")
        facets: dict[Facet, None] = {}
        for entry in table.sides:
            for facet in self._entry(f"{key}.sides", entry):
                if facet in facets:
                    raise InputError(f"{key}.sides: {self.name(facet)} is given twice")
                facets[facet] = None
        self._compare_with_attributes(f"{key}.sides", table.sides)
        return tuple(facets)

    def patches(self, key: str, table: Any) -> tuple[int, ...]:
        """Those of a table with `subdomains`, `patches` or `where`."""
        given = [k for k in ("subdomains", "patches", "where") if getattr(table, k) is not None]
        if self.domain.is_drawn:
            if given not in (["subdomains"], ["where"]):
                raise InputError(
                    f"{key}: in a drawing, give either subdomains, by the shapes' names, or where"
                )
            if table.where is not None:
                test = self._test(key, table.where)
                return self._picked(key, drawn_where.patches(self.domain, test))
        if len(given) != 1:
            raise InputError(f"{key}: give exactly one of subdomains, patches and where")
        if table.where is not None:
            found = self._where(key, table.where, self._all, "patch")
            return self._picked(key, [patch for patch, _ in found])
        groups = self._subdomains if table.patches is None else self._by_origin
        if not (numbers := getattr(table, given[0])):
            raise InputError(f"{key}.{given[0]}: the list is empty")
        for number in numbers:
            if number not in groups and isinstance(number, str):
                names = list(self.domain.subdomain_names.values())
                hint = suggestion(number[:40], names[:20]) if names else "none has a name"
                if self.domain.is_drawn and number in self._labels:
                    hint = "that is the name of a hole or an edge, which `sides` picks"
                raise InputError(f"{key}.subdomains: there is no material '{number[:40]}'; {hint}")
            if number not in groups:
                known = _span([each for each in groups if isinstance(each, int)])
                known = f"they are {known}" if groups else "the geometry has none"
                raise InputError(f"{key}.{given[0]}: there is no number {number}; {known}")
        return tuple(sorted({patch for number in numbers for patch in groups[number]}))

    def holds_on_a_patch(self, key: str, where: Any) -> bool:
        if self.domain.is_drawn:
            return drawn_where.means_materials(self.domain, self._test(key, where))
        return max(self._shares(key, where, self._all)) == 1

    def locate_all(self, ats: Iterable[list | None]) -> None:
        """Prepare `point` by one search for many, which is far faster. Faults are left to it."""
        points = []
        for at in ats:
            with suppress(InputError):
                if at and len(at) == self.domain.dimension:
                    points.append(tuple(self.formulas.numbers("at", at)))
        if len(points) > 1:
            with suppress(InputError):
                owners, parameters, found = nearest(self.domain.patches, np.transpose(points))
                for i in np.flatnonzero(found):
                    self._located[points[i]] = int(owners[i]), tuple(parameters[:, i].tolist())

    def point(self, key: str, at: list) -> tuple[int, tuple[float, ...]]:
        """A patch that has the point, and its parameters there."""
        x, d = np.array(self.formulas.numbers(key, at)), self.domain.dimension
        if known := self._located.get(tuple(x.tolist())):
            return known
        with prefixed(f"{key}: "):
            if len(x) != d:
                hint = " (a decimal comma?)" if len(x) > d else ""
                raise InputError(f"expected {d} coordinates, got {len(x)}{hint}")
            patches, parameters = locate(self.domain.patches, x[:, None])
        return int(patches[0]), tuple(parameters[:, 0].tolist())

    def name(self, facet: Facet) -> str:
        return naming.side(self.domain, facet)

    def names(self, facets: Iterable[Facet]) -> str:
        """Those of the first few sides."""
        facets = set(facets)
        if self.domain.is_drawn:
            facets = facets & {
                first for each in self.domain.boundaries for first in each.facets[:1]
            }
        names = list(dict.fromkeys(map(self.name, sorted(facets)))) or ["no outer side"]
        return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)

    @property
    def _all(self) -> list[tuple[int, None]]:
        return [(patch, None) for patch in range(len(self.domain.patches))]

    def _entry(self, key: str, entry: Any) -> tuple[Facet, ...]:
        domain, sides = self.domain, 2 * self.domain.dimension
        if isinstance(entry, list) and domain.is_drawn:
            raise InputError(f"{key}: in a drawing, a side is a name or a number, not {entry}")
        if isinstance(entry, list):
            if len(entry) != 2 or not (1 <= entry[0] <= self._count and 1 <= entry[1] <= sides):
                raise InputError(
                    f"{key}: {entry} is no pair of a patch, 1 to {self._count}, "
                    f"and its side, 1 to {sides}"
                )
            return domain.descendants[Facet(entry[0] - 1, Side.numbered(entry[1]))]
        labels = self._labels.get(entry, [])
        axis = _AXIS * (domain.is_drawn and domain.dimension == 3 and bool(domain.poles))
        if not labels and isinstance(entry, int):
            known = _span([label.number for label in domain.boundaries])
            hint = f', and the geometry\'s own {entry} is "{attribute_name(entry)}"'
            hint *= entry in domain.attributes
            hint += axis
            raise InputError(f"{key}: side {entry} is out of range; the sides are {known}{hint}")
        if not labels:
            names = list(dict.fromkeys(label.name for label in domain.boundaries if label.name))
            names += map(attribute_name, domain.attributes)
            hint = suggestion(entry[:40], names[:20]) if names else "this geometry has no names"
            if entry in self._subdomains:
                hint = "the material of that name has no outer side, or only named ones"
            raise InputError(f"{key}: there is no boundary '{entry[:40]}'; {hint}{axis}")
        if not (facets := tuple(dict.fromkeys(f for label in labels for f in label.facets))):
            raise InputError(f"{key}: boundary {entry!r} is empty: it has no outer side")
        return facets

    def _compare_with_attributes(self, key: str, entries: list[Any]) -> None:
        """Warn if the numbers among these entries pick other sides in the part's own program."""
        attributes = self.domain.attributes
        ours = {n: set(self._entry(key, n)) for n in entries if isinstance(n, int)}
        theirs = {n: set(attributes.get(n, ())) for n in ours}
        differing = [n for n in ours if n in attributes and ours[n] != theirs[n]]
        if differing and set().union(*ours.values()) != set().union(*theirs.values()):
            n = differing[0]
            patch, side = min(ours[n])
            notices.warn(
                f"{key}: {n} is {self.names(ours[n])}, but the geometry's own attribute {n} is "
                f'{self.names(theirs[n])}. Write "{attribute_name(n)}" for that, or '
                f"[{self.domain.origins[patch] + 1}, {side.number}] to keep this side"
            )

    def _picked(self, key: str, found: Iterable[Any]) -> tuple:
        self.formulas.picks[key] = tuple(found)
        return self.formulas.picks[key]

    def _test(self, key: str, where: Any) -> Datum:
        return Datum(f"{key}.where", self.formulas.fixed(f"{key}.where", where))

    def _shares(self, key: str, where: Any, supports: Sequence[Support]) -> list[float]:
        """On how much of each patch or side the test holds."""
        test, shares = self._test(key, where), np.zeros(len(supports))
        d = self.domain.dimension - any(side for _, side in supports)
        for members, x in samples(self.domain, supports, [_TEST_POINTS[d]] * d):
            holds = np.broadcast_to(test(x) != 0, x[0].shape)
            shares[members] = holds.reshape(len(members), -1).mean(1)
        return shares.tolist()

    def _where(self, key: str, where: Any, supports: Sequence[Any], kind: str) -> list[Any]:
        shares = self._shares(key, where, supports)
        if max(shares, default=0) < 1:
            hint = f", only on a part of one; {_SPLIT}" * any(shares)
            raise InputError(
                f"{key}.where: picks nothing: it holds on the whole of no {kind}{hint}"
            )
        for (patch, side), share in zip(supports, shares, strict=True):
            if _OVERLAP < share < 1:
                name = (
                    self.name(Facet(patch, side)) if side else naming.material(self.domain, patch)
                )
                notices.warn(
                    f"{key}.where holds on only a part of {name}, which is left out; {_SPLIT}"
                )
                break
        return [each for each, share in zip(supports, shares, strict=True) if share == 1]


def check_picks(domain: Domain, nominal: Mapping[str, tuple], picks: Mapping[str, tuple]) -> None:
    """Refuse a `where` that picks other sides or patches than it does at the parameters' means."""
    for key, own in picks.items():
        if own != nominal[key]:
            odd = next(iter(set(own) ^ set(nominal[key])))
            is_side = isinstance(odd, Facet)
            name = naming.side(domain, odd) if is_side else naming.material(domain, odd)
            verbs = ("picks", "does not") if odd in own else ("does not pick", "does")
            raise InputError(
                f"{key}.where: {verbs[0]} {name}, but {verbs[1]} at the means; write it with the "
                f"parameters, or use {'sides' if is_side else 'subdomains'}"
            )


def _span(numbers: list[int]) -> str:
    numbers = sorted(numbers)
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"{numbers[0]} to {numbers[-1]}"
    return ", ".join(map(str, numbers[:30])) + ", ..." * (len(numbers) > 30)
