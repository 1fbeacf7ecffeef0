"""How a lesion covers each tumour, piece by piece. All functions are collective."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_bioheat.arrays import Mask
from fem_bioheat.measures.margin import Margin, Margins
from fem_bioheat.measures.margin_map import MarginMap, surface_shares
from fem_bioheat.measures.surroundings import Surroundings, tumour_surfaces
from fem_bioheat.measures.zone import Zone
from fem_bioheat.mesh.tumours import tumours_of
from fem_bioheat.parallel import total
from fem_bioheat.physics.model import Model


@dataclass(frozen=True)
class Piece:
    """One connected piece of a tumour, and how the lesion covers it. In SI units."""

    volume: float
    centre: list[float]
    share: float  # of its volume that is ablated
    margin: Margin

    def summary(self) -> dict[str, Any]:
        return {"volume": self.volume, "centre": self.centre, "ablated_fraction": self.share, **self.margin.summary()}


def surroundings_of(model: Model) -> Surroundings:
    """The surroundings of a model's tumours, worked out from the whole mesh."""
    thin = [wall.geometry.rows[wall.is_thin] for wall in model.vessels.values()]
    clotting = np.concat([np.empty((0, 2), dtype=int), *thin])
    return model.domain.on_whole_mesh(lambda mesh: Surroundings.of(model.case, mesh, clotting))


def cells_of_pieces(model: Model, surroundings: Surroundings, tumour: str) -> Iterator[Mask]:
    """A mask of this rank's cells for each connected piece of a tumour, from the largest."""
    cells, numbers = surroundings.pieces[tumour]
    for number in range(numbers.max() + 1):
        yield np.isin(model.domain.parents, cells[numbers == number])


def worst_margin(margins: list[Margin]) -> Margin:
    """The worst of some margins: one with living tumour first, then one that is not known, and then the least."""
    return min(margins, key=lambda m: (not m.distance < 0, m.value is not None, np.nan_to_num(m.distance)))


class Coverage:
    """The ablated fraction and the margin of each tumour, and of each of its connected pieces.

    `with_maps` adds the map of the margin on each piece's surface. A line has no surfaces, and so no maps.
    """

    def __init__(self, model: Model, lesion: Zone, with_maps: bool = False) -> None:
        self._model, self._lesion = model, lesion
        self._tumours = tumours_of(model.case, model.domain.info)
        self._pieces: dict[str, list[Piece]] = {}
        self._maps: dict[str, list[MarginMap | None]] = {}
        if known := [name for name in self._tumours if name in model.damage.laws]:
            surroundings = surroundings_of(model)
            margins = Margins(model.comm, lesion.level_set, surroundings) if lesion.volume else None
            for name in known:
                self._pieces[name] = [
                    self._piece(cells, margins) for cells in cells_of_pieces(model, surroundings, name)
                ]
                if margins and with_maps and model.domain.info.dim > 1:
                    self._maps[name] = list(self._maps_of(name, surroundings, margins))

    def _maps_of(self, tumour: str, surroundings: Surroundings, margins: Margins) -> Iterator[MarginMap | None]:
        model = self._model
        surfaces = model.domain.on_whole_mesh(lambda mesh: tumour_surfaces(model.case, mesh, surroundings, tumour))
        masks = cells_of_pieces(model, surroundings, tumour)
        for cells, piece, surface in zip(masks, self._pieces[tumour], surfaces, strict=True):
            yield margins.map_of(cells[self._lesion.cells], piece.margin, surface)

    @property
    def maps(self) -> dict[tuple[int, int], MarginMap]:
        """The maps of the margin, by their region's id and their piece's number."""
        regions = self._model.domain.info.regions
        return {(regions.index(name), n): m for name, maps in self._maps.items() for n, m in enumerate(maps) if m}

    def _shares(self, tumour: str, pieces: slice = slice(None)) -> dict[str, float | None]:
        return surface_shares(self._maps.get(tumour, [])[pieces], self._model.domain.info.axisymmetric)

    def _piece(self, cells: Mask, margins: Margins | None) -> Piece:
        lesion, cells = self._lesion, cells[self._lesion.cells]
        volumes, share = lesion.volumes * cells, lesion.share_of(cells)
        margin = margins.of(cells, share) if margins else Margin()
        return Piece(total(self._model.comm, volumes), lesion.centre_of(volumes).tolist(), share, margin)

    def _margin(self, tumour: str) -> Margin:
        return worst_margin([piece.margin for piece in self._pieces[tumour]]) if tumour in self._pieces else Margin()

    @property
    def margin(self) -> float | None:
        """The worst margin of all the tumours, in m. None if it is not known."""
        return worst_margin([*map(self._margin, self._tumours)] or [Margin()]).value

    def summary(self) -> dict[str, Any]:
        return {
            name: {
                "ablated_fraction": self._lesion.share_of_region(name) if name in self._pieces else None,
                **self._margin(name).summary(),
                **self._shares(name),
                "pieces": [
                    piece.summary() | self._shares(name, slice(number, number + 1))
                    for number, piece in enumerate(self._pieces.get(name, ()))
                ],
            }
            for name in self._tumours
        }

    def warnings(self) -> Iterator[str]:
        if not self._lesion.volume:
            return
        for name in self._tumours:
            if name not in self._pieces:
                yield f"tissues.{name} has no damage table, so it is never counted as ablated, and has no margin."
            pieces = self._pieces.get(name, [])
            for number, piece in enumerate(pieces):
                label = f"{name}.pieces.{number}" if len(pieces) > 1 else name
                yield from piece.margin.warnings(label, piece.share)
