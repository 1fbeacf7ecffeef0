"""Coaxial microwave antennas: their designs, and how one is placed in any body."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np

from fem_bioheat.case.dielectrics import QUANTITIES
from fem_bioheat.case.fields import Count, Length, number
from fem_bioheat.case.section import Mistake, Tree
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.mesh.antenna import ENDLESS, AntennaSection, Ring
from fem_bioheat.meshing.scene.applicators import Applicator
from fem_bioheat.meshing.scene.scene import Inside, Scene
from fem_bioheat.meshing.scene.sizes import mm
from fem_bioheat.meshing.scene.solids import Vector

Permittivity = Annotated[float, number(QUANTITIES["permittivity"])]

# The published designs, in mm: Saito's slot as in COMSOL's example, Ji and Brace's monopole (2011), and Tosoratti's
# choke (2003). The points of the last two, and all the active lengths, are our own.
_DESIGNS: dict[str, dict[str, float]] = {
    "slot": {"wire_diameter": 0.27, "dielectric_diameter": 0.94, "shield_diameter": 1.19, "catheter_diameter": 1.79}
    | {"dielectric_permittivity": 2.03, "short_length": 0.1, "slot_position": 6, "slot_width": 1, "slot_spacing": 10}
    | {"slot_count": 1, "slot_permittivity": 1},
    "monopole": {"wire_diameter": 0.51, "dielectric_diameter": 1.68, "shield_diameter": 2.2}
    | {"dielectric_permittivity": 2.05, "wire_length": 13},
    "choke": {"wire_diameter": 0.287, "dielectric_diameter": 0.94, "shield_diameter": 1.19}
    | {"dielectric_permittivity": 2.1, "wire_length": 16, "filling_diameter": 1.77, "choke_diameter": 2.05}
    | {"filling_length": 7, "choke_length": 22, "filling_permittivity": 2.1},
}
_DIAMETERS = ("wire", "dielectric", "shield", "filling", "choke", "catheter")  # from the inside out
BEHIND_THE_FEED = 13 * MM  # of the default active length, which then has the hottest tissue about in its middle
HOT_LENGTH = {
    False: 23 * MM,
    True: 35 * MM,
}  # behind the feed, where cells are small. Dried tissue guides the wave back
LESION_REACH = 20 * MM  # cells grow slowly this far from the antenna


class Antenna(Applicator):
    """A coaxial microwave antenna, which is a hole whose walls are NAME and, beyond `active_length`, NAME_shaft.

    A dimension that is not given is that of its `design`. Positions along it are from its very end.
    """

    design: Literal["slot", "monopole", "choke"]
    """A cable with a slot in its shield; one whose wire protrudes; or that with a choke on its shield."""
    active_length: Length | None = None
    """Where the shaft begins, which a boundary may cool. By default 13 mm behind the slot or the shield's end."""
    point_length: Length = 0.5 * MM
    """The length of the cone at the tip, which is of the catheter or else of the dielectric."""
    wire_diameter: Length | None = None
    """The diameter of the cable's inner conductor."""
    dielectric_diameter: Length | None = None
    """The outer diameter of the cable's dielectric."""
    dielectric_permittivity: Permittivity | None = None
    """The relative permittivity of the cable's dielectric."""
    shield_diameter: Length | None = None
    """The outer diameter of the cable's shield."""
    catheter_diameter: Length | None = None
    """The outer diameter of a sheath around the whole antenna. Only the slot has one by default."""
    catheter_permittivity: Permittivity = 2.6
    """The relative permittivity of the catheter."""
    short_length: Length | None = None
    """Of the slot: the thickness of the metal that joins wire and shield behind the point."""
    slot_position: Length | None = None
    """Of the slot: the distance from the tip to its near edge."""
    slot_width: Length | None = None
    """Of the slot: its width along the antenna."""
    slot_count: Count | None = None
    """Of the slot: how many there are."""
    slot_spacing: Length | None = None
    """Of the slot: the distance from the near edge of one to that of the next."""
    slot_permittivity: Permittivity | None = None
    """Of the slot: the relative permittivity of what fills it."""
    wire_length: Length | None = None
    """Of the monopole and the choke: how far the wire, in its dielectric, protrudes from the shield."""
    filling_length: Length | None = None
    """Of the choke: how far its filling protrudes from it, up to the end of the shield."""
    filling_diameter: Length | None = None
    """Of the choke: the outer diameter of its filling."""
    filling_permittivity: Permittivity | None = None
    """Of the choke: the relative permittivity of its filling."""
    choke_length: Length | None = None
    """Of the choke: its length, from its opening to where it is joined to the shield."""
    choke_diameter: Length | None = None
    """Of the choke: its outer diameter, which the shaft keeps."""

    @classmethod
    def complete(cls, given: Tree) -> Tree:
        own = _DESIGNS.get(str(given.get("design")), {})
        is_length = {key: not key.endswith(("permittivity", "count")) for key in own}
        return {key: f"{value} mm" if is_length[key] else value for key, value in own.items()} | super().complete(given)

    @classmethod
    def rules(cls, given: Tree) -> Iterator[Mistake]:
        yield from super().rules(given)
        if own := _DESIGNS.get(design := str(given.get("design"))):
            others = {key for keys in _DESIGNS.values() for key in keys} - {*own, "catheter_diameter"}
            for key in sorted(others & given.keys()):
                yield (key,), f'is no part of the design "{design}". Remove it, or choose another design.'

    def conflicts(self) -> Iterator[Mistake]:
        diameters = [(key, size) for part in _DIAMETERS if (size := getattr(self, key := f"{part}_diameter"))]
        for (inner, low), (outer, high) in pairwise(diameters):
            if not high > 1.01 * low:
                yield (outer,), f"is {high / MM:g} mm, but must be above the {inner} of {low / MM:g} mm. Change either."
        p: Any = self
        if self.design == "slot" and p.slot_position < p.point_length + p.short_length:
            yield ("slot_position",), "lies within the point and the short behind it. Move the slot back."
        if self.design == "slot" and p.slot_count > 1 and p.slot_spacing <= p.slot_width:
            yield ("slot_spacing",), "must be above the slot_width, or the slots would run together."
        if self.active_length and self.active_length <= self.point_length:
            yield ("active_length",), "must be above the point_length."

    @property
    def _feed(self) -> float:
        """The distance from the tip to the last place where the wave leaves the cable."""
        p: Any = self
        if self.design == "slot":
            return p.slot_position + (p.slot_count - 1) * p.slot_spacing + p.slot_width
        return p.point_length + p.wire_length

    def _section(self) -> AntennaSection:
        p: Any = self
        wire, dielectric, shield = p.wire_diameter / 2, p.dielectric_diameter / 2, p.shield_diameter / 2
        point, feed, inside = self.point_length, self._feed, p.dielectric_permittivity
        port = feed + 4 * dielectric  # by then only the cable's own mode is left
        rings = [Ring(0, p.catheter_diameter / 2, 0, ENDLESS, p.catheter_permittivity)] if p.catheter_diameter else []
        if self.design == "slot":
            starts = p.slot_position + p.slot_spacing * np.arange(p.slot_count)
            rings += [Ring(0, shield, point, ENDLESS), Ring(wire, dielectric, point + p.short_length, port, inside)]
            rings += [Ring(dielectric, shield, z, z + p.slot_width, p.slot_permittivity) for z in starts.tolist()]
        else:
            rings += [Ring(0, dielectric, point if rings else 0, feed, inside), Ring(0, shield, feed, ENDLESS)]
            rings += [Ring(wire, dielectric, feed, port, inside), Ring(0, wire, point, ENDLESS)]
        if self.design == "choke":
            opening = feed + p.filling_length
            rings.append(Ring(shield, p.choke_diameter / 2, opening, ENDLESS))
            rings.append(Ring(shield, p.filling_diameter / 2, feed, opening + p.choke_length, p.filling_permittivity))
        return AntennaSection(tuple(rings), point, Ring(wire, dielectric, feed, port, inside))

    def place(self, scene: Scene, name: str, key: str) -> None:
        if scene.dim + scene.axisymmetric < 3:
            raise CaseError(f"{key} needs a body in 3D, or an axisymmetric one. Remove it, or use such a body.")
        radiating = self._feed + (self.filling_length or BEHIND_THE_FEED)
        track, active = self.track(scene, key, middle=radiating / 2), self.active_length or radiating
        section, tip, along, solids = self._section(), track.tip, track.along, scene.solids

        def at(distance: float) -> Vector:
            return tip + distance * along

        outside = f"{key} does not radiate wholly inside the body. Move its tip."
        scene.require_inside(np.linspace(tip, at(max(active, self._feed)), 40), outside)
        scene.hole(name, solids.point(at(self.point_length), tip, section.radius_at(0)), key, inside="wholly")
        ends = [*section.steps, self.point_length, max(active, self._feed), active, active + scene.reach]
        for start, end in pairwise(sorted({round(end, 9) for end in ends})):
            middle = (start + end) / 2
            rod = solids.rod(at(start), at(end), section.radius_at(middle))
            inside: Inside = "wholly" if middle < max(active, self._feed) else "maybe"
            scene.hole(name if middle < active else f"{name}_shaft", rod, key, inside=inside)
        path = np.array([tip, at(active), at(active + 0.4 * scene.reach)])[:, solids.axes]
        radius = section.radius_at(ENDLESS / 2)
        scene.applicators[name] = {"radius": radius, "axis": along[solids.axes].tolist(), "path": path.tolist()}
        scene.applicators[name] |= track.summary() | {"antenna": section.as_tree()}
        hot_end = at(self._feed + HOT_LENGTH[scene.boils])
        _grade_to_antenna(scene, tip, hot_end, radius)
        scene.sizes.near(scene.sizes.from_segment(hot_end, at(scene.reach)), 3 * radius, growth=1.0)


def _grade_to_antenna(scene: Scene, tip: Vector, end: Vector, radius: float) -> None:
    """Makes cells fine along the part that heats. The sizes and rates of growth are chosen by trial."""
    gap = f"Max(0,{scene.sizes.from_segment(tip, end)}-{mm(radius)})"
    beside, around = f"{mm(1.2 * radius)}+0.4*{gap}", f"{mm(2.2 * MM)}+0.13*{gap}"
    coarser = 1.0 if scene.dim == 3 or scene.boils else 2.0  # a section's finer cells are more than it needs
    scene.sizes.add(f"{coarser}*(Min({beside},{around})+0.6*Max(0,{gap}-{mm(LESION_REACH)}))")
