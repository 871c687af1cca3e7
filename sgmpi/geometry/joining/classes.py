"""What interfaces connect: directions into classes, and patches into pieces."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sgmpi.geometry.joining.domain import Interface


class Classes(NamedTuple):
    """The fields `classes`, `reversed` and `twisted` of a domain."""

    numbers: tuple[tuple[int, ...], ...]
    reversed: tuple[tuple[bool, ...], ...]
    twisted: frozenset[int]

    def members(self) -> list[list[tuple[int, int, bool]]]:
        """For each class: its patches, with the direction and whether that is reversed."""
        members: list[list] = [[] for _ in range(1 + max(map(max, self.numbers)))]
        for p, row in enumerate(self.numbers):
            for k, number in enumerate(row):
                members[number].append((p, k, self.reversed[p][k]))
        return members


def find_classes(count: int, d: int, interfaces: Sequence[Interface]) -> Classes:
    links = (
        (interface.first.patch * d + k, interface.second.patch * d + other, flip)
        for interface in interfaces
        for k, other, flip in interface.along
    )
    numbers, against, twisted = _components(count * d, links)
    rows = [slice(p * d, (p + 1) * d) for p in range(count)]
    return Classes(
        tuple(tuple(numbers[row]) for row in rows),
        tuple(tuple(against[row]) for row in rows),
        frozenset(twisted),
    )


def find_pieces(count: int, interfaces: Sequence[Interface]) -> tuple[int, ...]:
    return tuple(
        _components(count, ((i.first.patch, i.second.patch, False) for i in interfaces))[0]
    )


def _components(
    count: int, links: Iterable[tuple[int, int, bool]]
) -> tuple[list[int], list[bool], set[int]]:
    """Each node's component and its flip against the first node; and where flips contradict."""
    neighbours: list[list[tuple[int, bool]]] = [[] for _ in range(count)]
    for a, b, flip in links:
        neighbours[a].append((b, flip))
        neighbours[b].append((a, flip))
    numbers, against, twisted, number = [-1] * count, [False] * count, set(), 0
    for root in range(count):
        if numbers[root] >= 0:
            continue
        numbers[root], queue = number, [root]
        for node in queue:
            for other, flip in neighbours[node]:
                if numbers[other] < 0:
                    numbers[other], against[other] = number, against[node] ^ flip
                    queue.append(other)
                elif against[other] != against[node] ^ flip:
                    twisted.add(number)
        number += 1
    return numbers, against, twisted
