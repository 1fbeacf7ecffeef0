"""The end of an earlier run, as the start of another. The two meshes may differ, as when a needle has moved."""

import json
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from fem_bioheat.arrays import Floats, Indices, Mask
from fem_bioheat.case import Case, Tissue
from fem_bioheat.case.damage import law_of
from fem_bioheat.case.section import Tree, as_resolved, as_typed, leaves
from fem_bioheat.case.units import MM
from fem_bioheat.case.values import variables_of
from fem_bioheat.errors import CaseError
from fem_bioheat.mesh.data import MeshData, MeshInfo, millimetres
from fem_bioheat.mesh.locate import Locator
from fem_bioheat.mesh.simplex import VTK_EDGES, Simplex

FILE, POINTS, CELLS, REGIONS = "result.h5", "/Mesh/points", "/Mesh/cells", "/Mesh/region"
NEEDLE_TRACK = 2 * MM  # how far a point may be from the earlier mesh, which had a hole where its needle was
# Conventions: the share of a mesh's nodes that may be farther, where the tissue is within so many kelvin of the blood
# and its level of damage is below the last.
FEW, AT_REST, UNHARMED = 0.02, 2.0, -2.0


class EarlierRun:
    """The final temperature and damage in a result folder, which can be interpolated at any points.

    `points` and `cells` are its mesh. `final` has its last "temperature", and the levels of any "lesion" and "injury".
    """

    def __init__(self, folder: Path) -> None:
        import h5py

        self._folder = folder
        try:
            with h5py.File(folder / FILE, "r", locking=False) as file:
                self.notes = json.loads(file["notes"][()])
                names = [POINTS, CELLS, REGIONS, *(entry["dataset"] for entry in self.notes["damage"])]
                names += [entry["dataset"] for entry in self.notes.get("content", ())]
                self._arrays = {name: file[name][()] for name in names}
                last = self.notes["temperature"]
                zones = {zone: last.replace("temperature", zone) for zone in ("lesion", "injury")}
                fields = {"temperature": last} | {zone: name for zone, name in zones.items() if name in file}
                dried = last.replace("temperature", "dried")
                self._dried: Floats | None = file[dried][()][:, 0] if dried in file else None
                self.final: dict[str, Floats] = {field: file[name][()][:, 0] for field, name in fields.items()}
        except (OSError, KeyError, ValueError):
            raise CaseError(f"time.initial ({folder}) has no {FILE} that can be read. Run that case again.") from None
        dim, cells = self.notes["dimension"], self._arrays[CELLS]
        self.points = self._arrays[POINTS][:, :dim]
        self.cells = cells[:, np.argsort(Simplex.of(dim, cells).order(VTK_EDGES))]
        self._locators: dict[int | None, Locator] = {}

    @cached_property
    def _applicators(self) -> dict[str, dict]:
        with suppress(OSError, ValueError, KeyError):
            return json.loads((self._folder / "summary.json").read_bytes())["applicators"]
        return {}

    def _cells_of(self, region: int | None) -> Indices:
        return self.cells if region is None else self.cells[self._arrays[REGIONS][:, 0] == region]

    def locator(self, region: int | None = None) -> Locator:
        """The search among the cells of the region with this id, or else among all."""
        if region not in self._locators:
            self._locators[region] = Locator(self.points, self._cells_of(region))
        return self._locators[region]

    def _locate(self, points: Floats, region: int | None = None) -> tuple[Indices, Floats, Mask]:
        """The nodes around each point, their weights, and whether it is too far from them."""
        cells, weights, misses = (locator := self.locator(region)).nearest(points)
        hole = max([NEEDLE_TRACK, *(1.2 * own["radius"] for own in self._applicators.values())])
        return self._cells_of(region)[cells], weights, misses > np.maximum(hole, 0.3 * locator.sizes[cells])

    def temperature(self, points: Floats) -> Floats:
        """The final temperature at each point, or at the nearest place in the earlier mesh."""
        nodes, weights, _ = self._locate(points)
        return interpolate_clipped(self.final["temperature"][nodes], weights)

    def excess(self, tissue: str, curve: str, points: Floats) -> Floats | None:
        """A tissue's final excess of enthalpy at each point, if it was kept for a curve with this digest."""
        for entry in self.notes.get("content", ()):
            if (entry["tissue"], entry["curve"]) == (tissue, curve):
                nodes, weights, _ = self._locate(points, entry["id"])
                return interpolate_clipped(self._arrays[entry["dataset"]][nodes, 0], weights)
        return None

    def dried(self, points: Floats) -> Floats | None:
        """The share of its water that the cell at each point had lost, if tissue could boil."""
        return None if self._dried is None else self._dried[self.locator().nearest(points)[0]]

    def _entries(self, region: str) -> list[dict]:
        """The damages that were followed in a region: the tissue's "table", "model", "law" and "dataset" of each."""
        tissue = self._tissues.get(region, {})
        own = ({"table": "damage"} | entry for entry in self.notes["damage"] if entry["region"] == region)
        return [entry | {"law": law_of(entry["model"], tissue.get(entry["table"], {}))} for entry in own]

    @cached_property
    def _case(self) -> Tree:
        with suppress(OSError, ValueError):
            return tomllib.loads((self._folder / "case.toml").read_text(encoding="utf-8"))
        return {}

    @property
    def _tissues(self) -> Tree:
        return self._case.get("tissues", {})

    def unchanged_boundaries(self, case: Case, info: MeshInfo) -> set[str]:
        """The boundaries that go on as they were: in the same place, with the same condition, which is steady."""
        before, now = self._applicators, info.applicators
        moved = {name for name, own in now.items() if own["path"] != before.get(name, {}).get("path")}
        return {
            name
            for name, given in case.boundaries.items()
            if as_resolved(given) == self._case.get("boundaries", {}).get(name)
            and name.removesuffix("_shaft") not in moved
            and not any("t" in variables_of(value) for _, value in leaves(given))
        }

    def damage_for(self, case: Case, region: str, table: str, model: str) -> dict | None:
        """The earlier damage that a tissue's table continues: one by the same law, or else that table's own.

        The law that defined the lesion in the earlier run may define the injury in this one. Its damage then continues
        as injury, and not as lesion.
        """
        entries, tissue = self._entries(region), case.tissues[region]
        law = law_of(model, dict(getattr(tissue, table) or {}))
        others = [now for name, now in _laws(tissue).items() if name != table]
        fits = sorted((e for e in entries if e["law"] == law), key=lambda e: e["table"] != table)
        fits += [e for e in entries if (e["table"], e["model"]) == (table, model) and e["law"] not in others]
        return fits[0] if fits else None

    def damage(self, entry: dict, points: Floats) -> tuple[Floats, Floats]:
        """The state of a damage at the nodes around each point, as (rows, points, nodes), and those nodes' weights."""
        nodes, weights, _ = self._locate(points, entry["id"])
        return np.moveaxis(self._arrays[entry["dataset"]][nodes], 2, 0), weights

    def caveats(self, case: Case) -> Iterator[str]:
        """Warnings for each damage that starts from nothing, or continues with other constants."""
        key = f"time.initial ({self._folder.name})"
        if self._dried is not None and self._dried.any() and not any(t.boiling for t in case.tissues.values()):
            yield f"{key} ended with latent heat of boiling, which is lost here. Give the tissue boiling in both cases."
        for name, tissue in case.regions.items() if any(s.reads_peaks for s in case.sources.values()) else ():
            remembers = tissue.microwave and tissue.microwave.follows_heat and not tissue.microwave.recovers
            if remembers and not tissue.flowing and not self.damage_for(case, name, "microwave", "threshold"):
                yield (
                    f"{key} did not keep how hot {name} had been, so microwaves take it as unchanged by that. Run the "
                    'earlier case again with output.damage = ["threshold"].'
                )
        for name, tissue in case.regions.items() if self.notes["damage"] else ():
            for table, law in _laws(tissue).items():
                if (entry := self.damage_for(case, name, table, law[0])) is None:
                    yield (
                        f"{key} did not follow tissues.{name}.{table} by its present law, so that starts from nothing "
                        "and is too small. Run the earlier case again with these tissues."
                    )
                elif entry["law"] != law and self._tissues:
                    yield f"{key} had other constants in tissues.{name}.{table}. Its Ω is carried on as it stood."

    def _unreached(self, case: Case, points: Floats, region: int | None = None) -> Floats:
        """The points that are too far from the earlier mesh, or from one of its regions.

        Two meshes of one patient differ in thin lobes and twigs. So a few points may be far, if the nearest tissue is
        at rest and unharmed.
        """
        nodes, _, is_far = self._locate(points, region)
        is_calm = np.abs(self.final["temperature"][nodes] - case.blood.temperature) < AT_REST
        for zone in self.final.keys() - {"temperature"}:
            is_calm &= self.final[zone][nodes] < UNHARMED
        return points[is_far & ~(is_calm.all(axis=1) & (is_far.mean() < FEW))]

    def problems(self, case: Case, mesh: MeshData) -> Iterator[str]:
        """Messages for whatever keeps the case from starting where the earlier run ended."""
        key, info = f"time.initial ({self._folder.name})", mesh.info
        if (self.notes["dimension"], self.notes["axisymmetric"]) != (info.dim, info.axisymmetric):
            yield f"{key} was not solved in the same dimensions and symmetry as this case. Make them alike."
            return
        if len(far := self._unreached(case, mesh.points)):
            yield f"{key} does not reach to {millimetres(far[0])}, where this body does. Use the same body in both."
            return
        for name, tissue in case.regions.items():
            if tissue.damage and not tissue.flowing:
                entries = self._entries(name)
                had = [entry["model"] for entry in entries if entry["table"] == "damage"]
                is_asked_for = "damage" in as_typed(tissue)  # what a preset brings gets one of the `caveats`
                if self.notes["damage"] and not had and is_asked_for:
                    yield f"{key} followed no damage in {name}, so it has none to carry on. Give it damage in both."
                wanted = {tissue.damage.model, *case.output.damage} if is_asked_for else {*case.output.damage}
                for model in wanted - {entry["model"] for entry in entries} if had else ():
                    yield f'{key} has no "{model}" damage in {name} to carry on. Use "{had[0]}" in both cases.'
                points = mesh.points[np.unique(mesh.cells[mesh.in_regions([name])])]
                if not had:
                    continue
                if len(far := self._unreached(case, points, entries[0]["id"])):
                    yield f"{key} did not have {name} at {millimetres(far[0])}, so its damage is unknown. Put it back."


def earlier_tracks(case: Case) -> list[dict]:
    """Where cooled needles have been in the runs that a case goes on from: the "start", "end" and "radius" of each."""
    if not (case.time and isinstance(folder := case.time.initial, Path)):
        return []
    summary = json.loads((folder / "summary.json").read_bytes())
    cooled, tracks = summary["energy"]["boundaries"], summary.get("earlier_tracks", [])
    for name, needle in summary["applicators"].items():
        (tip, rim, end), radius = needle["path"], needle["radius"]
        if name in cooled:
            track = {"start": tip, "end": end if f"{name}_shaft" in cooled else rim, "radius": radius}
            tracks += [track] * (track not in tracks)
    return tracks


def _laws(tissue: Tissue) -> dict[str, tuple]:
    """The law of each of a tissue's tables of damage, injury and stasis. A flowing tissue has none."""
    tables = {name: dict(table) for name in ("damage", "injury", "stasis") if (table := getattr(tissue, name))}
    return {} if tissue.flowing else {name: law_of(t.get("model", "arrhenius"), t) for name, t in tables.items()}


def interpolate_clipped(values: Floats, weights: Floats) -> Floats:
    """Interpolates from rows of values at a cell's nodes, and clips the result to their range."""
    return np.clip((values * weights).sum(axis=-1), values.min(axis=-1), values.max(axis=-1))
