import numpy as np
import pytest
import pyvista
from PIL import Image

from fem_bioheat.report import canvas
from fem_bioheat.report.scene import decimated


def test_a_decimated_sphere_keeps_its_shape():
    sphere = pyvista.Sphere(radius=20, theta_resolution=200, phi_resolution=200)
    points, faces, _ = decimated(np.array(sphere.points, dtype=float), sphere.regular_faces, 5000)
    assert 2500 < len(faces) <= 5000
    assert np.linalg.norm(points, axis=1) == pytest.approx(20, abs=0.03)
    assert np.linalg.det(points[faces]).sum() / 6 == pytest.approx(4 / 3 * np.pi * 20**3, rel=0.01)


def test_a_noisy_picture_is_made_to_fit_its_share_of_the_page():
    noise = Image.fromarray(np.random.default_rng(0).integers(256, size=(500, 800, 3), dtype=np.uint8))
    assert len(canvas.embedded(noise, 200_000)) <= 200_000 < len(canvas.embedded(noise))
