"""The skin's temperature, and its contrast against the same body without its tumours."""

from typing import Any

import numpy as np

from fem_bioheat.arrays import Floats
from fem_bioheat.case import Thermography
from fem_bioheat.measures.camera_image import as_matrices, camera_images
from fem_bioheat.measures.observer import Observer
from fem_bioheat.mesh.data import MeshData
from fem_bioheat.mesh.simplex import Simplex, lattice
from fem_bioheat.mesh.viewing import Outside
from fem_bioheat.parallel import largest, smallest
from fem_bioheat.physics.model import Model
from fem_bioheat.solver.step import Step


class Skin(Observer):
    """The observer of the skin's temperature. It keeps that at this rank's nodes of the skin, at each saved time."""

    def __init__(self, model: Model, given: Thermography) -> None:
        self._model, self._comm, domain = model, model.comm, model.domain
        self._given, self._camera_summary = given, dict[str, Any]()
        self.nodes = domain.nodes(*(domain.walls[name] for name in given.skin))
        kept, dim = np.flatnonzero(self.nodes), domain.info.dim
        cells, sides = np.concat([domain.walls[name].entities for name in given.skin]).T
        self._facets = np.searchsorted(kept, domain.cells[cells[:, None], domain.simplex.facet_nodes[sides]])
        self._is_owned, self._points = kept < domain.owned, np.zeros((len(kept), 3))
        self._points[:, ([0, 2] if domain.info.axisymmetric else [0, 1, 2])[:dim]] = domain.points[kept]
        self._between = Simplex(dim - 1, domain.simplex.degree).shapes(lattice(dim - 1, 8)[0]) if dim > 1 else np.eye(1)
        self._times: list[float] = []
        self._frames: list[Floats] = []
        self._contrasts: list[Floats] = []

    def observe(self, step: Step) -> dict[str, float]:
        if step.is_frame:
            self.add_frame(step.time, self._model.temperature.x.array)
        return {}

    def add_frame(self, time: float, temperature: Floats) -> None:
        self._times.append(time)
        self._frames.append(temperature[self.nodes])

    def observe_healthy(self, temperature: Floats) -> None:
        """Takes the temperature of the body without its tumours. Call it for each saved time in turn."""
        self._contrasts.append(self._frames[len(self._contrasts)] - temperature[self.nodes])

    def table(self) -> dict[str, Floats]:
        """The columns of thermogram.csv, in an order that does not depend on the ranks. Rank 0 alone gets rows."""
        mine = np.column_stack([self._points, *self._frames, *self._contrasts])[self._is_owned]
        rows, count = np.concat(self._comm.gather(mine) or [mine[:0]]), len(self._times)
        rows = rows[np.lexsort(rows.T[2::-1])]
        columns = {"time": np.repeat(self._times, len(rows))} if self._model.case.time else {}
        columns |= dict(zip("xyz", np.tile(rows[:, :3], (count, 1)).T, strict=True))
        columns["temperature"] = rows[:, 3 : 3 + count].T.ravel()
        return columns | ({"contrast": rows[:, 3 + count :].T.ravel()} if self._contrasts else {})

    def camera_file(self) -> str | None:
        """Collective. The text of camera.csv, or None if the case has no camera."""
        if not (camera := self._given.camera):
            return None
        domain = self._model.domain
        mine = domain.points[self.nodes][self._facets], np.array(self._frames)[:, self._facets]
        parts = self._comm.gather(mine) or []

        def write(mesh: MeshData) -> tuple[str, list[int]]:
            skin, whole = np.concat([nodes for nodes, _ in parts]), Outside.of(mesh, self._given.skin)
            outside = Outside(np.concat([skin, whole.nodes[whole.skin :]]), len(skin))
            images = camera_images(outside, camera, np.concat([frames for _, frames in parts], axis=1))
            return as_matrices(images, self._times if self._model.case.time else None), list(images.shape[:0:-1])

        text, size = domain.on_whole_mesh(write)
        self._camera_summary = {"camera": {"size": size, "images": len(self._times), "offset": camera.offset}}
        return text

    def _peak(self, values: Floats) -> tuple[float, list[float]]:
        """The value that is farthest from zero, between the nodes too, and its place."""
        spread, mine = values[self._facets] @ self._between.T, (0.0, [0.0] * 3)
        if spread.size:
            facet, point = np.unravel_index(np.abs(spread).argmax(), spread.shape)
            mine = float(spread[facet, point]), (self._between[point] @ self._points[self._facets[facet]]).tolist()
        return max(self._comm.allgather(mine), key=lambda peak: abs(peak[0]))

    def summary(self) -> dict[str, Any]:
        last = self._frames[-1]
        summary: dict[str, Any] = {
            "min_temperature": smallest(self._comm, last),
            "max_temperature": largest(self._comm, last),
        }
        if self._contrasts:
            peaks, places = zip(*map(self._peak, self._contrasts), strict=True)
            frame = int(np.abs(peaks).argmax())
            summary |= {"contrast": peaks[frame], "contrast_at": places[frame]}
            if self._model.case.time:
                summary |= {"contrast_time": self._times[frame], "times": self._times, "contrasts": list(peaks)}
        return {"thermography": summary | self._camera_summary}
