"""Label maps that other libraries wrote, the applicators placed in them, and what goes back to those libraries."""

import gzip
import json
from pathlib import Path

import highdicom
import nibabel
import numpy as np
import pydicom
import pytest
import pyvista
import SimpleITK
from scipy.spatial.transform import Rotation
from support import ROOT, TISSUE

from fem_bioheat import CaseError, load_case, run
from fem_bioheat.case import Geometry
from fem_bioheat.cli.new import new
from fem_bioheat.cli.patient_case import suggested_preset
from fem_bioheat.meshing import generate, scripts
from fem_bioheat.meshing.anatomy import label_map
from fem_bioheat.meshing.formats.image import Image
from fem_bioheat.meshing.formats.markups import read_pairs
from fem_bioheat.meshing.gmsh_session import session
from fem_bioheat.meshing.scene.scene import Scene
from fem_bioheat.results import patient_files

OUTSIDE = ROOT.parent / "shared" / "outside"
SECRET = "Doe^Jane"
FLIP, SPACING, SHAPE = np.array([-1, -1, 1]), np.array([2.0, 2.5, 3.0]), (31, 25, 21)
AXES = Rotation.from_rotvec([0.2, -0.3, 0.5]).as_matrix()  # in LPS
CENTRE = np.array([40.0, -25.0, 300.0])  # in RAS and mm
ORIGIN = FLIP * CENTRE - AXES @ (SPACING * (np.array(SHAPE) - 1) / 2)
PLACES = FLIP * (ORIGIN + (np.moveaxis(np.indices(SHAPE), 0, -1) * SPACING) @ AXES.T)
LARGE, SMALL = CENTRE + np.array([5, 2, 0]), CENTRE + np.array([-14, 0, 3])


def ball(centre, radius):
    return np.linalg.norm(PLACES - centre, axis=-1) < radius


LIVER, TUMOUR = ball(CENTRE, 27), ball(LARGE, 8) | ball(SMALL, 5)
LABELS = (LIVER + TUMOUR.astype(np.uint8)).astype(np.uint8)


def by_itk(name, values=LABELS, **text):
    image = SimpleITK.GetImageFromArray(values.T.astype(np.uint8), isVector=values.ndim > 3)
    image.SetOrigin(ORIGIN), image.SetSpacing(SPACING), image.SetDirection(AXES.ravel())
    for key, value in (text | {"ITK_FileNotes": SECRET, "PatientName": SECRET}).items():
        image.SetMetaData(key, value)
    SimpleITK.WriteImage(image, name)
    return Path(name)


def by_slicer(name="a.seg.nrrd"):
    """The tumour overlaps the liver in a second layer, and a third segment is named after the patient."""
    text = {}
    for number, own in enumerate([("Fígado", 1, 0), ("Tumor", 1, 1), (SECRET, 2, 0)]):
        text |= {f"Segment{number}_{key}": str(x) for key, x in zip(("Name", "LabelValue", "Layer"), own, strict=True)}
    first = LIVER.astype(np.uint8)
    first[0, 0, 0] = 2
    return by_itk(name, np.stack([first, TUMOUR]), **text)


def by_vtk(name, on_cells=False):
    first = ORIGIN - AXES @ (SPACING * (np.array([3, 4, 5]) + 0.5 * on_cells))
    grid = pyvista.ImageData(dimensions=np.add(SHAPE, on_cells), spacing=SPACING, origin=first, direction_matrix=AXES)
    grid.offset = 3, 4, 5
    (grid.cell_data if on_cells else grid.point_data)[SECRET] = LABELS.ravel(order="F")
    grid.field_data["SPACE"], grid.field_data["patient"] = ["LPS"], [SECRET]
    grid.save(name)
    return Path(name)


def by_highdicom(name="a.dcm", kind="BINARY"):
    """It leaves out the slices that are empty."""
    scan = pydicom.dcmread(pydicom.data.get_testdata_file("CT_small.dcm", download=False))
    scan.PatientName, code = SECRET, pydicom.sr.codes.SCT.Liver
    segments = [highdicom.seg.SegmentDescription(n, x, code, code, "MANUAL") for n, x in ((1, "Liver"), (2, "Tumor"))]
    affine = np.vstack([np.column_stack([(AXES * SPACING)[:, ::-1], ORIGIN]), [0, 0, 0, 1]])
    volume = highdicom.Volume(LABELS.T, affine, "PATIENT", frame_of_reference_uid=scan.FrameOfReferenceUID)
    highdicom.seg.Segmentation([scan], volume, kind, segments, "1.2.3", 1, "1.2.4", 1, "a", "b", "c", "d").save_as(name)
    return Path(name)


WRITERS = {
    "a.nii": by_itk,
    "a.nrrd": by_itk,
    "a.mha": by_itk,
    "a.vti": by_vtk,
    "cells.vti": lambda name: by_vtk(name, on_cells=True),
    "a.seg.nrrd": by_slicer,
    "a.dcm": by_highdicom,
    "fractional.dcm": lambda name: by_highdicom(name, "FRACTIONAL"),
    "labelmap.dcm": lambda name: by_highdicom(name, "LABELMAP"),
}


def in_order(places):
    return places[np.argsort(places @ [1, np.e, np.pi])]


def marked_in(path):
    """The places in RAS of the voxels that are not 0, by a reader that is not ours."""
    if path.suffix == ".dcm":
        volume = highdicom.seg.segread(path).get_volume(combine_segments=True)
        return FLIP * volume.map_indices_to_reference(np.argwhere(volume.array))
    if path.suffix == ".vti":
        grid = pyvista.read(path)
        return FLIP * (grid.cell_centers() if grid.cell_data else grid).points[grid["values"] > 0]
    image = SimpleITK.ReadImage(path)
    voxels = np.argwhere(SimpleITK.GetArrayFromImage(image).T).tolist()
    return FLIP * np.array([image.TransformIndexToPhysicalPoint(voxel) for voxel in voxels])


def content(path):
    """A file's bytes, and those of what is compressed in it."""
    data = path.read_bytes()
    return gzip.decompress(data) if path.suffix == ".gz" else data


@pytest.mark.quick
@pytest.mark.parametrize("name", WRITERS)
def test_each_format_comes_into_ras_and_is_copied_without_its_text_and_takes_a_result(name):
    source = WRITERS[name](name)
    copy = Path(patient_files.neutral_name(("geometry", "file"), source))
    patient_files.write_copy(source, copy, ["Tumor"])
    assert SECRET.encode() in content(source)
    assert SECRET.encode() not in content(copy)
    for path in (source, copy):
        image = Image.read(path, 1e-3 if "vti" in name else None)
        found = label_map.LabelMap.of(image, {"Tumor" if image.segments else "2": "tumour"}, "")
        assert (image.frame, image.notes) == ("RAS", [])
        assert in_order(1e3 * image.places(np.argwhere(found.mask()))) == pytest.approx(
            in_order(PLACES[TUMOUR]), abs=1e-3
        )
    image.with_segments([label_map.Segment("lesion", 1, found.mask().astype(np.uint8))]).save(
        out := Path(f"b{image.ending}")
    )
    assert in_order(marked_in(out)) == pytest.approx(in_order(PLACES[TUMOUR]), abs=1e-3)


@pytest.mark.parametrize("name", ["a.nrrd", "a.mha", "a.vti", "a.dcm"])
def test_a_file_that_is_cut_short_is_refused(name):
    path = WRITERS[name](name)
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(CaseError, match=r"cannot be read|cut short"):
        Image.read(path, 1e-3)


def test_a_frame_is_taken_only_from_the_file():
    data = by_itk("a.nrrd").read_bytes()
    for space, frame in ((b"RAS", "RAS"), (b"scanner-xyz", None)):
        Path("b.nrrd").write_bytes(data.replace(b"left-posterior-superior", space))
        image = Image.read(Path("b.nrrd"), 1e-3)
        assert (image.frame, 1e3 * image.affine[:, 3]) == (frame, pytest.approx(ORIGIN))
    assert "no patient's frame" in label_map.LabelMap.of(image, {"1": "a", "2": "a"}, "").notes[0]
    Path("b.mha").write_bytes(by_itk("a.mha").read_bytes().replace(b"AnatomicalOrientation", b"Comment"))
    assert "read as LPS" in Image.read(Path("b.mha"), None).notes[0]


def test_dicom_that_is_no_even_segmentation_is_told_what_to_become():
    data = pydicom.dcmread(by_highdicom())
    data.PerFrameFunctionalGroupsSequence[3].PlanePositionSequence[0].ImagePositionPatient[2] += 1
    for modality, way in (("SEG", "not parallel and 3 mm apart"), ("RTSTRUCT", "SlicerRT"), ("CT", "save it as .nrrd")):
        data.Modality = modality
        data.save_as("b.dcm")
        with pytest.raises(CaseError, match=way):
            Image.read(Path("b.dcm"), None)


def test_masks_may_overlap_but_share_one_grid():
    masks = {"liver": by_itk("l.nii.gz", LIVER), "tumour": by_itk("t.mha", 255 * TUMOUR)}
    found = label_map.read(Geometry(masks=masks))
    assert np.array_equal([found.mask("liver"), found.mask("tumour")], [LIVER, TUMOUR])
    for values, problem in ((TUMOUR[1:], "not on the grid"), (0 * TUMOUR, "is empty"), (LABELS, "is no mask")):
        with pytest.raises(CaseError, match=rf"geometry.masks.b \(b.nrrd\).* {problem}"):
            label_map.read(Geometry(masks=masks | {"b": by_itk("b.nrrd", values)}))


@pytest.mark.parametrize(
    ("key", "problem"), [("1", "label 1 in several layers"), ("Liver", 'has the segments "Fígado"')]
)
def test_a_segment_that_is_not_named_exactly_is_refused(key, problem):
    with pytest.raises(CaseError, match=problem):
        label_map.read(Geometry(file=by_slicer(), labels={key: "liver"}))


def markups(*points, system="LPS", name="a.mrk.json", **keys):
    own = [
        {"position": list(point * (FLIP if system == "LPS" else 1)), "description": SECRET} | keys for point in points
    ]
    Path(name).write_text(
        json.dumps({"markups": [{"type": "Fiducial", "coordinateSystem": system, "controlPoints": own}]})
    )
    return name


def tracks(**geometry):
    """The tip in mm and the axis of each applicator."""
    with session():
        scripts.load(Geometry(**geometry)).build(scene := Scene(3, False))
    return {
        name: np.array([*np.multiply(own["path"][0], 1e3), *own["axis"]]) for name, own in scene.applicators.items()
    }


def test_markups_and_targets_place_needles_and_antennas():
    entry = LARGE + np.array([0, 30, 40])
    row = "id,{},{},{},0,0,0,1,1,1,0,F,,\n"
    Path("a.fcsv").write_text("# CoordinateSystem = 0\n" + row.format(*LARGE) + row.format(*entry))
    aimed = {"target": "tumour", "entry": entry / 1e3}
    needles = {
        "second": {"markups": markups(SMALL, entry, LARGE, entry), "pair": 2},
        "old": {"markups": "a.fcsv"},
        "centred": aimed,
        "small": {"target": "tumour", "piece": 2, "direction": [0, 0, 1], "active_length": 0.01},
    }
    antennas = {"slot": aimed | {"design": "slot"}}
    found = tracks(file=by_itk("a.mha"), labels={1: "liver", 2: "tumour"}, needles=needles, antennas=antennas)
    assert found["second"] == pytest.approx([*LARGE, 0, 0.6, 0.8])
    assert found["old"] == pytest.approx(found["second"])
    for name in ("centred", "slot"):  # both are active over 20 mm
        assert found[name][:3] + 10 * found[name][3:] == pytest.approx(LARGE, abs=0.3)
        assert found[name][3:] == pytest.approx([0, 0.6, 0.8], abs=0.01)
    assert found["small"][:3] == pytest.approx(SMALL - [0, 0, 5], abs=0.5)


def test_surfaces_in_lps_keep_their_coordinates_and_the_markups_follow():
    pyvista.Sphere(radius=27, center=FLIP * CENTRE).save("a.stl")
    Path("a.stl").write_bytes(b"SPACE=LPS".ljust(80) + Path("a.stl").read_bytes()[80:])
    needle = {"markups": markups(LARGE, LARGE + np.array([0, 30, 40]), system="RAS")}
    assert tracks(file="a.stl", unit="mm", needles={"n": needle})["n"] == pytest.approx([*FLIP * LARGE, 0, -0.6, 0.8])


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_needle_centres_itself_on_a_scripts_tumour(axisymmetric):
    parts = {"tumours": {"t": {"centre": [0, 0, 0.004], "radius": 0.005}}, "axisymmetric": axisymmetric}
    geometry = Geometry(script="sphere", needles={"n": {"target": "t", "entry": [0, 0, 0.1]}}, **parts)
    assert generate.info_of(geometry).applicators["n"]["path"][0][-1] == pytest.approx(-0.006)


@pytest.mark.parametrize(
    ("needle", "problem"),
    [
        (lambda: {"markups": markups(SMALL, LARGE, SMALL, LARGE)}, "has 2 pairs of points. Choose one"),
        (lambda: {"markups": markups(SMALL, LARGE, SMALL)}, "odd number"),
        (lambda: {"markups": markups(SMALL, SMALL)}, "in one place"),
        (lambda: {"markups": markups(SMALL, LARGE, system=None)}, "does not state"),
        (lambda: {"markups": markups(SMALL, LARGE, positionStatus="undefined")}, "not been placed"),
        (lambda: {"markups": markups(SMALL, LARGE), "direction": [0, 0, 1]}, "does nothing beside markups"),
        (lambda: {"target": "liver"}, "needs one of entry, direction"),
        (lambda: {"target": "livre", "entry": [0, 0, 0]}, 'Did you mean "liver"'),
        (lambda: {"target": "liver", "entry": [0, 0, 0], "piece": 2}, "has only 1"),
    ],
)
def test_an_applicator_whose_place_is_open_is_refused(needle, problem):
    pyvista.Sphere(radius=27, center=CENTRE, theta_resolution=8, phi_resolution=8).save("a.stl")
    with pytest.raises(CaseError, match=problem):
        tracks(surfaces={"liver": "a.stl"}, unit="mm", needles={"n": needle()})


def test_a_run_goes_back_to_slicer_and_keeps_nothing_of_the_patient():
    """With next to no conduction, the lesion is where the initial temperature is above the threshold."""
    tissue = TISSUE | {"conductivity": 1e-9, "inert": True, "damage": {"model": "threshold", "threshold": 50}}
    ends = np.array([CENTRE + np.array([0, 0, 18]), CENTRE + np.array([0, 30, 58])])
    needle = {"markups": markups(*ends, name=f"{SECRET}.mrk.json"), "diameter": "4 mm", "active_length": "4 mm"}
    case = {
        "geometry": {"file": by_slicer(f"{SECRET}.seg.nrrd"), "labels": {"Fígado": "liver"}, "needles": {"n": needle}},
        "mesh": {"scale": 3, "degree": 1, "adapt": False},
        "tissues": {"liver": tissue},
        "time": {"duration": 1, "step": 1, "initial": {"formula": "50 + 100 * (x - 0.047)"}},
    }
    summary = run(case, "out", report=False).summary
    assert summary["mesh"]["frame"] == "RAS"
    lesion = marked_in(Path("out/lesion.seg.nrrd"))
    assert lesion.mean(axis=0) == pytest.approx(PLACES[LIVER & (PLACES[..., 0] > 47)].mean(axis=0), abs=0.2)
    (line,) = json.loads(Path("out/applicators.mrk.json").read_text())["markups"]
    assert line["coordinateSystem"] == "RAS"
    assert [point["position"] for point in line["controlPoints"]] == pytest.approx(ends)
    for path in Path("out").rglob("*"):
        assert SECRET not in path.name
        assert path.is_dir() or SECRET.encode() not in content(path), path
    assert run("out/case.toml", "out", resume=True, report=False).summary == summary


def test_a_niftis_extensions_are_not_copied():
    image = nibabel.load(by_itk("a.nii"))
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", SECRET.encode()))
    image.to_filename("b.nii")
    patient_files.write_copy(Path("b.nii"), copy := Path("c.nii.gz"), [])
    assert SECRET.encode() not in content(copy)
    assert np.array_equal(nibabel.load(copy).dataobj, LABELS)


def test_a_new_case_has_presets_by_name_and_a_needle_in_the_tumour(capsys):
    Path("masks").mkdir()
    for name, mask in (("liver", LIVER), ("liver_tumor", TUMOUR), ("spleen", 0 * TUMOUR)):
        by_itk(f"masks/{name}.nii.gz", mask)
    new("cases/a.toml", example="masks")
    case = load_case("cases/a.toml")
    assert "sources.generator.power and the time of heating are stand-ins" in capsys.readouterr().err
    assert {name: own.preset for name, own in case.tissues.items()} == {"liver": "liver", "liver_tumor": "liver-tumour"}
    path = generate.info_of(case.geometry).applicators["needle"]["path"]
    assert 1e3 * np.mean(path[:2], axis=0) == pytest.approx(LARGE, abs=0.3)
    names = {"Portal vein": "vein", "kidney_left": "kidney", "rib_left_4": "cortical-bone", "Segment_1": None}
    assert {name: suggested_preset(name) for name in names} == names


@pytest.mark.skipif(not OUTSIDE.is_dir(), reason="other people's files are not here")
def test_other_peoples_segmentations_and_markups_are_read():
    dicom, nrrd = (Image.read(OUTSIDE / f"liver_seg.{ending}", None) for ending in ("dcm", "nrrd"))
    assert np.array_equal(dicom.values, nrrd.values)
    assert dicom.affine == pytest.approx(nrrd.affine, abs=1e-9)
    plain, layered = (
        Image.read(OUTSIDE / f"{name}.seg.nrrd", None).segments for name in ("chest", "chest_overlapping")
    )
    assert [segment.name for segment in layered] == [*(segment.name for segment in plain), "overlapping sphere"]
    assert read_pairs(OUTSIDE / "endpoints.mrk.json")[2].in_frame("RAS")[0] == pytest.approx(
        [-0.091078, 0.009526, -0.018], abs=1e-6
    )
    assert read_pairs(OUTSIDE / "points.fcsv")[0].in_frame("RAS")[0] == pytest.approx([0.0433769, 0.0231343, 0])
