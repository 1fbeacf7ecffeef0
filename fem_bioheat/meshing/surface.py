"""A patient's organ, as a closed triangulated surface."""

from pathlib import Path

import numpy as np
import pyvista

from fem_bioheat.arrays import Floats
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.exchange import millimetres
from fem_bioheat.meshing.library import gmsh
from fem_bioheat.meshing.solids import Vector

CLEARANCE = 0.5 * MM  # kept between the surface and whatever is placed inside it


class Surface:
    """Lengths are in metres. `key` names the file in messages."""

    def __init__(self, path: Path, unit: float, key: str) -> None:
        self._mesh = _read(path, f"{key} ({path.name})").scale(unit)
        _check(self._mesh, f"{key} ({path.name})")
        self._mesh = self._mesh.compute_normals(auto_orient_normals=True)
        self.diagonal = float(self._mesh.length)
        self.faces: list[int] = []

    @property
    def extent(self) -> str:
        low, high = np.reshape(self._mesh.bounds, (3, 2)).T
        return f"The organ spans {millimetres(low)} to {millimetres(high)}."

    def depth(self, points: Floats) -> Floats:
        """Distances under the surface; negative outside it."""
        cloud = pyvista.PolyData(np.array(points, dtype=float).reshape(-1, 3))
        return -np.array(cloud.compute_implicit_distance(self._mesh)["implicit_distance"])

    def room(self, start: Vector, direction: Floats, radius: float, length: float) -> float:
        """How far, up to `length`, a rod can go from `start` and stay clear of the surface."""
        steps = np.linspace(0, length, int(min(length / (0.25 * MM), 4000)) + 2)
        tight = self.depth(np.add(start, np.outer(steps, direction))) < radius + CLEARANCE
        return float(steps[max(int(tight.argmax()) - 1, 0)]) if tight.any() else length

    def add_to_model(self, remesh: bool) -> None:
        """Must come before any other shape. Without `remesh`, the file's own triangles are kept."""
        # OpenCASCADE numbers its own entities from 1 whatever it is told, and would replace any with the same number.
        mesh, tag = gmsh.model.mesh, 1_000_000
        for dim in range(3):
            gmsh.model.addDiscreteEntity(dim, tag)
        mesh.addNodes(2, tag, np.arange(self._mesh.n_points) + 1, self._mesh.points.ravel() / MM)
        mesh.addElementsByType(tag, 2, [], self._mesh.regular_faces.ravel() + 1)
        if remesh:
            mesh.classifySurfaces(np.pi, boundary=True, forReparametrization=True, curveAngle=np.pi)
            mesh.createGeometry()
        gmsh.model.removeEntities([(0, tag), (1, tag)])
        self.faces = [face for _, face in gmsh.model.getEntities(2)]

    def fill(self, inner_faces: list[int]) -> int:
        """The volume between the surface and the faces of what lies inside it."""
        loops = [gmsh.model.geo.addSurfaceLoop(faces) for faces in (self.faces, inner_faces) if faces]
        volume = gmsh.model.geo.addVolume(loops, max((tag for _, tag in gmsh.model.getEntities(3)), default=0) + 1)
        gmsh.model.geo.synchronize()
        return volume


def _read(path: Path, label: str) -> pyvista.PolyData:
    try:
        with pyvista.vtk_verbosity("off"):
            mesh = pyvista.read(path).extract_surface(algorithm=None).triangulate().clean(polys_to_lines=False)
    except Exception:  # VTK's readers fail in many ways
        mesh = pyvista.PolyData()
    if not mesh.n_faces:
        raise CaseError(f"{label} holds no triangles that can be read. Export the surface as STL.")
    return pyvista.PolyData.from_regular_faces(np.array(mesh.points, dtype=float), mesh.regular_faces)


def _check(mesh: pyvista.PolyData, label: str) -> None:
    flaws = mesh.extract_feature_edges(feature_edges=False, manifold_edges=False)
    if flaws.n_cells:
        raise CaseError(
            f"{label} is not closed: {flaws.n_cells} edges do not have two faces, "
            f"one at {millimetres(flaws.points[0])}. Fill its holes, as MeshLab or 3D Slicer can."
        )
    if (shells := mesh.connectivity()["RegionId"].max() + 1) > 1:
        raise CaseError(f"{label} is in {shells} separate pieces. Keep only the organ's outer surface.")
    if not 5 * MM < mesh.length < 3:
        raise CaseError(f"{label} measures {mesh.length:.3g} m across, which no organ does. Correct geometry.unit.")
