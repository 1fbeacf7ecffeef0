"""Points are found in any cells, however flat or curved."""

import numpy as np
import pytest

from fem_bioheat.case import Geometry, Mesh
from fem_bioheat.mesh.layers import add_layers
from fem_bioheat.mesh.locate import Locator
from fem_bioheat.meshing import cache

RADIUS, HEIGHT, FIRST_LAYER = 0.02, 0.04, 5e-6


@pytest.fixture(scope="module", params=[(False, 2), (False, 1), (True, 2)], ids=["curved", "straight", "section"])
def layered(request):
    """A cylinder whose outer cells are about a thousand times as wide as they are thick."""
    axisymmetric, degree = request.param
    geometry = Geometry(script="cylinder", radius=RADIUS, height=HEIGHT, axisymmetric=axisymmetric)
    mesh = cache.mesh_of(geometry, Mesh(scale=2, degree=degree))
    thicknesses = np.where(mesh.neighbours < 0, FIRST_LAYER, np.inf)
    return add_layers(mesh, thicknesses, np.ones(thicknesses.shape), np.ones(len(mesh.cells), dtype=bool)).derived.mesh


def places(mesh, cells, weights):
    return np.einsum("pn,pnd->pd", weights, mesh.points[mesh.cells[cells]])


def test_a_point_in_a_flat_cell_is_found_in_that_cell(layered):
    random, locator = np.random.default_rng(0), Locator(layered.points, layered.cells)
    cells = random.integers(len(layered.cells), size=3000)
    weights = layered.simplex.shapes(random.dirichlet(np.ones(layered.info.dim + 1), len(cells)))
    points = places(layered, cells, weights)
    found, found_weights, misses = locator.nearest(points)
    assert (found == cells).all()
    assert not misses.any()
    assert np.abs(found_weights - weights).max() < 1e-6
    assert [locator.find(point).cell for point in points[:20]] == list(cells[:20])


def test_a_point_outside_flat_cells_gets_the_place_under_it(layered):
    random, locator, dim = np.random.default_rng(0), Locator(layered.points, layered.cells), layered.info.dim
    top = layered.points[:, -1].max()
    under = np.column_stack([random.uniform(0, 0.6 * RADIUS, (300, dim - 1)), np.full(300, top)])
    heights = np.tile([2e-5, 1e-3, 0.1], 100)
    points = under + heights[:, None] * np.eye(dim)[-1]
    cells, weights, misses = locator.nearest(points)
    assert np.abs(places(layered, cells, weights) - under).max() < 1e-6
    assert misses == pytest.approx(heights, rel=1e-3)
    assert (locator.find_all(points)[2] == (heights < 1e-4)).all()
    assert [locator.find(point) is not None for point in points[:3]] == [True, False, False]


def test_a_point_is_found_in_a_strongly_curved_cell_whose_map_has_a_second_root():
    x = [2.179, 7.997, -0.767, -0.417, -0.642, 3.786, 2.513, 0.881, 0.654, 5.07]
    y = [-3.945, -2.387, 1.523, -0.983, 0.225, -1.939, -1.721, -2.464, -1.264, -3.48]
    z = [-0.291, 5.025, -0.62, 7.315, 3.352, 6.228, 3.021, 3.512, -0.456, 2.531]
    nodes = np.column_stack([x, y, z])
    _, weights, misses = Locator(nodes, np.arange(10)[None]).nearest(np.zeros((1, 3)))
    assert misses == 0
    assert weights @ nodes == pytest.approx(np.zeros((1, 3)), abs=1e-9)
