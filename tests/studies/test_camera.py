"""Thermal cameras. The images are of a ball whose temperature and lines of sight are known in closed form."""

import numpy as np
import pytest
from support import TISSUE, bar, command, geo, problems, save

from fem_bioheat import CaseError, estimate, load_case, run

RADIUS, H, GRADIENT = 0.02, 25, 200
K, OFFSET, CENTRE, PIXEL, ROLL = (
    "tissues.body.conductivity",
    *(f"estimate.camera.{key}" for key in ("offset", "centre", "pixel", "roll")),
)
UNKNOWNS = {K: {"min": 0.1, "max": 2}, OFFSET: {"min": -2, "max": 2}}
SHIFT = {CENTRE: {"min": ["-8 mm", 0, "-8 mm"], "max": ["8 mm", 0, "8 mm"]}}
FRONT = {"direction": [0, 1, 0], "up": [0, 0, 1], "centre": [0, 0, 0], "pixel": 1e-3}
OBLIQUE = FRONT | {"direction": [0.6, 0, -0.8], "centre": [0.002, 0.003, 0]}
# By direction: the unit vectors to the right in the image and up it.
AXES = {(0, 1, 0): ([1, 0, 0], [0, 0, 1]), (0.6, 0, -0.8): ([0, -1, 0], [0.8, 0, 0.6])}


def ball(is_solid=False, lowest=-90, **tables):
    """A ball in air whose temperature rises along z, or along x too if it is meshed in 3D."""
    shapes = {
        True: 'Sphere(1) = {0, 0, 0, 20}; Physical Volume("body") = {1}; Physical Surface("skin") = {1};',
        False: f"""Disk(1) = {{0, 0, 0, 20}}; Rectangle(2) = {{0, {lowest}, 0, 30, 200}};
        BooleanIntersection(3) = {{ Surface{{1}}; Delete; }}{{ Surface{{2}}; Delete; }};
        arc() = Curve{{:}}; arc() -= Curve In BoundingBox{{-1, -21, -1, 1, 21, 1}};
        Physical Surface("body") = {{3}}; Physical Curve("skin") = {{arc()}};""",
    }
    text = f'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = {6 if is_solid else 3};\n{shapes[is_solid]}'
    air = {"formula": f"33 + {GRADIENT} * (z{' + x' * is_solid})"}
    return {
        "geometry": geo(text, axisymmetric=not is_solid),
        "mesh": {"adapt": False},
        "tissues": {"body": TISSUE},
        "boundaries": {"skin": {"convection": {"h": H, "temperature": air}}},
    } | tables


def exact_image(camera, shape=(54, 64), is_solid=False, roll=0.0):
    """The skin's temperature in each pixel, NaN for the room, and the cosine of its angle to the camera."""
    ahead, (right, up) = np.array(camera["direction"]), np.array(AXES[tuple(camera["direction"])])
    right, up = np.cos(roll) * right - np.sin(roll) * up, np.sin(roll) * right + np.cos(roll) * up
    rows, columns = (np.indices(shape) - (np.array(shape)[:, None, None] - 1) / 2)[..., None] * camera["pixel"]
    through = camera["centre"] + columns * right - rows * up
    rays = ahead + (through - camera["centre"]) / camera.get("distance", np.inf)
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    nearest = through - (through * rays).sum(axis=2, keepdims=True) * rays
    with np.errstate(invalid="ignore"):
        cosines = np.sqrt(1 - (nearest**2).sum(axis=2) / RADIUS**2)
    x, _, z = np.moveaxis(nearest - RADIUS * cosines[..., None] * rays, 2, 0)
    return 33 + GRADIENT * H * RADIUS / (0.5 + H * RADIUS) * (z + x * is_solid), cosines


def photograph(skin, cosines, name="image.csv", seed=0, room=20):
    """Saves an image as a real camera takes it: with the room, a rim that reads low, an offset of 0.7 K, and noise."""
    image = np.where(np.isnan(skin), room, skin - 12 * np.clip(0.5 - cosines, 0, 1) ** 2) + 0.7
    np.savetxt(name, image + np.random.default_rng(seed).normal(0, 0.04, image.shape), "%.2f", ",")
    return name


def fitted(case, camera, data="image.csv", unknowns=UNKNOWNS, folder=None, **keys):
    case = load_case(case, {K: 0.9})
    return estimate(case, folder, data=data, camera=camera, noise=0.04, unknowns=unknowns, starts=1, **keys).summary


def assert_right(summary):
    assert summary["estimate"][K]["value"] == pytest.approx(0.5, abs=0.01)
    assert summary["estimate"][OFFSET]["value"] == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize("camera", [FRONT, OBLIQUE | {"distance": 0.08}])
def test_the_room_and_the_rim_are_left_out_and_the_offset_is_found(camera):
    photograph(*exact_image(camera))
    assert_right(summary := fitted(ball(), camera))
    assert summary["warnings"] == []


def test_a_body_that_is_colder_than_the_room_has_an_outline_too():
    photograph(*exact_image(FRONT), room=45)
    assert fitted(ball(), FRONT)["camera"]["outline_gap"] < 5e-5


def test_a_large_image_is_averaged_in_blocks_and_is_not_copied(tmp_path):
    photograph(*exact_image(camera := OBLIQUE | {"pixel": 1e-4}, (480, 640)))
    assert_right(summary := fitted(ball(), camera, folder="out"))
    assert summary["fit"]["readings"] <= 4000 < 70_000 < summary["camera"]["pixels"]
    assert summary["fit"]["rms"] == pytest.approx(0.04 / summary["camera"]["block"], rel=0.05)
    assert summary["warnings"] == []
    assert (tmp_path / "out/estimate.png").is_file()
    assert not list(tmp_path.glob("out/**/image.csv"))


def test_a_misaligned_camera_is_warned_of_and_can_be_fitted():
    photograph(*exact_image(FRONT | {"centre": [0.0017, 0, -0.0022], "pixel": 1.04e-3}))
    assert "outline in the image does not match" in fitted(ball(), FRONT)["warnings"][0]
    alignment = SHIFT | {PIXEL: {"min": "0.8 mm", "max": "1.2 mm"}, ROLL: {"min": "-10 deg", "max": "10 deg"}}
    assert_right(summary := fitted(ball(), FRONT, unknowns=UNKNOWNS | alignment))
    found = summary["estimate"]
    assert found[CENTRE]["value"] == pytest.approx([0.0017, -0.0022], abs=1e-4)
    assert found[PIXEL]["low"] < 1.04e-3 < found[PIXEL]["high"] < found[PIXEL]["low"] + 3e-5
    assert found[OFFSET]["low"] < 0.7 < found[OFFSET]["high"]
    # A shift up the gradient of 100 K/m looks like an offset, so the doubt of the one passes to the other.
    assert found[OFFSET]["sd"] == pytest.approx(100 * found[CENTRE]["sd"][1], rel=0.2)
    assert [warning[:50] for warning in summary["warnings"]] == ["No outline in the image shows estimate.camera.roll"]


def dome(roll=0.0):
    """The upper half of the ball, seen from the front."""
    skin, cosines = exact_image(FRONT, roll=roll)
    return np.where(skin > 33, skin, np.nan), cosines


def test_a_roll_is_found_where_the_outline_shows_it():
    photograph(*dome(roll=0.1))
    found = fitted(ball(lowest=0), FRONT, unknowns=UNKNOWNS | {ROLL: {"min": -0.3, "max": 0.3}})["estimate"]
    assert found[ROLL]["value"] == pytest.approx(0.1, abs=0.01)


def test_a_flipped_image_or_a_wrong_pixel_is_named():
    photograph(*(np.flipud(part) for part in dome()))
    with pytest.raises(CaseError, match=r"does not match.*upside down"):
        fitted(ball(lowest=0), FRONT)
    photograph(*exact_image(FRONT))
    assert 'agree with pixel = "0.99' in fitted(ball(), FRONT | {"pixel": 1.2e-3})["warnings"][0]
    with pytest.raises(CaseError, match="does not match"):
        fitted(ball(), FRONT | {"pixel": 3e-4})
    with pytest.raises(CaseError, match=r"estimate\.camera"):
        fitted(ball(), FRONT | {"pixel": 1})


def test_a_series_gives_the_rate_of_warming():
    times, (skin, cosines) = [20, 60, 100], exact_image(FRONT)
    files = [photograph(0 * skin + 33 + 40_000 * t / 4e6, cosines, f"{t}.csv", t) for t in times]
    case = ball(boundaries={}, time={"duration": 100, "initial": 33})
    unknowns = {"tissues.body.metabolism": {"min": 0, "max": 1e5}, OFFSET: UNKNOWNS[OFFSET]}
    found = fitted(case, FRONT, files, unknowns, times=times)["estimate"]
    assert found["tissues.body.metabolism"]["value"] == pytest.approx(40_000, rel=0.01)
    assert found[OFFSET]["value"] == pytest.approx(0.7, abs=0.01)
    with pytest.raises(CaseError, match=r"holds 3 images, and estimate\.times 0"):
        fitted(case, FRONT, files, unknowns)


@pytest.mark.parametrize(("is_solid", "more"), [(False, {}), (True, {"distance": 0.08, "roll": 0.3})])
def test_a_run_writes_what_a_camera_sees(is_solid, more):
    camera = OBLIQUE | more | {"size": [64, 54], "offset": 0.5, "room": 18}
    folder = run(ball(is_solid, thermography={"camera": camera}), "out", report=False).folder
    image = np.loadtxt(folder / "camera.csv", delimiter=",") - 0.5
    skin, cosines = exact_image(camera, is_solid=is_solid, roll=more.get("roll", 0))
    assert image[cosines > 0.3] == pytest.approx(skin[cosines > 0.3], abs=0.02)
    assert np.sum((image == 18) != np.isnan(skin)) < 10


@pytest.mark.ranks
def test_two_ranks_write_the_same_image():
    case = ball(thermography={"camera": OBLIQUE})
    assert command("run", save(case), "-o", "two", "--no-report", ranks=2).returncode == 0
    one = np.loadtxt(run(case, "one", report=False).folder / "camera.csv", delimiter=",")
    assert np.loadtxt("two/camera.csv", delimiter=",") == pytest.approx(one, abs=2e-4)


def test_a_camera_that_cannot_see_the_body_is_refused():
    assert "needs a 3D or an axisymmetric" in problems(bar(thermography={"skin": "right", "camera": FRONT}))[0]
    for change, message in [
        ({"up": [0, -2, 0]}, "up lies along direction"),
        ({"roll": 30}, "A bare number is in radians"),
        ({"pixel": 1e-7}, "Check its pixel"),
        ({"centre": [1, 0, 0], "size": [20, 20]}, "sees no skin"),
    ]:
        assert message in problems(ball(thermography={"camera": FRONT | change}))[0]
