"""Few colours for the classes, such that two classes that share a patch differ."""

import itertools
from collections.abc import Sequence

import numpy as np

# Finding the fewest colours is NP-hard. After this many steps back, one more colour is allowed.
_RETREATS = 2000


def colour(classes: Sequence[Sequence[int]], pieces: Sequence[int]) -> tuple[tuple[int, ...], ...]:
    """The colour of each patch and direction. The first patch has them in order."""
    by_piece: dict[int, list[Sequence[int]]] = {}
    for row, piece in zip(classes, pieces, strict=True):
        by_piece.setdefault(piece, []).append(row)
    colours: dict[int, int] = {}
    for rows in by_piece.values():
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
    colours = np.full(len(rivals), -1)
    blocked = np.zeros((len(rivals), count), int)
    ties = np.array([len(others) for others in rivals]) / len(rivals)
    for node in range(fixed):
        colours[node] = node
        blocked[rivals[node], node] += 1
    trail: list[tuple[int, list[int]]] = []
    retreats = 0
    while (colours < 0).any():
        node = int(np.where(colours < 0, np.count_nonzero(blocked, axis=1) + ties, -1).argmax())
        # Colours that are not in use yet are all alike, so one of them is enough to try.
        options = np.flatnonzero(blocked[node, : colours.max() + 2] == 0).tolist()
        while not options:
            retreats += 1
            if not trail or retreats > _RETREATS:
                return None
            node, options = trail.pop()
            blocked[rivals[node], colours[node]] -= 1
            colours[node] = -1
        colours[node] = options[0]
        blocked[rivals[node], options[0]] += 1
        trail.append((node, options[1:]))
    return colours.tolist()
