"""Choosing the planes on which a result is shown."""

import tomllib
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.mesh.locate import in_mesh_coordinates
from fem_bioheat.report import sections
from fem_bioheat.report.findings import has_lesion
from fem_bioheat.results.placements import placements
from fem_bioheat.results.result import Result, grid_of


@dataclass(frozen=True)
class Plane:
    """A plane through the body, with the labels of its axes.

    `right` and `up` are unit vectors in the mesh's own dimensions, and `origin` is in metres.
    """

    origin: Floats
    right: Floats
    up: Floats
    labels: tuple[str, str]
    title: str = ""

    def section(self, result: Result) -> sections.Section:
        """The mesh on this plane. An axisymmetric one is mirrored to both sides of its axis."""
        if len(self.origin) == 3:
            return sections.cut(grid_of(result), self.origin, self.right, self.up)
        whole = sections.whole(grid_of(result))
        return whole.mirrored() if result.summary["mesh"]["axisymmetric"] else whole

    def cuts(self, result: Result) -> bool:
        """Whether the plane passes through any cell."""
        if len(self.origin) < 3:
            return True
        heights = ((result.points - self.origin) @ np.cross(self.right, self.up))[result.cells[:, :4]]
        return bool(((heights.min(axis=1) < 1e-7) & (heights.max(axis=1) > 2e-7)).any())

    def place(self, points: Floats) -> tuple[Floats, Floats]:
        """Where points fall on the plane, and how far they are from it, in millimetres."""
        offsets, axes = (np.atleast_2d(points) - self.origin) / MM, np.array([self.right, self.up])
        return offsets @ axes.T, np.linalg.norm(offsets - offsets @ axes.T @ axes, axis=1)


def case_of(result: Result) -> dict[str, Any]:
    """The tables of the result's case.toml."""
    path = result.folder / "case.toml"
    return tomllib.loads(path.read_text(encoding="utf-8")) if path.is_file() else {}


def probes_of(result: Result) -> dict[str, Floats]:
    shape = result.summary["mesh"]["axisymmetric"], result.summary["mesh"]["dimension"]
    return {name: in_mesh_coordinates(point, *shape) for name, point in case_of(result).get("probes", {}).items()}


def planes_of(result: Result) -> list[Plane]:
    """The planes on which to show a result: none in 1D, its own in 2D, and two in 3D.

    Those two are along the applicator and across it; or else upright and level, through the tumour or the hottest
    place.
    """
    mesh, (x, y, z) = result.summary["mesh"], np.eye(3)
    if mesh["dimension"] < 3:
        labels = ("r (mm)", "z (mm)") if mesh["axisymmetric"] else ("x (mm)", "y (mm)")
        return [Plane(np.zeros(2), x[:2], y[:2], labels)] if mesh["dimension"] == 2 else []
    origin, up, name = _focus(result)
    if up is None:
        return [
            Plane(origin * y, x, z, ("x (mm)", "z (mm)"), f"y = {origin[1] / MM:z.1f} mm"),
            Plane(origin * z, x, y, ("x (mm)", "y (mm)"), f"z = {origin[2] / MM:z.1f} mm"),
        ]
    right, where = _sideways(result, origin, up), ", ".join(f"{value / MM:z.1f}" for value in origin)
    third = np.cross(right, up)
    across, along = _label(f"across the {name}", right), _label(f"along the {name}", up)
    return [
        Plane(origin, right, up, (across, along), f"through ({where}) mm"),
        Plane(origin, right, third, (across, _label(f"across the {name}", third)), "at right angles to that"),
    ]


def _label(what: str, direction: Floats) -> str:
    axis = int(np.abs(direction).argmax())
    if abs(direction[axis]) > 0.999:
        return f"{what}, toward {'+' if direction[axis] > 0 else '−'}{'xyz'[axis]} (mm)"
    return f"{what}, toward ({', '.join(f'{part:z.1f}' for part in direction)}) (mm)"


def _focus(result: Result) -> tuple[Floats, Floats | None, str]:
    """The place of most interest, the direction toward its applicator if it has one, and that one's name."""
    summary, hottest = result.summary, np.array(result.summary["hottest"])
    if needles := list(placements(summary).values()):
        ends = [needle["path"][:2] for needle in (needles if "steps" in summary else needles[:1])]
        return np.mean(ends, axis=(0, 1)), np.array(needles[0]["axis"]), "applicator"
    for beam in (s for s in case_of(result).get("sources", {}).values() if "direction" in s and "origin" in s):
        up = -np.array(beam["direction"]) / np.linalg.norm(beam["direction"])
        return hottest if "spots" in beam else beam["origin"] + (hottest - beam["origin"]) @ up * up, up, "beam"
    if has_lesion(summary):
        return np.array(summary["lesion"]["centre"]), np.array(summary["lesion"]["axis"]), "lesion"
    centres = result.points[result.cells].mean(axis=1)
    for tumour in (region for region in summary["regions"].values() if region["tumour"]):
        own = centres[result.field("region") == tumour["id"]]
        return (own.min(axis=0) + own.max(axis=0)) / 2, None, ""
    is_heated = bool(summary["sources"])  # the warmest place of a body at rest is anywhere in its core
    target = hottest if is_heated else (result.points.min(axis=0) + result.points.max(axis=0)) / 2
    nearest = centres[np.linalg.norm(centres - target, axis=1).argmin()]
    return nearest if is_heated or np.isnan(result.sample(target[None])[0]) else target, None, ""


def _sideways(result: Result, origin: Floats, axis: Floats) -> Floats:
    """A direction at right angles to the axis: toward the next applicator, or the nearest vessel, or the first tine."""
    needles = list(placements(result.summary).values())
    ids = [region["id"] for region in result.summary["regions"].values() if region["flowing"]]
    aims = [np.mean(needle["path"][:2], axis=0) - origin for needle in needles[1:]]
    if len(offsets := result.points[result.cells[np.isin(result.field("region"), ids)]].reshape(-1, 3) - origin):
        distances = np.linalg.norm(offsets, axis=1)
        toward = offsets[distances <= 1.3 * distances.min()].mean(axis=0)
        aims.append(np.where(np.abs(toward) > 0.15 * np.abs(toward).max(), toward, 0))  # square, but for the cells
    aims += [needle["tines"][0][-1] - origin for needle in needles if "tines" in needle]
    aim = next(aim for aim in (*aims, np.eye(3)[np.abs(axis).argmin()]) if np.linalg.norm(np.cross(aim, axis)) > 1e-4)
    aim = aim - (aim @ axis) * axis
    return aim / np.linalg.norm(aim)
