"""A scikit-learn estimator."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

import femkde
from femkde.base.arrays import Array
from femkde.errors import InputError, lacking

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
        domain: Any = None,
        *,
        bandwidth: Any = "auto",
        adjust: float = 1.0,
        method: str = "auto",
        alpha: float = 0.5,
        pilot: Any = None,
        outside: str = "warn",
        mesh_size: Any = None,
        crs: Any = None,
        exclude: Any = None,
        barriers: Any = None,
        friction: Any = None,
        pilot_counts: bool = False,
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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate the density of the points X (n, 2)."""
        with lacking(x="Give X just two columns, x then y.", points_crs="Give the points in the outline's system."):
            self.density_ = femkde.estimate(X, weights=sample_weight, **self.get_params(deep=False))
        self.bandwidth_ = self.density_.bandwidth
        self.n_features_in_ = 2
        self.__dict__.pop("feature_names_in_", None)
        if (names := _names_of(X)) is not None:
            self.feature_names_in_ = np.array(names, object)
        return self

    def score_samples(self, X: Any) -> Array:
        """(n,) log density, which is minus infinity outside the domain."""
        check_is_fitted(self)
        names, fitted = _names_of(X), getattr(self, "feature_names_in_", None)
        if names is not None and fitted is not None and names != list(fitted):
            raise InputError(
                f"The feature names should match those that were passed during fit: the columns are {names}, and were "
                f"{list(fitted)}. Give the same columns in the same order."
            )
        # An array has its columns in the order of the fitted frame, which need not have x first.
        if names is None and fitted is not None and np.ndim(X) == 2 and np.shape(X)[1] == len(fitted):
            X = dict(zip(fitted, np.asarray(X).T, strict=True))
        return self.density_.logpdf(X)

    def score(self, X: Any, y: Any = None) -> float:
        """The total log density. A point where there is none costs much but not everything, so searches can rank."""
        return float(np.maximum(self.score_samples(X), np.log(LEAST_DENSITY / self.density_.domain.area)).sum())

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Array:
        """(n_samples, 2) random points."""
        check_is_fitted(self)
        seed = random_state.randint(2**31) if isinstance(random_state, np.random.RandomState) else random_state
        return self.density_.sample(n_samples, seed)


def _names_of(X: Any) -> list[str] | None:
    names = list(getattr(X, "columns", []))
    return names if names and all(isinstance(name, str) for name in names) else None
