"""Deciding which sides are joined, and telling the user of those that do not fit."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from sgmpi.base import notices
from sgmpi.base.errors import InputError
from sgmpi.geometry.joining.contacts import Contact, find_contacts
from sgmpi.geometry.joining.domain import outer_facets
from sgmpi.geometry.joining.interfaces import Match, find_matches
from sgmpi.geometry.patches.batches import bounding_boxes, diameter
from sgmpi.geometry.patches.diagnostics import Diagnostics, format_point
from sgmpi.geometry.patches.part import Facet, Part

DEFAULT_GAP = 1e-6
_EXACT = 1e-12
# Sides that run alongside each other, closer than this share of their size, were meant to touch.
_MEANT_TO_TOUCH = 1e-3
# A warning names so many pairs of sides, and counts the others.
_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class _Intent:
    """What the config and the file say about which sides should meet."""

    part: Part
    gap: float | None
    kept_open: frozenset[Facet]

    @cached_property
    def size(self) -> float:
        return diameter(self.part.patches)

    @cached_property
    def tolerance(self) -> float:
        largest = float(abs(bounding_boxes(self.part.patches)).max())
        return (DEFAULT_GAP if self.gap is None else self.gap) * self.size + 1e-14 * largest

    @cached_property
    def listed(self) -> frozenset[Facet]:
        return frozenset(facet for label in self.part.boundaries for facet in label.facets)

    def opens_seam(self, first: Facet, second: Facet) -> bool:
        return first.patch == second.patch and not self.kept_open.isdisjoint((first, second))

    def allows_slit(self, first: Facet, second: Facet) -> bool:
        pair = {first, second}
        return self.gap is not None or pair <= self.listed or bool(pair & self.kept_open)

    def closing(self, distance: float) -> str:
        """The setting that would close a gap: rounded up to one digit, with some room."""
        needed = 1.05 * distance / self.size
        unit = 10.0 ** math.floor(math.log10(needed))
        return f"geometry.gap = {math.ceil(needed / unit) * unit:.0e}"

    def describe(self, distance: float) -> str:
        return f"a gap of {distance:.2g} ({distance / self.size:.2g} of the domain's size)"


def conforming(
    part: Part, diagnostics: Sequence[Diagnostics], gap: float | None, kept_open: Collection[Facet]
) -> tuple[list[Match], list[Facet]]:
    """The sides to join, and those of the seams that stay open. Misfits are refused."""
    intent = _Intent(part, _EXACT if part.is_drawn else gap, frozenset(kept_open))
    matches = find_matches(part.patches, diagnostics, intent.tolerance)
    met = [match for match in matches if match.distance <= intent.tolerance]
    if part.is_drawn:
        return met, []
    missed = {m.interface[:2]: m for m in matches if m.distance > intent.tolerance}
    collapsed = {Facet(p, side) for p, facts in enumerate(diagnostics) for side in facts.collapsed}
    outer = outer_facets(part.patches, (match.interface for match in met))
    free = [facet for facet in outer if facet not in collapsed]
    contacts = []
    for contact in find_contacts(part.patches, diagnostics, free, intent.tolerance):
        miss = missed.get(contact[:2])
        if not miss or (contact.whole and max(miss.corners, contact.gap) <= intent.tolerance):
            contacts.append((contact, missed.pop(contact[:2], None)))
    _judge_misses(list(missed.values()), intent)
    _warn([_judge_contact(contact, miss, intent) for contact, miss in contacts])

    opened = [m.interface[:2] for m in met if intent.opens_seam(*m.interface[:2])]
    _warn([_open_seam(first, second, "coincide") for first, second in opened])
    joined = [match for match in met if not intent.opens_seam(*match.interface[:2])]
    _cross_check(intent, [m.interface[:2] for m in joined], collapsed.union(*opened))
    return joined, [facet for pair in opened for facet in pair]


def _judge_misses(misses: list[Match], intent: _Intent) -> None:
    def describe(miss: Match) -> str:
        first, second = miss.interface[:2]
        return f"{first} and {second} nearly meet, with {intent.describe(miss.distance)}"

    misses = sorted(misses, key=lambda miss: -miss.distance)
    refused = [m for m in misses if not m.wide and not intent.allows_slit(*m.interface[:2])]
    if refused:
        others = f", the widest of {len(refused)} such gaps" * (len(refused) > 1)
        raise InputError(
            f"{describe(refused[0])}{others}. Set {intent.closing(refused[0].distance)} to join "
            f"them, or geometry.gap = {DEFAULT_GAP:.0e} to keep a slit"
        )
    stays = "{}, which stays open; {} would close it"
    _warn([stays.format(describe(miss), intent.closing(miss.distance)) for miss in misses])


def _judge_contact(contact: Contact, miss: Match | None, intent: _Intent) -> str:
    """Refuse a contact, or give the warning with which it stays open."""
    first, second = contact[:2]
    touches = contact.gap <= intent.tolerance
    meant = touches or contact.gap <= _MEANT_TO_TOUCH * contact.size
    if meant and intent.opens_seam(first, second):
        return _open_seam(first, second, "coincide" if contact.whole else "meet in part")
    other = "itself" if first == second else str(second)
    place = f"near {format_point(contact.where)}"
    if not touches and (not meant or intent.allows_slit(first, second)):
        return (
            f"{first} nearly meets {other} {place}, with {intent.describe(contact.gap)}, which "
            "stays open; the sides do not match point by point, so geometry.gap cannot close it"
        )
    if contact.whole:
        remedy = f", or accept the mismatch with {intent.closing(miss.distance)}" if miss else ""
        raise InputError(
            f"{first} and {second} coincide, but are parametrized differently: give both the "
            f"same parametrization{remedy}"
        )
    if first.patch == second.patch:
        raise InputError(
            f"{first} meets only part of {other}, {place}: cut the patch so that whole sides "
            "meet, or give one of these sides a condition to keep the seam open"
        )
    raise InputError(
        f"{first} and {second} meet only in part of a side, {place}: this is a T-junction. "
        "Cut the patches in the file so that whole sides meet"
    )


def _open_seam(first: Facet, second: Facet, how: str) -> str:
    return f"{first} and {second} {how}, but have a condition: this seam counts as boundary"


def _cross_check(intent: _Intent, joined: list[tuple[Facet, Facet]], moot: set[Facet]) -> None:
    """Compare with the file's own lists, but for sides that could not be joined in any case."""

    def report(text: str, names: Iterable[str]) -> None:
        if names := list(names):
            more = f"; and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
            notices.warn("%s: %s%s", text, "; ".join(names[:_MOST_NAMED]), more)

    listed = {(min(pair), max(pair)) for pair in intent.part.interfaces if moot.isdisjoint(pair)}
    report(
        "the file lists interfaces whose sides do not meet, and these are ignored",
        (f"{first} with {second}" for first, second in sorted(listed.difference(joined))),
    )
    unlisted = [pair for pair in joined if pair not in listed] if intent.part.interfaces else []
    report(
        "sides that the file does not list as interfaces meet, and are joined",
        (f"{first} with {second}" for first, second in unlisted),
    )
    told = set(unlisted)
    between = [pair for pair in joined if pair[0].patch != pair[1].patch and pair not in told]
    report(
        "sides that the file lists as boundary lie on interfaces, and are joined",
        (str(facet) for pair in between for facet in pair if facet in intent.listed),
    )


def _warn(messages: list[str]) -> None:
    for message in messages[:_MOST_NAMED]:
        notices.warn("%s", message)
    if len(messages) > _MOST_NAMED:
        notices.warn("the same holds for %d more pairs of sides", len(messages) - _MOST_NAMED)
