"""A scikit-learn estimator."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

import femkde
from femkde.base.aliases import Bandwidth, Covariate, CrsLike, Length, PointsLike, ShapesLike, Values
from femkde.base.arrays import Array, Seed
from femkde.errors import InputError, without_options
from femkde.request import OPTIONS

try:
    from sklearn.base import BaseEstimator, DensityMixin
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError("femkde.sklearn needs scikit-learn. Install it with: pip install 'femkde[sklearn]'") from error

LEAST_DENSITY = 1e-12  # of the uniform one: below what the solver resolves


class DiffusionDensity(DensityMixin, BaseEstimator):
    """`femkde.estimate` with the same parameters. After `fit`, `density_` is the `Density`.

    >>> DiffusionDensity(bandwidth=1).fit([(0, 0)]).score_samples([(0, 0)]).round(1)  # minus log(2 pi)
    array([-1.8])
    """

    def __init__(
        self,
        domain: ShapesLike | None = None,
        *,
        bandwidth: Bandwidth = "auto",
        adjust: float = 1.0,
        method: str = "auto",
        alpha: float = 0.5,
        pilot: Covariate | None = None,
        outside: str = "warn",
        mesh_size: Length | None = None,
        crs: CrsLike | None = None,
        exclude: ShapesLike | None = None,
        barriers: ShapesLike | None = None,
        friction: Covariate | None = None,
        pilot_counts: bool = False,
        max_distance: Length | None = None,
    ) -> None:
        self.domain = domain
        self.bandwidth = bandwidth
        self.adjust = adjust
        self.method = method
        self.alpha = alpha
        self.pilot = pilot
        self.outside = outside
        self.mesh_size = mesh_size
        self.crs = crs
        self.exclude = exclude
        self.barriers = barriers
        self.friction = friction
        self.pilot_counts = pilot_counts
        self.max_distance = max_distance

    def fit(self, X: PointsLike, y: object = None, sample_weight: Values | None = None) -> Self:
        """Estimate the density of the points X (n, 2), or (n, 3) on a surface."""
        parameters = self.get_params(deep=False)
        with without_options(*(name for name in OPTIONS if name not in parameters)):
            self.density_ = femkde.estimate(X, weights=sample_weight, **parameters)
        self.bandwidth_ = self.density_.bandwidth
        self.n_features_in_ = 3 if "moved" in self.density_.summary()["read"] else 2  # only points with a z are moved
        self.__dict__.pop("feature_names_in_", None)
        names = _names_of(X)
        if names is not None:
            self.feature_names_in_ = np.array(names, object)
        return self

    def score_samples(self, X: PointsLike) -> Array:
        """Return the log density (n,), which is minus infinity outside the domain."""
        check_is_fitted(self)
        return self.density_.logpdf(self._as_fitted(X))

    def _as_fitted(self, X: Any) -> Any:
        """Return the points under the names of the frame that was fitted, which need not have x first."""
        if not hasattr(self, "feature_names_in_"):
            return X
        names, fitted = _names_of(X), list(self.feature_names_in_)
        if names is not None and names != fitted:
            raise InputError(
                f"The feature names should match those that were passed during fit: the columns are {names}, and were "
                f"{fitted}. Give the same columns in the same order."
            )
        if names is None and np.ndim(X) == 2 and np.shape(X)[1] == len(fitted):
            return dict(zip(fitted, np.asarray(X).T, strict=True))
        return X

    def score(self, X: PointsLike, y: object = None) -> float:
        """Return the total log density. A point where there is none has a finite cost, so that searches can rank."""
        scores = self.score_samples(X)
        least = np.log(LEAST_DENSITY / self.density_.domain.area)
        return float(np.maximum(scores, least).sum())

    def sample(self, n_samples: int = 1, random_state: Seed | np.random.RandomState = None) -> Array:
        """Draw random points, with as many coordinates as those that were fitted."""
        check_is_fitted(self)
        seed = random_state.randint(2**31) if isinstance(random_state, np.random.RandomState) else random_state
        return self.density_.sample(n_samples, seed)[:, : self.n_features_in_]


def _names_of(X: Any) -> list[str] | None:
    """Return the names of a frame's columns, or None if the points have no such names."""
    names = list(getattr(X, "columns", []))
    return names if names and all(isinstance(name, str) for name in names) else None
