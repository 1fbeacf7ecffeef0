"""OpenCASCADE solids, or their sections in 2D and 1D.

Arguments are in metres and in (x, y, z). The model is built in millimetres, since OpenCASCADE's tolerance is fixed.
An axisymmetric model is the section y = 0, drawn in Gmsh's x-y plane.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.meshing.gmsh_session import occ

type Solid = list[tuple[int, int]]  # Gmsh's (dimension, tag) of each of its entities
type Vector = Sequence[float] | Floats

WEDGES = 4  # that a rod or a wire is made of
_WEDGE, _ASKEW = 2 * np.pi / WEDGES, 0.37  # the angle of one, and the share of that by which they miss other seams
_FAR = 2.0  # m; beyond any body


def unit_vector(direction: Vector) -> Floats:
    return np.array(direction, dtype=float) / np.linalg.norm(direction)


def _polygon(places: Sequence[Floats]) -> Solid:
    corners = [occ.addPoint(*place) for place in places]
    sides = [occ.addLine(corners[i - 1], corners[i]) for i in range(len(corners))]
    return [(2, occ.addPlaneSurface([occ.addCurveLoop(sides)]))]


@dataclass(frozen=True)
class Solids:
    """Makes the solids of a scene. In 2D and 1D the same calls make their sections."""

    dim: int
    axisymmetric: bool
    attempt: int = 0  # how many times meshing has failed

    @property
    def axes(self) -> list[int]:
        """Which of x, y and z the model has."""
        return [0, 2] if self.axisymmetric else list(range(self.dim))

    def to_model(self, point: Vector) -> Floats:
        """A point (x, y, z) in metres, as Gmsh's coordinates in millimetres."""
        kept = np.pad(np.array(point, dtype=float), (0, 3 - len(point)))[self.axes]
        return np.pad(kept, (0, 3 - self.dim)) / MM

    def from_model(self, point: Vector) -> Floats:
        """The inverse of `to_model`."""
        whole = np.zeros(3)
        whole[self.axes] = np.array(point)[: self.dim] * MM
        return whole

    def box(self, low: Vector, high: Vector) -> Solid:
        """The block between two opposite corners."""
        corner, size = self.to_model(low), self.to_model(high) - self.to_model(low)
        if self.dim == 1:
            return [(1, occ.addLine(occ.addPoint(*corner), occ.addPoint(*(corner + size))))]
        return [(self.dim, occ.addBox(*corner, *size) if self.dim == 3 else occ.addRectangle(*corner, *size[:2]))]

    def ball(self, centre: Vector, radius: float) -> Solid:
        if self.dim == 1:
            return self.box(np.subtract(centre, radius), np.add(centre, radius))
        if self.dim == 2:
            return self.ellipse(centre, radius, radius)
        # Askew, so that its poles and seam miss the planes and axes that other shapes lie on.
        return self.place([(3, occ.addSphere(0, 0, 0, radius / MM))], centre, (0.83, 0.47 - 0.4 * self.attempt, 0.29))

    def ellipse(self, centre: Vector, half_width: float, half_height: float) -> Solid:
        """An ellipse whose axes are along those of the model. It is for 2D only."""
        major = [1, 0, 0] if half_width >= half_height else [0, 1, 0]
        radii = sorted([half_width / MM, half_height / MM], reverse=True)
        return [(2, occ.addDisk(*self.to_model(centre), *radii, zAxis=[0, 0, 1], xAxis=major))]

    def ring(self, point: Vector, radius: float) -> Solid:
        """The torus about the z axis whose tube, of this radius, is centred on the point."""
        reach = float(np.hypot(point[0], point[1]))
        if self.axisymmetric:
            return self.ball((reach, 0, point[2]), radius)
        return [(3, occ.addTorus(0, 0, point[2] / MM, reach / MM, radius / MM))]

    @property
    def flat(self) -> "Solids":
        """The maker of sections in the r-z plane, for drawing what `turned` takes."""
        return Solids(2, axisymmetric=True)

    def turned(self, section: Solid) -> Solid:
        """The body of revolution of a section, about z.

        OpenCASCADE joins these where it fails on balls cut by planes.
        """
        if self.axisymmetric:
            return section
        halves = self.flat.intersect(section, self.flat.box((0, 0, -_FAR), (_FAR, 0, _FAR)))
        bodies = [part for half in halves for part in occ.revolve([half], 0, 0, 0, 0, 1, 0, 2 * np.pi) if part[0] == 3]
        occ.rotate(bodies, 0, 0, 0, 1, 0, 0, np.pi / 2)
        occ.rotate(bodies, 0, 0, 0, 0, 0, 1, 2.2 + self.attempt)  # takes the seam away from the axes
        return bodies

    def between(self, shape: Solid, low: float = -_FAR, high: float = _FAR) -> Solid:
        """The part of the shape between two heights in z."""
        return self.intersect(shape, self.box((-_FAR, -_FAR, low), (_FAR, _FAR, high)))

    def cylinder(self, start: Vector, end: Vector, radius: float, end_radius: float | None = None) -> Solid:
        """A cylinder between two points, or a cone if it has an `end_radius`. In 2D, the section along its axis."""
        a, b, first, last = self.to_model(start), self.to_model(end), radius / MM, (end_radius or radius) / MM
        if self.dim == 3:
            return [(3, occ.addCone(*a, *(b - a), first, last) if end_radius else occ.addCylinder(*a, *(b - a), first))]
        across = np.cross(unit_vector(b - a), [0, 0, 1])
        return _polygon([a + first * across, b + last * across, b - last * across, a - first * across])

    def rod(self, start: Vector, end: Vector, radius: float, rounded: bool = False) -> Solid:
        """A thin cylinder. If `rounded`, its end at `start` is half a ball.

        In 3D it is made of wedges. Their seams keep it round at cell sizes that would otherwise flatten it.
        """
        direction = unit_vector(np.subtract(end, start))
        centre = np.add(start, (radius if rounded else 0.0) * direction)
        if self.dim == 2:
            behind = (centre, centre + 2 * radius * direction, 2 * radius)
            cap = self.cut(self.ball(centre, radius), self.cylinder(*behind)) if rounded else []
            return cap + self.cylinder(centre, end, radius)
        length, angle, wedges = float(np.linalg.norm(end - centre)) / MM, _WEDGE, []
        for index in range(WEDGES):
            wedge = [(3, occ.addCylinder(0, 0, 0, 0, 0, length, radius / MM, angle=angle))]
            if rounded:
                wedge.append((3, occ.addSphere(0, 0, 0, radius / MM, angle1=-np.pi / 2, angle2=0, angle3=angle)))
            occ.rotate(wedge, 0, 0, 0, 0, 0, 1, (index + _ASKEW) * angle)
            wedges += wedge
        return self.place(wedges, centre, direction)

    def point(self, base: Vector, apex: Vector, radius: float) -> Solid:
        """The cone that ends a `rod` at `base`. It is made of the same wedges."""
        direction, length = unit_vector(np.subtract(base, apex)), float(np.linalg.norm(np.subtract(base, apex))) / MM
        if self.dim == 2:
            middle = self.to_model(base)
            across = radius / MM * np.cross(unit_vector(middle - self.to_model(apex)), [0, 0, 1])
            return _polygon([self.to_model(apex), middle + across, middle - across])
        wedges = [(3, occ.addCone(0, 0, 0, 0, 0, length, 0, radius / MM, angle=_WEDGE)) for _ in range(WEDGES)]
        for index, wedge in enumerate(wedges):
            occ.rotate([wedge], 0, 0, 0, 0, 0, 1, (index + _ASKEW) * _WEDGE)
        return self.place(wedges, apex, direction)

    def hook(self, centre: Vector, to_start: Floats, heading: Floats, radius: float) -> Solid:
        """A wire that goes half way round `centre`, and has a rounded end. It is made of wedges, as a rod is."""
        bend, angle, wedges = float(np.linalg.norm(to_start)) / MM, _WEDGE, []
        for index in range(WEDGES):
            turns = (index + _ASKEW + np.arange(2)) * angle
            hub = occ.addPoint(bend, 0, 0)
            ends = [occ.addPoint(bend + radius / MM * np.cos(t), 0, radius / MM * np.sin(t)) for t in turns]
            sides = [occ.addLine(hub, ends[0]), occ.addCircleArc(ends[0], hub, ends[1]), occ.addLine(ends[1], hub)]
            sector = (2, occ.addPlaneSurface([occ.addCurveLoop(sides)]))
            cap = [(3, occ.addSphere(0, 0, 0, radius / MM, angle1=0, angle2=np.pi / 2, angle3=angle))]
            occ.rotate(cap, 0, 0, 0, 0, 0, 1, np.pi - turns[1])
            occ.rotate(cap, 0, 0, 0, 1, 0, 0, np.pi / 2)
            occ.translate(cap, -bend, 0, 0)
            wedges += [part for part in occ.revolve([sector], 0, 0, 0, 0, 0, 1, np.pi) if part[0] == 3] + cap
        # Turned so that its z axis is the normal of its plane, its x axis is still to be brought to the start.
        start, normal = unit_vector(to_start), unit_vector(np.cross(to_start, heading))
        pivot = np.cross([0, 0, 1], normal)
        pivot = unit_vector(pivot) if np.linalg.norm(pivot) > 1e-12 else np.eye(3)[0]
        x = (
            pivot[0] * pivot
            + normal[2] * (np.eye(3)[0] - pivot[0] * pivot)
            + np.hypot(*normal[:2]) * np.cross(pivot, [1, 0, 0])
        )
        occ.rotate(wedges, 0, 0, 0, 0, 0, 1, np.arctan2(np.cross(x, start) @ normal, x @ start))
        return self.place(wedges, centre, normal)

    def place(self, shape: Solid, origin: Vector, direction: Vector) -> Solid:
        """Turns a 3D shape's z axis to `direction`, and moves its origin."""
        along = unit_vector(direction)
        pivot = np.cross([0, 0, 1], along)
        angle = np.arctan2(np.linalg.norm(pivot), along[2])
        occ.rotate(shape, 0, 0, 0, *(pivot if np.linalg.norm(pivot) > 1e-12 else (1, 0, 0)), angle)
        occ.translate(shape, *self.to_model(origin))
        return shape

    def loft(self, sections: Sequence[Floats]) -> Solid:
        """The smooth solid through closed curves, each given by points on it."""
        wires = []
        for section in sections:
            points = [occ.addPoint(*self.to_model(point)) for point in section]
            wires.append(occ.addWire([occ.addSpline([*points, points[0]])]))
        return occ.addThruSections(wires, maxDegree=3)

    def cut(self, shape: Solid, tool: Solid) -> Solid:
        """The shape without the tool. This uses up both, as `fuse` and `intersect` do."""
        return occ.cut(shape, tool)[0]

    def fuse(self, shape: Solid, tool: Solid) -> Solid:
        return occ.fuse(shape, tool)[0]

    def intersect(self, shape: Solid, tool: Solid) -> Solid:
        return occ.intersect(shape, tool)[0]
