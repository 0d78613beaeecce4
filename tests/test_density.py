import pickle

import numpy as np
import pytest
import shapely
from oracles import SQUARE, blob, cosine_series, distance, pixels

from femkde import FemkdeWarning, estimate


def test_pdf_is_the_nodal_value_at_nodes_and_zero_outside(density):
    np.testing.assert_allclose(density.pdf(density.nodes), density.values, atol=1e-9)
    assert density.pdf([(0.5, 0.5), (1.005, 0.2), (9, 9)]).tolist() == [0, 0, 0]
    assert density.logpdf((0.5, 0.5)) == -np.inf


def test_pdf_keeps_the_shape_of_its_input(density):
    assert density.pdf(np.full((3, 4, 2), 0.1)).shape == (3, 4)
    assert density.pdf(np.empty((0, 2))).shape == (0,)
    assert density.pdf(shapely.Point(0.1, 0.1)) == density.pdf((0.1, 0.1)) > 0
    assert np.isnan(density.pdf([(np.nan, 0.1), (0.1, 0.1)])).tolist() == [True, False]


@pytest.mark.parametrize("bandwidth", [(0.2, 0.2), (0.1, 0.25)])
def test_at_gives_the_series_at_the_new_bandwidth(bandwidth):
    points, at = blob(200), pixels(SQUARE.bounds)
    later = estimate(points, SQUARE, bandwidth=0.05).at(bandwidth)
    assert later.bandwidth == pytest.approx(bandwidth)
    assert distance(later.pdf(at), cosine_series(points, at, (1, 1), bandwidth)) < 0.005


def test_at_its_own_bandwidth_is_the_same_and_far_below_it_warns(density):
    assert distance(density.at(density.bandwidth).values, density.values) < 1e-6
    with pytest.warns(FemkdeWarning, match="too coarse"):
        density.at(0.001)


def test_a_pickle_gives_the_same_answers(density):
    at = pixels(SQUARE.bounds, 9)
    assert (pickle.loads(pickle.dumps(density)).pdf(at) == density.pdf(at)).all()


def test_repr_names_the_points_and_the_bandwidth():
    assert repr(estimate(blob(1200), SQUARE, bandwidth=0.25)).startswith(
        "<Density of 1,200 points: heat, bandwidth 0.25,"
    )
