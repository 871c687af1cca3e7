"""What a solution's picture points out: named sides, materials, and the places of peaks."""

from dataclasses import dataclass, field, replace

import numpy as np

from sgmpi.base.arrays import Array
from sgmpi.base.errors import InputError
from sgmpi.config import loading
from sgmpi.config.formulas import Formulas
from sgmpi.geometry.joining.domain import Domain
from sgmpi.geometry.patches.part import Facet
from sgmpi.model import geometry_table
from sgmpi.plots import revolution
from sgmpi.results.result import Result

_MOST_PEAKS = 6


@dataclass(frozen=True)
class Captions:
    sides: dict[Facet, str] = field(default_factory=dict)
    materials: dict[int, str] = field(default_factory=dict)
    """By patch, where there are several materials."""
    peaks: dict[str, Array] = field(default_factory=dict)
    """The place of each, by its text."""

    @classmethod
    def of(cls, result: Result) -> "Captions":
        located = list(result.locations.items())[:_MOST_PEAKS]
        peaks = {f"{name} = {result.functionals[name]:.4g}": np.array(x) for name, x in located}
        if not (domain := _drawn_again(result)):
            return cls(peaks=peaks)
        # A side that merely has its material's name says nothing new.
        own = domain.subdomain_names
        sides = {
            facet: label.name
            for label in domain.boundaries
            for facet in label.facets
            if label.name and label.name not in own.values()
        }
        materials = {p: name for n, name in own.items() for p in domain.subdomains[n]}
        return cls(sides, materials if len(domain.subdomains) > 1 else {}, peaks)

    def revolved(self, degrees: float) -> "Captions":
        """With the peaks on the last copy of the section."""
        angle = revolution.angles(degrees)[-1]
        return replace(self, peaks={t: revolution.turned(x, angle) for t, x in self.peaks.items()})


def _drawn_again(result: Result) -> Domain | None:
    """A result holds no names, but its config holds any shapes. They must give the same patches."""
    config = result.info["config"]
    if not config.get("geometry", {}).get("shape"):
        return None
    tables = {key: config[key] for key in ("geometry", "parameters") if config.get(key)}
    try:
        loaded = loading.load(tables)[0]
        domain = geometry_table.build(loaded, Formulas(loaded.parameters or {}))
    except InputError:
        return None
    same = len(domain.patches) == len(result._patches) and all(
        a.net.shape == b.net.shape and np.abs(a.net - b.net).max() < 1e-6 * np.abs(a.net).max()
        for a, b in zip(domain.patches, result._patches, strict=True)
    )
    return domain if same else None
