import os
from pathlib import Path

import gmsh
import nibabel
import numpy as np
import pytest
import pyvista
from scipy.spatial.transform import Rotation
from support import LIVER_DAMAGE, TISSUE, problems

from fem_bioheat import CaseError, SolveError, run
from fem_bioheat.case import Geometry, Mesh
from fem_bioheat.mesh.simplex import Simplex, lattice
from fem_bioheat.meshing import cache, gmsh_session
from fem_bioheat.meshing.child_process import in_child_process

NEEDLE = {"tip": [0, 0, "-5 mm"], "direction": [1, 2, 5], "diameter": "2 mm", "active_length": "15 mm"}


def mesh(scale=1.0, **geometry):
    return cache.mesh_of(Geometry(**geometry), Mesh(scale=scale))


def ball(name, radius, centre=(0, 0, 0)):
    """Its flat faces hold the volume of the true one."""
    pyvista.Icosphere(radius * (4 / 3 * np.pi / pyvista.Icosphere(nsub=4).volume) ** (1 / 3), centre, 4).save(name)
    return name


def volume(radius):
    return 4 / 3 * np.pi * (radius * 1e-3) ** 3


def area(data, name):
    cells, facets = data.wall(name, np.ones(len(data.cells), dtype=bool)).T
    nodes = data.points[data.cells[cells[:, None], data.simplex.facet_nodes[facets]]]
    points, parts = lattice(2, 8)
    flat = (Simplex(2, 2).shapes(points) @ nodes)[:, parts]
    return np.linalg.norm(np.cross(*np.moveaxis(flat[:, :, 1:] - flat[:, :, :1], 2, 0)), axis=-1).sum() / 2


def test_nested_surfaces_give_the_closed_form_of_a_heated_core():
    case = {
        "geometry": {"surfaces": {"core": ball("core.ply", 10), "shell": ball("shell.vtk", 30)}, "unit": "mm"},
        "tissues": {"shell": TISSUE, "core": TISSUE | {"conductivity": 2, "metabolism": 1e5}},
        "boundaries": {"surface": {"convection": {"h": 50, "temperature": 20}}},
        "probes": {"centre": [0, 0, 0]},
    }
    power = 1e5 * volume(10)
    rise = power / (4 * np.pi) * (1 / (50 * 0.03**2) + (1 / 0.01 - 1 / 0.03) / 0.5) + 1e5 * 0.01**2 / (6 * 2)
    summary = run(case).summary
    assert summary["probes"]["centre"]["temperature"] - 20 == pytest.approx(rise, rel=5e-3)
    assert not summary["warnings"]


def test_the_smaller_of_two_overlapping_surfaces_has_the_place_and_a_needle_crosses_both():
    pyvista.Cylinder(center=(0, 18, 0), direction=(1, 0, 0), radius=3, height=90, resolution=60).triangulate().save(
        "vein.stl"
    )
    surfaces = {"vein": "vein.stl", "liver": ball("liver.stl", 30), "tumour": ball("tumour.stl", 8)}
    data = mesh(surfaces=surfaces, unit="mm", needles={"n": NEEDLE | {"direction": [0, 0, 1]}})
    y, z = np.meshgrid(*[np.linspace(-3, 3, 1001)] * 2)
    in_liver = (2 * np.sqrt(30**2 - (18 + y) ** 2 - z**2) * (np.hypot(y, z) < 3)).mean() * 36e-9
    assert data.volumes["vein"] == pytest.approx(np.pi * 9 * 90e-9, rel=0.02)
    assert data.volumes["tumour"] == pytest.approx(volume(8) - np.pi * (13 - 1 / 3) * 1e-9, rel=5e-3)
    assert data.volumes["liver"] == pytest.approx(volume(30) - volume(8) - in_liver - np.pi * 22e-9, rel=5e-3)
    assert area(data, "n") == pytest.approx(2 * np.pi * 15e-6, rel=0.01)
    assert area(data, "n_shaft") == pytest.approx(2 * np.pi * 20e-6, rel=0.03)
    assert area(data, "tumour_wall") == pytest.approx(4 * np.pi * 64e-6 - np.pi * 1e-6, rel=0.01)


def test_a_surface_within_another_of_one_file_is_a_cavity_however_their_triangles_face():
    both = pyvista.Icosphere(30, nsub=4) + pyvista.Icosphere(12, nsub=4)
    faces = both.regular_faces.copy()
    faces[::3] = faces[::3, ::-1]
    pyvista.PolyData.from_regular_faces(both.points, faces).save("hollow.stl", binary=False)
    data = mesh(file="hollow.stl", unit="mm", default_region="wall")
    assert data.volumes == pytest.approx({"wall": volume(30) - volume(12)}, rel=5e-3)
    assert np.array([area(data, "surface"), area(data, "cavities")]) == pytest.approx(
        4e-6 * np.pi * np.array([900, 144]), rel=0.01
    )
    assert not data.info.warnings


@pytest.mark.parametrize("top", [29.5, 20])
def test_a_small_hole_is_mended_and_a_large_one_refused_with_its_place(top):
    pyvista.Icosphere(30, (5, 0, 0), 4).clip("z", origin=(0, 0, top)).save("open.stl")
    geometry, place = {"surfaces": {"liver": "open.stl"}, "unit": "mm"}, f"wide at (5, 0, {top}) mm"
    if top == 20:
        with pytest.raises(CaseError, match=r"geometry.surfaces.liver \(open.stl\) is not closed") as caught:
            mesh(**geometry)
        assert place in str(caught.value)
    else:
        data = mesh(**geometry)
        assert any("was mended" in warning and place in warning for warning in data.info.warnings)
        assert data.volumes["liver"] == pytest.approx(volume(30), rel=5e-3)


def test_a_surface_takes_the_place_of_the_built_in_liver_with_its_parts():
    data = mesh(
        script="liver",
        surface=ball("organ.stl", 40, (0, 0, 900)),
        unit="mm",
        tumours={"t": {"centre": [0, 0, 0.9], "radius": 0.01}},
        vessels={"v": {"centre": [0.02, 0, 0.9], "direction": [0, 1, 0], "diameter": "6 mm"}},
        boundaries={"pad": "z < 0.88"},
    )
    assert sum(data.volumes.values()) == pytest.approx(volume(40), rel=5e-3)
    assert data.volumes["t"] == pytest.approx(volume(10), rel=1e-3)
    assert data.volumes["v"] == pytest.approx(np.pi * 9 * 2 * np.sqrt(40**2 - 20**2 - 4.5) * 1e-9, rel=0.01)
    assert area(data, "pad") == pytest.approx(2 * np.pi * 0.04 * 0.02, rel=0.06)
    assert set(data.hosts[data.in_regions(["t"])]) == {data.info.regions.index("liver")}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"unit": "m"}, "which no body does"),
        ({"tumours": {"t": {"centre": [0, 0, 0], "radius": 0.01}}}, "geometry.tumours.t has its centre outside"),
        ({"needles": {"n": NEEDLE}}, r"geometry.needles.n has metal that is not wholly inside .* spans \(-30, -30, 70"),
        ({"surfaces": {"a": "organ.stl", "b": "organ.stl"}}, 'leaves no cells to "b"'),
    ],
)
def test_what_does_not_fit_a_surface_is_refused(changes, expected):
    with pytest.raises(CaseError, match=expected):
        mesh(**{"surfaces": {"liver": ball("organ.stl", 30, (0, 0, 100))}, "unit": "mm"} | changes)


def label_map(name="labels.nii.gz", units="mm"):
    """Turned, mirrored and with long voxels: a liver (2) with a tumour (5), and a speck of something else (9)."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xyz", [20, -35, 70], degrees=True).as_matrix() * [-1.2, 1.5, 2.5]
    affine[:3, 3] = [100, -40, 300] - affine[:3, :3] @ [28, 23, 14]
    places = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices((56, 46, 28)), 0, -1)) - [100, -40, 300]
    labels = np.where(np.linalg.norm(places - [6, 0, 0], axis=-1) < 8, 5, 2 * (np.linalg.norm(places, axis=-1) < 28))
    labels[0, 0, 0] = 9
    image = nibabel.Nifti1Image(labels.astype(np.int16), affine)
    image.header.set_xyzt_units(units)
    image.to_filename(name)
    return labels, places, affine


def test_a_label_map_is_meshed_in_its_own_coordinates_and_the_result_goes_back_onto_its_voxels():
    """With next to no conduction, the lesion is where the initial temperature is above the threshold."""
    labels, places, affine = label_map()
    tissue = TISSUE | {"conductivity": 1e-9, "inert": True, "damage": {"model": "threshold", "threshold": 50}}
    initial = "50 + 100 * (x - 0.108) + 200 * (y + 0.037) - 300 * (z - 0.295)"  # linear, so exact in curved cells
    case = {
        "geometry": {"file": "labels.nii.gz", "labels": {2: "liver", 5: "tumour"}},
        "tissues": {"liver": tissue, "tumour": tissue},
        "time": {"duration": 1, "step": 1, "initial": {"formula": initial}},
    }
    summary = run(case, "out", report=False).summary
    for name, label in (("liver", 2), ("tumour", 5)):
        assert summary["regions"][name]["volume"] == pytest.approx((labels == label).sum() * 4.5e-9, rel=0.015)
    assert summary["warnings"] == ["geometry.file has labels that geometry.labels leaves out of the body: 9."]
    temperature, lesion = (nibabel.load(f"out/{name}.nii.gz") for name in ("temperature", "lesion"))
    expected, inside = 50 + (places - [8, 3, -5]) @ [0.1, 0.2, -0.3], np.isin(labels, [2, 5])
    assert lesion.affine == pytest.approx(affine, abs=1e-4)
    assert np.isnan(temperature.get_fdata()[~inside]).all()
    deep = np.linalg.norm(places, axis=-1) < 24
    assert temperature.get_fdata()[deep] == pytest.approx(expected[deep], abs=1e-3)
    clear = np.abs(expected - 50) > np.where(deep, 1e-3, 0.3)  # a voxel outside the mesh takes the nearest value
    assert np.array_equal(lesion.get_fdata()[clear], (inside & (expected > 50))[clear])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"labels": {2: "a"}}, "does not say what its coordinates are in"),
        ({"unit": "mm"}, "has the labels 2, 5, 9. Name their regions"),
        ({"unit": "mm", "labels": {3: "a"}}, "has no voxel with the label 3"),
        ({"unit": "mm", "labels": {"liver": "a"}}, "where a number must be"),
        ({"unit": "m", "labels": {2: "a"}}, "which no body does"),
    ],
)
def test_a_label_map_that_is_not_explained_is_refused(keys, expected):
    label_map(units="unknown")
    with pytest.raises(CaseError, match=expected):
        mesh(file="labels.nii.gz", **keys)


def test_an_ablation_in_a_label_map_is_that_in_the_same_shape_from_a_script():
    label_map()
    tissue = TISSUE | {"electrical_conductivity": 0.3, "damage": LIVER_DAMAGE}
    needle = NEEDLE | {"direction": [0, 0, 1]}
    case = {
        "tissues": {"tissue": tissue},
        "boundaries": {"surface": {"temperature": 37}},
        "sources": {"rf": {"kind": "rf", "electrodes": "n", "ground": "surface", "power": 4}},
        "time": {"duration": 100},
    }
    known = run(
        case | {"geometry": {"script": "sphere", "radius": "28 mm", "axisymmetric": True, "needles": {"n": needle}}}
    )
    needles = {"n": needle | {"tip": [0.1, -0.04, 0.295]}}
    found = run(
        case | {"geometry": {"file": "labels.nii.gz", "labels": {2: "tissue", 5: "tissue"}, "needles": needles}}
    )
    assert found.summary["sources"]["rf"] == pytest.approx(known.summary["sources"]["rf"], rel=0.01)
    assert found.summary["lesion"]["volume"] == pytest.approx(known.summary["lesion"]["volume"], rel=0.02)


def test_step_solids_are_joined_and_take_a_needle():
    with gmsh_session.session():
        gmsh.model.occ.addBox(-20, -20, -20, 40, 40, 40)
        gmsh.model.occ.addSphere(0, 0, 0, 8)
        gmsh.model.occ.synchronize()
        gmsh.write("body.step")
    data = mesh(
        1.5, file="body.step", labels={1: "liver", 2: "tumour"}, needles={"n": NEEDLE | {"direction": [0, 0, 1]}}
    )
    holes = np.pi * 1e-9 * np.array([12, 13 - 1 / 3])
    assert list(data.volumes.values()) == pytest.approx(np.array([64e-6 - volume(8), volume(8)]) - holes, rel=5e-3)
    Path("cut.step").write_bytes(Path("body.step").read_bytes()[:3000])
    assert "not a whole STEP file" in problems({"geometry": {"file": "cut.step"}, "tissues": {"a": TISSUE}})[0]


def test_a_crash_while_meshing_is_a_message():
    assert in_child_process(divmod, 7, 2, crash="") == (3, 1)
    with pytest.raises(SolveError, match="it crashed"):
        in_child_process(os.abort, crash="it crashed")
