"""Cell sizes as Gmsh formulas. The smallest that applies at a point wins."""

import math
import tempfile
from collections.abc import Iterable
from functools import reduce
from typing import IO

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.meshing.gmsh_session import gmsh
from fem_bioheat.meshing.needs import Box
from fem_bioheat.meshing.scene.solids import Solids, Vector, unit_vector

# By dimension: a factor on the sizes that a script gives for 3D, since cells are cheap in 2D and 1D. A convention.
FINER = {1: 0.04, 2: 0.4, 3: 1.0}
# Out of the heat's reach, cells grow to this factor, at this rate with distance. Larger ones would not follow a curve.
OUT_OF_REACH, _GROWTH_OUT_OF_REACH = 3.0, 0.8
_CELLS_AROUND = 8  # a full circle, where sizes follow the curvature


def mm(length: float) -> str:
    """A length in metres as a number in a size formula, which works in millimetres."""
    return f"({length / MM:.10f})"


class Sizes:
    """The sizes of a scene's cells, as Gmsh's MathEval fields.

    Numbers are given in metres, but a formula works in millimetres. The methods `from_point`, `from_line` and so on
    return the formula for the distance from something, which `near` takes.
    """

    def __init__(self, solids: Solids) -> None:
        self._solids = solids
        self._formulas: list[str] = []
        self._grid: IO[bytes] | None = None  # Gmsh reads it when it meshes
        self.reached: tuple[Box, ...] = ()  # all that the case heats, where that is known
        self.by_curvature = 0.0  # for shapes that the script does not know: the least size that their bends may ask for

    def add(self, formula: str) -> None:
        """Limits the size to a formula in x, y and z, all in millimetres."""
        self._formulas.append(formula)

    def everywhere(self, size: float) -> None:
        """Limits the size of all cells, but for those that are out of the reach of the case's heat."""
        gaps = [self.from_box(np.add(box.low, box.high) / 2, np.subtract(box.high, box.low)) for box in self.reached]
        gap = reduce("Min({},{})".format, gaps, mm((OUT_OF_REACH - 1) * size / _GROWTH_OUT_OF_REACH))
        self.add(f"{mm(size)}+{_GROWTH_OUT_OF_REACH}*{gap}" if gaps else mm(size))

    def near(self, distance: str, size: float, growth: float = 0.4, within: float = 0.0) -> None:
        """Limits cells to `size` where the formula `distance` is at most `within`.

        Farther away they may be larger, by `growth` times the further distance.
        """
        beyond = f"{distance}-{mm(within)}" if within else distance
        self.add(f"{mm(size)}+{growth:.6f}*Max(0,{beyond})")

    def under_skin(self, depth: str) -> None:
        """Refines where the formula `depth` is small, for the thin front of a sudden cold or heat on the skin.

        It does nothing in 3D, since only a section can afford those cells.
        """
        if self._solids.dim < 3:
            self.near(depth, 1 * MM)

    def thin_shells(self, radius: float, thicknesses: Iterable[float]) -> None:
        """Keeps a straight cell's sag below a third of each curved layer's thickness, so that layers do not cross."""
        for thickness in filter(None, thicknesses):
            self.add(mm(math.sqrt(2.5 * radius * thickness)))

    def on_grid(self, origin: Floats, spacing: float, sizes: Floats) -> None:
        """Limits the sizes to values on a regular grid, as Gmsh's Structured field."""
        self._grid = tempfile.NamedTemporaryFile(suffix=".sizes")  # noqa: SIM115 (it lasts as long as the scene)
        for part in (origin / MM, np.full(3, spacing / MM), np.array(sizes.shape, dtype=np.intc), sizes / MM):
            self._grid.write(part.tobytes())
        self._grid.flush()

    def _offsets(self, point: Vector) -> list[str]:
        return [f"({axis}-({at:.10f}))" for axis, at in zip("xyz", self._solids.to_model(point), strict=True)]

    def from_point(self, point: Vector) -> str:
        return "Sqrt(" + "+".join(f"{offset}^2" for offset in self._offsets(point)) + ")"

    def along(self, origin: Vector, direction: Vector) -> str:
        """The formula for the signed distance from `origin` in a direction."""
        parts = zip(self._offsets(origin), unit_vector(self._solids.to_model(direction)), strict=True)
        return "(" + "+".join(f"{offset}*({part:.12f})" for offset, part in parts if part) + ")"

    def from_line(self, origin: Vector, direction: Vector) -> str:
        squares = "+".join(f"{offset}^2" for offset in self._offsets(origin))
        return f"Sqrt(Max(0,{squares}-{self.along(origin, direction)}^2))"

    def from_segment(self, start: Vector, end: Vector) -> str:
        middle, direction = np.add(start, end) / 2, np.subtract(end, start)
        beyond = f"Max(0,Abs({self.along(middle, direction)})-{mm(float(np.linalg.norm(direction)) / 2)})"
        return f"Sqrt({self.from_line(middle, direction)}^2+{beyond}^2)"

    def from_ring(self, centre: Vector, direction: Vector, radius: float) -> str:
        """The formula for the distance from a circle, whose axis is `direction`."""
        return f"Sqrt(({self.from_line(centre, direction)}-{mm(radius)})^2+{self.along(centre, direction)}^2)"

    def from_box(self, centre: Vector, size: Vector) -> str:
        halves = self._solids.to_model(size) / 2
        parts = zip(self._offsets(centre), halves, strict=True)
        return "Sqrt(" + "+".join(f"Max(0,Abs({offset})-{half:.10f})^2" for offset, half in parts) + ")"

    def depth_within(self, distance: str, radius: float) -> str:
        """The formula for the depth below the surface on which the formula `distance` equals `radius`."""
        return f"{mm(radius)}-{distance}"

    def apply(self) -> None:
        """Makes the least of all the sizes the background field of Gmsh's current model."""
        if not self._formulas and not self._grid:
            return
        field = gmsh.model.mesh.field
        tags = [field.add("MathEval") for _ in self._formulas]
        for tag, formula in zip(tags, self._formulas, strict=True):
            field.setString(tag, "F", f"{FINER[self._solids.dim]}*({formula})")
        if self._grid:
            tags.append(field.add("Structured"))
            field.setString(tags[-1], "FileName", self._grid.name)
            field.setNumber(tags[-1], "TextFormat", 0)
        least = field.add("Min")
        field.setNumbers(least, "FieldsList", tags)
        field.setAsBackgroundMesh(least)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", bool(self.by_curvature))
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _CELLS_AROUND if self.by_curvature else 0)
        gmsh.option.setNumber("Mesh.MeshSizeMin", self.by_curvature / MM)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
