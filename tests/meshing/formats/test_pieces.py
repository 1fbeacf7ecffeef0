"""VTK and Gmsh files in blocks, pieces and partitions, and what `mesh` says of files that `run` cannot use."""

import re
from pathlib import Path

import nibabel
import numpy as np
import pytest
import pyvista
from mesh_files import area, cubes, read, refusal, span, volumes
from support import TISSUE, geo, problems
from vtkmodules.vtkCommonDataModel import vtkQuadraticWedge

from fem_bioheat import CaseError, load_case
from fem_bioheat.api.loading import checked_mesh
from fem_bioheat.cli import commands
from fem_bioheat.meshing.gmsh_session import gmsh, session

pytestmark = pytest.mark.quick


def bar(count, start=0, **arrays):
    points, cells = cubes(count, start)
    grid = pyvista.UnstructuredGrid({pyvista.CellType.HEXAHEDRON: cells}, points)
    for name, values in arrays.items():
        grid.cell_data[name] = np.array(values, dtype=np.uint8)
    return grid


def test_the_blocks_of_a_vtm_file_are_joined_and_named():
    end = pyvista.PolyData(cubes(0, 15)[0], [4, 1, 2, 3, 0])
    pyvista.MultiBlock({"liver": bar(2), "more": pyvista.MultiBlock({"tumour": bar(1, 10), "end": end})}).save("a.vtm")
    mesh = read("a.vtm")
    assert (volumes(mesh), span(mesh, "end"), area(mesh, "surface")) == ({"liver": 250, "tumour": 125}, (15, 15), 325)
    next(Path("a").glob("*.vtu")).unlink()
    assert "which is not beside it" in refusal("a.vtm")


def test_pieces_are_joined_without_their_ghost_cells():
    bar(2, 0, region=[1, 2], vtkGhostType=[0, 1]).save("0.vtu", binary=False)
    bar(3, 0, region=[1, 2, 2], vtkGhostType=[1, 0, 0]).save("1.vtu", binary=False)
    listed = '<VTKFile><PUnstructuredGrid><Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>'
    second = re.search(r"(?s)<Piece .*</Piece>", Path("1.vtu").read_text())[0]
    for name, text in (
        ("a.pvtu", listed),
        ("a.vtu", Path("0.vtu").read_text().replace("</Piece>", "</Piece>" + second)),
    ):
        mesh = read(name, text)
        assert (volumes(mesh), area(mesh, "surface")) == ({"1": 125, "2": 250}, 350)
    assert "one piece of a partitioned mesh" in refusal("0.vtu")


@pytest.mark.parametrize("hide", ["hide_cells", "hide_points"])
def test_blanked_cells_are_no_part_of_the_body(hide):
    grid = pyvista.StructuredGrid(*np.meshgrid([0.0, 5, 10, 15], [0.0, 5], [0.0, 5], indexing="ij"))
    getattr(grid, hide)([0], **({"inplace": True} if hide == "hide_cells" else {}))
    grid.save("a.vtk")
    mesh = read("a.vtk")
    assert (volumes(mesh), span(mesh, "surface")) == ({"tissue": 250}, (5, 15))


def test_a_curved_wedge_has_the_nodes_that_vtk_gives_it():
    """Its sections are a triangle of 18 mm² with a parabola of 4 mm² on one side."""
    points = 6 * np.reshape(vtkQuadraticWedge().GetParametricCoords(), (15, 3))
    points[(points[:, :2] == 3).all(axis=1), :2] = 3.5
    pyvista.UnstructuredGrid({pyvista.CellType.QUADRATIC_WEDGE: np.arange(15)[None]}, points).save("a.vtu")
    assert volumes(read("a.vtu")) == {"tissue": 22 * 6}


@pytest.mark.parametrize("last", [b"CELL_TYPES", b"2 2"])
def test_a_legacy_file_that_is_cut_short_is_refused(last):
    grid = bar(4)
    grid.cell_data["region"] = [1, 1, 2, 2]
    grid.save("a.vtk", binary=False)
    data = Path("a.vtk").read_bytes()
    Path("a.vtk").write_bytes(data[: data.rindex(last)])
    assert refusal("a.vtk").endswith("it again.")


def test_a_mesh_in_lps_meets_a_nifti_field_in_ras():
    """The field lies at negative x and y in RAS, which in LPS is where the bar is."""
    image = nibabel.Nifti1Image(np.ones((12, 12, 12)), nibabel.affines.from_matvec(np.eye(3), [-12, -12, 0]))
    nibabel.save(image, "heat.nii")
    case = {
        "geometry": {"file": "a.vtu", "unit": "mm"},
        "tissues": {"tissue": TISSUE},
        "sources": {"heat": {"kind": "field", "file": "heat.nii", "unit": "mm"}},
        "time": {"duration": 1},
    }
    (grid := bar(2)).save("a.vtu")
    assert "lies outside the body" in problems(case)[0]
    grid.field_data["SPACE"] = ["LPS"]
    grid.save("a.vtu")
    assert checked_mesh(load_case(case)).data.info.frame == "LPS"


def partitioned(name, **options):
    with session():
        gmsh.model.occ.fragment([(3, gmsh.model.occ.addBox(x, 0, 0, 6, 6, 6)) for x in (0, 6)], [])
        gmsh.model.occ.synchronize()
        for dim, tag, group in ((3, 1, "a"), (3, 2, "b"), (2, 1, "left")):
            gmsh.model.addPhysicalGroup(dim, [tag], tag, group)
        for key, value in ({"MeshSizeMin": 3, "PartitionCreateGhostCells": 1} | options).items():
            gmsh.option.setNumber(f"Mesh.{key}", value)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.partition(3)
        gmsh.write(name)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_partitions_and_ghost_cells_leave_the_mesh_as_it_was(version):
    partitioned("a.msh", MshFileVersion=version)
    mesh = read("a.msh")
    assert (volumes(mesh), area(mesh, "left"), area(mesh, "surface")) == ({"a": 216, "b": 216}, 36, 324)
    assert not mesh.info.warnings


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("cp1252", "\r")])
def test_a_gmsh_file_that_an_editor_has_saved(encoding, end):
    partitioned("a.msh")
    Path("a.msh").write_text(Path("a.msh").read_text().replace('"a"', '"fígado"'), encoding, newline=end)
    assert volumes(read("a.msh")) == {"fígado": 216, "b": 216}


def test_one_partition_alone_is_refused():
    partitioned("a.msh", PartitionSplitMeshFiles=1)
    assert "holds 1 of the 3 partitions" in refusal("a_2.msh")


def test_periodic_faces_are_told_of():
    with session():
        gmsh.model.occ.addRectangle(0, 0, 0, 5, 5)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setPeriodic(1, [2], [4], [1, 0, 0, 5, *np.eye(4)[1:].ravel()])
        gmsh.model.mesh.generate(2)
        gmsh.write("a.msh")
    assert "has periodic faces" in read("a.msh").info.warnings[0]


SQUARES = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 5, 5}; Rectangle(2) = {3, 1, 0, 5, 3};'
# Two triangles share a side, and a third shares one with the second and lies over the first.
FOLDED = """Point(1) = {0, 0, 0}; Point(2) = {6, 0, 0}; Point(3) = {0, 6, 0}; Point(4) = {-6, 0, 0};
    Point(5) = {3, -3, 0}; Point(6) = {3, 1, 0}; Point(7) = {1, -1, 0};
    Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 1}; Line(4) = {3, 4}; Line(5) = {4, 1};
    Line(6) = {4, 5}; Line(7) = {5, 6}; Line(8) = {6, 7}; Line(9) = {7, 1};
    Curve Loop(1) = {1, 2, 3}; Curve Loop(2) = {-3, 4, 5}; Curve Loop(3) = {6, 7, 8, 9, -5};
    Plane Surface(1) = {1}; Plane Surface(2) = {2}; Plane Surface(3) = {3};"""


@pytest.mark.parametrize(("text", "expected"), [(SQUARES, "2 pieces that share no face"), (FOLDED, "touch or overlap")])
def test_mesh_refuses_overlapping_solids_as_run_does(text, expected):
    case = {"geometry": geo(text), "tissues": {"tissue": TISSUE}, "time": {"duration": 1}}
    assert expected in problems(case)[0]
    with pytest.raises(CaseError, match=expected):
        commands.mesh("body.geo", unit="mm", output=Path("out.msh"))
    assert not Path("out.msh").exists()


@pytest.mark.parametrize(
    ("name", "way"),
    [*((f"x.{ending}", "3D Slicer") for ending in ("nhdr", "mhd", "mgz")), ("x.xyz", "one of .stl")],
)
def test_a_file_of_another_format_is_told_what_to_become(name, way):
    Path(name).write_bytes(b"NRRD0004\n\x81\x00\xff")
    for attempt in (lambda: commands.mesh(name), lambda: load_case(name)):
        with pytest.raises(CaseError, match=f"no format that is read.*{way}") as caught:
            attempt()
        assert "TOML" not in str(caught.value)


def test_a_mesh_in_place_of_a_case_is_told_where_it_goes():
    bar(1).save("a.vtu")
    with pytest.raises(CaseError, match=r'is a geometry, and not a case.*geometry\.file = "a\.vtu"'):
        load_case("a.vtu")
