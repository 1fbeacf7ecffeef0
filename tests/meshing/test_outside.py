"""Files that other people made. They are not part of the project, so these are skipped where they are absent."""

import nibabel
import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt
from support import LIVER_DAMAGE, ROOT, TISSUE, problems

from fem_bioheat import run
from fem_bioheat.case import Tissue

OUTSIDE = ROOT.parent / "shared" / "outside"
pytestmark = pytest.mark.skipif(not OUTSIDE.is_dir(), reason="other people's files are not here")
PERFUSED = TISSUE | {"perfusion": 0.01, "metabolism": 0.01 * 1050 * 3617}  # 1 K above the blood, far from a boundary


@pytest.mark.parametrize(
    ("file", "unit", "region", "boundary", "volume"),
    [
        ("box_v22.msh", "cm", "all", "top", 1e-6),
        ("annulus_v41.msh", "cm", "all", "inter", np.pi * 0.24e-4),
        ("quadratic_sphere_tet_v41.msh", "cm", "tissue", "surface", np.pi * 1e-6 / 6),
        ("sofa_liver_v1.msh", "cm", "1", "surface", None),
        ("TetBeam.cdb", "cm", "tissue", "surface", None),
        ("ErnoRadiation.cdb", "m", "tissue", "INTERFACE", None),
        ("liver_closed_mm.stl", "mm", "tissue", "surface", 1581e-6),
        ("liver_open_mm.stl", "mm", "tissue", "surface", None),
    ],
)
def test_a_heat_case_runs(file, unit, region, boundary, volume):
    geometry, boundaries = {"file": OUTSIDE / file, "unit": unit}, {boundary: {"heat_flux": 0}}
    summary = run({"geometry": geometry, "tissues": {region: PERFUSED}, "boundaries": boundaries}).summary
    assert (summary["min_temperature"], summary["max_temperature"]) == pytest.approx((38, 38))
    assert summary["regions"][region]["volume"] == pytest.approx(volume or 1, rel=0.03 if volume else 1)
    assert any("was mended" in warning for warning in summary["warnings"]) == ("open" in file)


def test_the_abaqus_liver_runs_with_its_own_sets():
    tissues = {"BodyHFlux": TISSUE | {"metabolism": 1e6}, "Perfu": PERFUSED, "Metabo": TISSUE}
    geometry, boundaries = {"file": OUTSIDE / "Liver_Iso.inp", "unit": "m"}, {"FixT": {"temperature": 37}}
    summary = run({"geometry": geometry, "tissues": tissues, "boundaries": boundaries}).summary
    assert summary["mesh"]["cells"] == 7828
    assert summary["regions"]["BodyHFlux"]["max_temperature"] == summary["max_temperature"] > 38
    assert summary["energy"]["boundaries"]["FixT"] < 0
    assert abs(summary["energy"]["imbalance"]) < 1e-6


def test_a_surface_mesh_is_refused_as_a_volume_and_runs_as_a_surface():
    case, file = {"tissues": {"body": PERFUSED}}, OUTSIDE / "abdomen_surface_v22.msh"
    assert "is a surface" in problems(case | {"geometry": {"file": file, "unit": "mm"}})[0]
    summary = run(case | {"geometry": {"surfaces": {"body": file}, "unit": "mm"}, "mesh": {"scale": 2}}).summary
    assert summary["max_temperature"] == pytest.approx(38)


def test_an_ablation_in_a_segmented_liver_lands_on_the_voxels_around_its_needle():
    image = nibabel.load(file := OUTSIDE / "totalseg_liver_mask.nii.gz")
    mask, voxel = np.asarray(image.dataobj) > 0, abs(np.linalg.det(image.affine)) * 1e-9
    deepest = np.unravel_index(distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1, 1:-1].argmax(), mask.shape)
    centre = nibabel.affines.apply_affine(image.affine, deepest) / 1000
    needle = {"tip": list(centre - [0.01, 0, 0]), "direction": [1, 0, 0]}
    case = {
        "geometry": {"file": file, "unit": "mm", "labels": {"1": "liver"}, "needles": {"needle": needle}},
        "tissues": {"liver": TISSUE | {"electrical_conductivity": 0.333, "damage": LIVER_DAMAGE}},
        "sources": {"rf": {"kind": "rf", "electrodes": ["needle"], "ground": ["surface"], "power": 5}},
        "time": {"duration": 400},
    }
    result = run(case)
    assert result.summary["regions"]["liver"]["volume"] == pytest.approx(mask.sum() * voxel, rel=0.03)
    lesion = nibabel.load(result.folder / "lesion.nii.gz")
    dead = np.argwhere(np.asarray(lesion.dataobj))
    assert np.array_equal(lesion.affine, image.affine)
    assert len(dead) * voxel == pytest.approx(result.summary["lesion"]["volume"], rel=0.1)
    assert dead.mean(axis=0) == pytest.approx(deepest, abs=0.4)
    assert np.ptp(nibabel.affines.apply_affine(image.affine, dead), axis=0).argmax() == 0


def test_the_itis_table_gives_the_values_of_the_library():
    read = Tissue(properties={"file": OUTSIDE / "itis_v5.0_TissueProperties.csv", "row": "Liver"})
    for key in ("density", "specific_heat", "conductivity", "perfusion", "metabolism", "sound_speed", "attenuation"):
        assert getattr(read, key) == pytest.approx(getattr(Tissue(preset="liver"), key), rel=2e-3)
    assert read.electrical_conductivity is None
