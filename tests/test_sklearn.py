import pickle

import numpy as np
import pandas as pd
import pytest
from oracles import SQUARE, blob
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from femkde import Domain, estimate
from femkde.sklearn import DiffusionDensity


def test_a_search_in_a_pipeline_picks_the_bandwidth_near_the_normal_rule():
    pipeline = make_pipeline(FunctionTransformer(np.fliplr), DiffusionDensity(Domain(SQUARE), mesh_size=0.015))
    search = GridSearchCV(pipeline, {"diffusiondensity__bandwidth": [0.017, 0.06, 0.5]}, cv=3).fit(blob(300))
    assert search.best_params_ == {"diffusiondensity__bandwidth": 0.06}
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


def test_clones_and_pickles_score_as_the_estimate_does():
    points = blob(100)
    model = pickle.loads(pickle.dumps(clone(DiffusionDensity(Domain(SQUARE), bandwidth=0.1)).fit(points)))
    np.testing.assert_allclose(model.score_samples(points), estimate(points, SQUARE, bandwidth=0.1).logpdf(points))
    assert (model.sample(5, 0) == model.sample(5, 0)).all()


def test_sample_weight_weighs_the_points():
    model = DiffusionDensity(SQUARE, bandwidth=0.05).fit([(0.25, 0.5), (0.75, 0.5)], sample_weight=[3, 1])
    assert np.exp(-np.diff(model.score_samples([(0.25, 0.5), (0.75, 0.5)]))) == pytest.approx(3, rel=0.02)


def test_columns_in_another_order_are_refused():
    frame = pd.DataFrame({"a": [0.2, 0.4], "b": [0.6, 0.7]})
    with pytest.raises(ValueError, match="same order"):
        DiffusionDensity(SQUARE, bandwidth=0.1).fit(frame).score_samples(frame[["b", "a"]])
