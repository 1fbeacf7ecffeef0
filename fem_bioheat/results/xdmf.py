"""The index result.xdmf: one temporal collection, with one grid for each time and every field on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from fem_bioheat.mesh.simplex import Simplex

TOPOLOGIES = {
    Simplex(1, 1): "Polyline",
    Simplex(1, 2): "Edge_3",
    Simplex(2, 1): "Triangle",
    Simplex(2, 2): "Triangle_6",
    Simplex(3, 1): "Tetrahedron",
    Simplex(3, 2): "Tetrahedron_10",
}
_COLLECTION = """<?xml version='1.0' encoding='utf-8'?>
<Xdmf Version="3.0">
  <Domain>
    <Grid Name="result" GridType="Collection" CollectionType="Temporal">
{}    </Grid>
  </Domain>
</Xdmf>
"""


@dataclass(frozen=True)
class DataItem:
    """An array in an HDF5 file beside the index."""

    file: str
    dataset: str
    shape: tuple[int, ...]
    on_cells: bool = False
    precision: int = 8  # bytes of a number


@dataclass(frozen=True)
class Frame:
    """One saved time, and its fields by name."""

    time: float
    fields: dict[str, DataItem]


@dataclass(frozen=True)
class XdmfIndex:
    """What result.xdmf says: which arrays of result.h5 hold the mesh, and which the fields at each saved time.

    In a treatment, whose mesh changes, the mesh here is the last.
    """

    simplex: Simplex
    cells: DataItem
    points: DataItem
    frames: list[Frame]

    def text(self) -> str:
        grids = (_grid(self.simplex, self.cells, self.points, f.time, tuple(f.fields.items())) for f in self.frames)
        return _COLLECTION.format("".join(grids))

    @classmethod
    def read(cls, path: Path) -> "XdmfIndex":
        grids = ElementTree.parse(path).findall("Domain/Grid/Grid")
        topology, geometry = (_child(grids[-1], tag) for tag in ("Topology", "Geometry"))
        simplex = next(simplex for simplex, name in TOPOLOGIES.items() if name == topology.get("TopologyType"))
        frames = [
            Frame(
                float(_child(g, "Time").attrib["Value"]), {a.attrib["Name"]: _item(a) for a in g.findall("Attribute")}
            )
            for g in grids
        ]
        return cls(simplex, _item(topology), _item(geometry), frames)


def joined_text(indexes: Sequence[tuple[Path, str, float]]) -> str:
    """One index for runs that follow each other, from each one's own index, its folder, and its time of starting.

    The first frame of a later run is left out, since the last frame before it has that time.
    """
    texts = []
    for number, (path, folder, start) in enumerate(indexes):
        for grid in ElementTree.parse(path).findall("Domain/Grid/Grid")[bool(number) :]:
            time = _child(grid, "Time")
            time.set("Value", repr(float(f"{start + float(time.attrib['Value']):.12g}")))
            for item in grid.iter("DataItem"):
                item.text = f"{folder}/{item.text}"
            texts.append(f"      {ElementTree.tostring(grid, 'unicode').strip()}\n")
    return _COLLECTION.format("".join(texts))


@lru_cache(maxsize=256)  # the index is written again after each of the first frames
def _grid(
    simplex: Simplex, cells: DataItem, points: DataItem, time: float, fields: tuple[tuple[str, DataItem], ...]
) -> str:
    grid = Element("Grid", Name="mesh", GridType="Uniform")
    SubElement(grid, "Time", Value=repr(time))
    count, width = map(str, cells.shape)
    topology = SubElement(
        grid, "Topology", TopologyType=TOPOLOGIES[simplex], NumberOfElements=count, NodesPerElement=width
    )
    _add_item(topology, cells, "Int")
    _add_item(SubElement(grid, "Geometry", GeometryType="XY" if points.shape[1] == 2 else "XYZ"), points)
    for name, data in fields:
        centre = "Cell" if data.on_cells else "Node"
        _add_item(SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center=centre), data)
    ElementTree.indent(grid, level=3)
    return f"      {ElementTree.tostring(grid, 'unicode')}\n"


def _add_item(parent: Element, data: DataItem, number: str = "Float") -> None:
    dimensions = " ".join(map(str, data.shape))
    item = SubElement(
        parent, "DataItem", Dimensions=dimensions, NumberType=number, Precision=str(data.precision), Format="HDF"
    )
    item.text = f"{data.file}:{data.dataset}"


def _child(parent: Element, tag: str) -> Element:
    return parent.findall(tag)[0]


def _item(parent: Element) -> DataItem:
    item = _child(parent, "DataItem")
    file, dataset = str(item.text).split(":")
    shape = tuple(map(int, item.attrib["Dimensions"].split()))
    return DataItem(file, dataset, shape, parent.get("Center") == "Cell", int(item.get("Precision", 8)))
