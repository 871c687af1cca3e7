"""Graph colouring: few colours for the classes, such that two that share a patch differ."""

import heapq
import itertools
from collections.abc import Sequence

from sgmpi.base.arrays import grouped

# Finding the fewest colours is NP-hard. After this many steps back, one more colour is allowed.
_RETREATS = 2000


def colour(classes: Sequence[Sequence[int]], pieces: Sequence[int]) -> tuple[tuple[int, ...], ...]:
    """The colour of each patch and direction. The first patch has them in order."""
    colours: dict[int, int] = {}
    for patches in grouped(pieces).values():
        rows = [classes[patch] for patch in patches]
        numbers = dict.fromkeys(itertools.chain(*rows))
        index = {number: n for n, number in enumerate(numbers)}
        rivals: list[set[int]] = [set() for _ in index]
        for row in rows:
            for a, b in itertools.permutations({index[number] for number in row}, 2):
                rivals[a].add(b)
        graph, fixed = [sorted(others) for others in rivals], len(set(rows[0]))
        attempts = (_search(graph, fixed, count) for count in itertools.count(fixed))
        colours.update(zip(index, next(filter(None, attempts)), strict=True))
    return tuple(tuple(colours[number] for number in row) for row in classes)


def _search(rivals: list[list[int]], fixed: int, count: int) -> list[int] | None:
    """Backtracking that takes the most constrained class next (Brélaz's DSATUR).

    The first `fixed` classes get their own number as a colour.
    """
    colours = [-1] * len(rivals)
    blocked = [[0] * count for _ in rivals]  # how many rivals of a class have each colour
    queue: list[tuple[int, int, int]] = []  # a heap of priorities, some of them outdated

    def priority(node: int) -> tuple[int, int, int]:
        """The least is that with the fewest colours left, and then with the most rivals."""
        return blocked[node].count(0), -len(rivals[node]), node

    def paint(node: int, new: int) -> None:
        """Give a class a colour or, with −1, take its colour away."""
        changed, step = (new, 1) if new >= 0 else (colours[node], -1)
        colours[node] = new
        for other in rivals[node]:
            blocked[other][changed] += step
        for other in (node, *rivals[node]):
            if colours[other] < 0:
                heapq.heappush(queue, priority(other))

    queue += sorted(map(priority, range(len(rivals))))
    for node in range(fixed):
        paint(node, node)
    trail: list[tuple[int, list[int], int]] = []
    retreats, used = 0, fixed
    while queue:
        *_, node = entry = heapq.heappop(queue)
        if colours[node] >= 0 or entry != priority(node):
            continue
        # Colours that are not in use yet are all alike, so one of them is enough to try.
        options = [c for c in range(min(used + 1, count)) if not blocked[node][c]]
        if not options:
            heapq.heappush(queue, entry)
        while not options:
            retreats += 1
            if not trail or retreats > _RETREATS:
                return None
            node, options, used = trail.pop()
            paint(node, -1)
        paint(node, options[0])
        trail.append((node, options[1:], used))
        used = max(used, options[0] + 1)
    return colours
