"""The index result.xdmf: one temporal collection, with one grid for each time and every field on it."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from fem_bioheat.meshing.cells import Simplex

TOPOLOGIES = {
    Simplex(1, 1): "Polyline",
    Simplex(1, 2): "Edge_3",
    Simplex(2, 1): "Triangle",
    Simplex(2, 2): "Triangle_6",
    Simplex(3, 1): "Tetrahedron",
    Simplex(3, 2): "Tetrahedron_10",
}


@dataclass(frozen=True)
class Data:
    """An array in an HDF5 file beside the index."""

    file: str
    dataset: str
    shape: tuple[int, ...]
    on_cells: bool = False


@dataclass(frozen=True)
class Frame:
    time: float
    fields: dict[str, Data]


@dataclass(frozen=True)
class Index:
    simplex: Simplex
    cells: Data
    points: Data
    frames: list[Frame]

    def text(self) -> str:
        root = Element("Xdmf", Version="3.0")
        series = SubElement(SubElement(root, "Domain"), "Grid", Name="result", GridType="Collection")
        series.set("CollectionType", "Temporal")
        for frame in self.frames:
            grid = SubElement(series, "Grid", Name="mesh", GridType="Uniform")
            SubElement(grid, "Time", Value=repr(frame.time))
            count, width = map(str, self.cells.shape)
            kind = TOPOLOGIES[self.simplex]
            topology = SubElement(grid, "Topology", TopologyType=kind, NumberOfElements=count, NodesPerElement=width)
            _add_item(topology, self.cells, "Int")
            _add_item(
                SubElement(grid, "Geometry", GeometryType="XY" if self.points.shape[1] == 2 else "XYZ"), self.points
            )
            for name, data in frame.fields.items():
                centre = "Cell" if data.on_cells else "Node"
                _add_item(SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center=centre), data)
        ElementTree.indent(root)
        return ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n"

    @classmethod
    def read(cls, path: Path) -> "Index":
        grids = ElementTree.parse(path).findall("Domain/Grid/Grid")
        topology, geometry = (_child(grids[0], tag) for tag in ("Topology", "Geometry"))
        simplex = next(simplex for simplex, name in TOPOLOGIES.items() if name == topology.get("TopologyType"))
        frames = [
            Frame(
                float(_child(g, "Time").attrib["Value"]), {a.attrib["Name"]: _item(a) for a in g.findall("Attribute")}
            )
            for g in grids
        ]
        return cls(simplex, _item(topology), _item(geometry), frames)


def _add_item(parent: Element, data: Data, number: str = "Float") -> None:
    dimensions = " ".join(map(str, data.shape))
    item = SubElement(parent, "DataItem", Dimensions=dimensions, NumberType=number, Precision="8", Format="HDF")
    item.text = f"{data.file}:{data.dataset}"


def _child(parent: Element, tag: str) -> Element:
    return parent.findall(tag)[0]


def _item(parent: Element) -> Data:
    item = _child(parent, "DataItem")
    file, dataset = str(item.text).split(":")
    return Data(file, dataset, tuple(map(int, item.attrib["Dimensions"].split())), parent.get("Center") == "Cell")
