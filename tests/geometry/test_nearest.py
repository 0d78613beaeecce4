"""The nearest face of a surface, against a search of every triangle."""

import numpy as np
import pytest

from femkde.geometry.nearest import NearestFaces


@pytest.mark.parametrize("seed", range(3))
def test_no_place_of_any_triangle_is_nearer_than_the_one_found(seed):
    rng = np.random.default_rng(seed)
    sizes = 10 ** rng.uniform(-2.5, -0.3, (600, 1, 1))  # so uneven that they need several trees
    corners = rng.random((600, 1, 3)) + sizes * rng.normal(size=(600, 3, 3))
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2
    points = rng.uniform(-0.3, 1.3, (60, 3))
    found = NearestFaces(corners.reshape(-1, 3), np.arange(1800).reshape(-1, 3), areas).nearest(points)

    weights = np.column_stack([1 - found.u - found.v, found.u, found.v])
    places = np.einsum("kc,kcd->kd", weights, corners[found.cell])
    assert weights.min() > -1e-12
    assert found.gap == pytest.approx(np.linalg.norm(places - points, axis=1))

    grid = np.array([(a, b, 12 - a - b) for a in range(13) for b in range(13 - a)]) / 12
    everywhere = (grid @ corners).reshape(-1, 3)
    nearest_on_grid = [np.linalg.norm(everywhere - point, axis=1).min() for point in points]
    assert (found.gap <= np.add(nearest_on_grid, 1e-12)).all()
