"""The end of an earlier run, as the start of another. The two meshes may differ, as when a needle has moved."""

import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case import Case
from fem_bioheat.case.units import MM
from fem_bioheat.errors import CaseError
from fem_bioheat.meshing.cells import VTK_EDGES, Simplex
from fem_bioheat.meshing.data import MeshData, millimetres
from fem_bioheat.meshing.locate import Locator

FILE, POINTS, CELLS, REGIONS = "result.h5", "/Mesh/points", "/Mesh/cells", "/Mesh/region"
TRACK = 2 * MM  # a point may be this far from the earlier mesh, which had a hole where its needle was


class Earlier:
    def __init__(self, folder: Path) -> None:
        import h5py

        self._folder = folder
        try:
            with h5py.File(folder / FILE, "r", locking=False) as file:
                self.notes = json.loads(file["notes"][()])
                names = [
                    POINTS,
                    CELLS,
                    REGIONS,
                    self.notes["temperature"],
                    *(e["dataset"] for e in self.notes["damage"]),
                ]
                self._arrays = {name: file[name][()] for name in names}
        except (OSError, KeyError, ValueError):
            raise CaseError(f"time.initial ({folder}) has no {FILE} that can be read. Run that case again.") from None
        dim, cells = self.notes["dimension"], self._arrays[CELLS]
        self._points, self._cells = (
            self._arrays[POINTS][:, :dim],
            cells[:, np.argsort(Simplex.of(dim, cells).order(VTK_EDGES))],
        )

    def _locate(self, points: Floats, among: Mask | slice) -> tuple[Indices, Floats, Mask]:
        """The nodes around each point, their weights, and whether it is too far from them."""
        locator = Locator(self._points, self._cells[among])
        cells, weights, misses = locator.nearest(points)
        return self._cells[among][cells], weights, misses > np.maximum(TRACK, 0.3 * locator.sizes[cells])

    def temperature(self, points: Floats) -> Floats:
        nodes, weights, _ = self._locate(points, slice(None))
        return between(self._arrays[self.notes["temperature"]][nodes, 0], weights)

    @cached_property
    def _damaged(self) -> dict[tuple[str, str], dict]:
        return {(entry["region"], entry["model"]): entry for entry in reversed(self.notes["damage"])}

    def damage(self, region: str, model: str, points: Floats) -> tuple[Floats, Floats] | None:
        """The state at the nodes around each point, as (2, points, nodes), and their weights."""
        if (entry := self._damaged.get((region, model))) is None:
            return None
        nodes, weights, _ = self._locate(points, self._arrays[REGIONS][:, 0] == entry["id"])
        return np.moveaxis(self._arrays[entry["dataset"]][nodes], 2, 0), weights

    def misfits(self, case: Case, mesh: MeshData) -> Iterator[str]:
        key, outline = f"time.initial ({self._folder.name})", mesh.outline
        if (self.notes["dimension"], self.notes["axisymmetric"]) != (outline.dim, outline.axisymmetric):
            yield f"{key} was not solved in the same dimensions and symmetry as this case. Make them alike."
            return
        if len(far := mesh.points[self._locate(mesh.points, slice(None))[2]]):
            yield f"{key} does not reach to {millimetres(far[0])}, where this body does. Use the same body in both."
            return
        for name, tissue in (
            (name, tissue) for name, tissue in case.regions.items() if tissue.damage and not tissue.flowing
        ):
            had = [model for region, model in self._damaged if region == name]
            if self._damaged and not had:
                yield f"{key} followed no damage in {name}, so none could be carried on. Give it damage in both cases."
            for model in {tissue.damage.model, *case.output.damage} - set(had) if had and tissue.damage else ():
                yield f'{key} has no "{model}" damage in {name} to carry on. Use "{had[0]}" in both cases.'
            points = mesh.points[np.unique(mesh.cells[mesh.in_regions([name])])]
            if had and len(
                far := points[self._locate(points, self._arrays[REGIONS][:, 0] == self._damaged[name, had[0]]["id"])[2]]
            ):
                yield f"{key} did not have {name} at {millimetres(far[0])}, so its damage is not known. Put it back."


def between(values: Floats, weights: Floats) -> Floats:
    """From rows of values at a cell's nodes, without overshooting them."""
    return np.clip((values * weights).sum(axis=-1), values.min(axis=-1), values.max(axis=-1))
