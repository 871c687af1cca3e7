"""The numbers and names by which a config knows the boundaries of a part."""

from collections.abc import Collection, Sequence

from sgmpi.geometry.patches.part import Facet, Label, Part


def number_boundaries(part: Part, outer: Sequence[Facet], opened: Collection[Facet]) -> list[Label]:
    """The boundaries, in the part's facets. `opened` are the outer sides on seams."""
    free = set(outer)
    if len(part.patches) == 1 and not part.is_drawn:
        return _of_one_patch(part, free)
    labels = [_cut_down(label, free) for label in part.boundaries]
    if part.is_drawn:  # the only sides without a label are collapsed
        return labels
    covered = {facet for label in labels for facet in label.facets}
    # Open seams come last, so that a condition on one does not renumber the other sides.
    missed = sorted(free - covered, key=lambda facet: (facet in opened, facet))
    start = 1 + max((label.number for label in labels), default=0)
    labels += [Label(number, None, (facet,)) for number, facet in enumerate(missed, start)]
    return [label for label in labels if label.facets]


def _of_one_patch(part: Part, free: set[Facet]) -> list[Label]:
    labels = [Label(side.number, None, (Facet(0, side),)) for side in part.patches[0].sides]
    for label in part.boundaries:
        if label.name is None or not label.facets:
            continue
        own = label.facets[0].side.number - 1
        if len(set(label.facets)) == 1 and labels[own].name is None:
            labels[own] = labels[own]._replace(name=label.name)
        else:
            labels.append(_cut_down(label, free)._replace(number=len(labels) + 1))
    return [label for label in labels if label.facets]


def _cut_down(label: Label, free: set[Facet]) -> Label:
    return label._replace(facets=tuple(f for f in dict.fromkeys(label.facets) if f in free))
