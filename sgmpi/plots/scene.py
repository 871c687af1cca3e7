"""The triangles that show a sampled domain: a region, the surface of a solid, or a cut solid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgmpi.base.arrays import Array, Indices
from sgmpi.base.errors import InputError
from sgmpi.geometry.patches.part import Facet
from sgmpi.plots import cutting, view
from sgmpi.plots.cutting import Plane
from sgmpi.plots.samples import SampledPatch, outer_sides

_SLENDEREST = 6
_SLENDEREST_THAT_VIBRATES = 40  # stretching distorts a motion, so it is left for the thinnest
# The largest displacement is drawn as about this part of the body's size.
_DEFORMATION = 0.05
_DEFORMATION_OF_A_MODE = 0.08  # which is all that its picture is about
# The planes of an automatic cut. The first wins a tie, and a diagonal must show much more.
_MIDDLES = {"y": 1, "x": 1, "z": 1, "x+y": 0.6, "x-y": 0.6}


@dataclass(frozen=True, eq=False)
class Scene:
    samples: SampledPatch
    sides: list[tuple[Facet, Array]]
    factors: Array
    stretched: str
    """A note on the factors by which slender directions are stretched."""

    @classmethod
    def of(cls, samples: SampledPatch) -> "Scene":
        points = samples.rows[:, : samples.dimension]
        limit = _SLENDEREST_THAT_VIBRATES if samples.is_mode and samples.displaced else _SLENDEREST
        return cls(samples, outer_sides(samples), *view.stretch(points, limit))

    @cached_property
    def magnification(self) -> float:
        """The factor by which displacements are drawn."""
        rows, d = self.samples.rows, self.samples.dimension
        size = np.linalg.norm(np.ptp(rows[:, :d], axis=0) * self.factors)
        largest = np.linalg.norm(rows[:, 2 * d : -1] * self.factors, axis=1).max()
        if self.samples.is_mode and largest:  # its factor is not shown, so need not be round
            return float(_DEFORMATION_OF_A_MODE * size / largest)
        return float(f"{_DEFORMATION * size / largest:.1g}") if largest else 1

    def deformed(self, points: Array) -> Array:
        """Points of the samples, moved by any displacement. Cuts are made before this."""
        if not self.samples.displaced:
            return points
        d, moved = self.samples.dimension, points.copy()
        moved[..., :d] += self.magnification * points[..., 2 * d : -1]
        return moved

    def moved(self, point: Array) -> Array:
        """Any point, with the displacement of the nearest sample."""
        rows, d = self.samples.rows, len(point)
        nearest = rows[np.linalg.norm(rows[:, :d] - point, axis=1).argmin()]
        return self.deformed(np.append(point, nearest[d:]))[:d]

    @cached_property
    def _faces(self) -> tuple[Array, Indices, Indices]:
        """The triangles, and the face and the patch of each."""
        faces = list(enumerate(self.samples.grids))
        if len(self.factors) == 3:
            faces = [(facet.patch, grid) for facet, grid in self.sides]
        meshes = [view.triangles(grid) for _, grid in faces]
        face = np.repeat(np.arange(len(faces)), list(map(len, meshes)))
        return np.concatenate(meshes), face, np.array([p for p, _ in faces])[face]

    @property
    def _towards(self) -> Array:
        """The direction of the viewer. A revolved part stands on its axis, y, rather than on z."""
        x, y, z = view.TOWARDS
        return np.array([x, z, -y]) if self.samples.is_axisymmetric else view.TOWARDS

    def camera(self, plane: Plane | None = None) -> Array:
        if len(self.factors) == 2:
            return np.eye(3, 2)
        towards, up = self._towards, (0, 1, 0) if self.samples.is_axisymmetric else (0, 0, 1)
        if plane is None:
            return view.camera(towards, up)
        # Turned towards the cut, which might otherwise be seen edge-on.
        normal = self._facing(plane).normal / self.factors
        normal /= np.linalg.norm(normal)
        return view.camera(towards + max(0, 0.85 - float(normal @ towards)) * normal, up)

    def whole(self, size: int, deformed: bool = True) -> tuple[view.Picture, Indices, Indices]:
        """The picture, and the face and the patch in each pixel, or −1."""
        triangles, face, patch = self._faces
        triangles = self.deformed(triangles) if deformed else triangles
        picture = view.render(triangles, self.camera() * self.factors, size)
        return picture, np.append(face, -1)[picture.seen], np.append(patch, -1)[picture.seen]

    def cut(self, plane: Plane, size: int) -> tuple[view.Picture, Indices]:
        """The picture without the viewer's side of the plane, and the face in each pixel."""
        triangles, face, _ = self._faces
        facing = self._facing(plane)
        section = cutting.section(self.samples.grids, facing)
        heights = plane.height(triangles)
        if not len(section) or min(-heights.min(), heights.max()) < 1e-6 * np.ptp(heights):
            values = triangles[..., :3] @ plane.normal
            ends = np.array([values.min(), values.max()])
            low, high = np.where(np.abs(ends) < 1e-12 * np.ptp(ends), 0, ends)
            raise InputError(
                f"--cut: the plane {plane.text} does not pass through the domain, in which "
                f"{plane.text.partition(' ')[0]} runs from {low:.6g} to {high:.6g}"
            )
        # The face's number travels with the corners, as one more value.
        numbered = np.dstack([triangles, np.repeat(face[:, None], 3, 1)])
        left = cutting.below(numbered, facing)
        faces = np.concatenate([left[:, 0, -1].astype(int), np.full(len(section), -2), [-1]])
        both = self.deformed(np.concatenate([left[..., :-1], section]))
        picture = view.render(both, self.camera(plane) * self.factors, size)
        return picture, faces[picture.seen]

    def _facing(self, plane: Plane) -> Plane:
        """With its normal towards the viewer, and moved off any side of a patch that it holds."""
        sign = 1 if (plane.normal / self.factors) @ self._towards >= 0 else -1
        shift = 1e-8 * np.ptp(self._faces[0][..., :3] @ plane.normal)
        return Plane(sign * plane.normal, sign * plane.offset - shift, plane.text)

    def revealing_plane(self) -> Plane | None:
        """If the surface in view has one value and the solid does not: the best middle plane."""
        rows, surface = self.samples.rows, self.whole(150)[0].data[..., -1]
        spread = np.ptp(rows[:, -1])
        if spread <= 1e-6 * np.abs(rows[:, -1]).max():
            return None
        if np.nanmax(surface) - np.nanmin(surface) > 1e-3 * spread:
            return None
        level, low, high = np.nanmean(surface), rows[:, :3].min(0), rows[:, :3].max(0)

        def content(plane: Plane) -> float:
            section = cutting.section(self.samples.grids, self._facing(plane))
            a, b, c = np.moveaxis(section[..., :3] * self.factors, 1, 0)
            areas = np.linalg.norm(np.cross(b - a, c - a), axis=1)
            # Of two cuts that show as much, the one that spans the part also shows its shape.
            span = np.sort(np.ptp(a, axis=0))[1:].prod() if len(a) else 0
            return float(span * areas @ np.abs(section[..., -1].mean(1) - level))

        def best(point: Array) -> tuple[float, Plane]:
            planes = []
            for name in _MIDDLES:
                normal = Plane.parse(f"{name}=0").normal
                digits = 3 - math.floor(math.log10(np.abs(normal) @ (high - low)))
                offset = round(float(normal @ point), digits) + 0.0
                planes.append(Plane.parse(f"{name}={offset:.12g}"))
            scores = np.array([content(plane) for plane in planes]) * list(_MIDDLES.values())
            return scores.max(), planes[np.argmax(scores >= 0.98 * scores.max())]

        score, plane = best((low + high) / 2)
        # The middle of a bent or scattered part can be empty.
        other_score, other = best(rows[np.abs(rows[:, -1] - level).argmax(), :3])
        return plane if score > 0.2 * other_score else other
