"""Density estimation inside any region, flat or curved, or along a network, by finite-element diffusion."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from femkde.errors import FemkdeWarning, InputError

if TYPE_CHECKING:
    from femkde.analysis.clusters import Cluster
    from femkde.domain import Domain
    from femkde.estimator import estimate
    from femkde.groups import estimate_groups
    from femkde.isj import isj_bandwidth
    from femkde.line import estimate_1d
    from femkde.mean import estimate_mean
    from femkde.network import estimate_on_network
    from femkde.rate import estimate_rate
    from femkde.results.density import Density, read
    from femkde.results.groups import Groups
    from femkde.results.line import Density1D
    from femkde.results.mean import Mean
    from femkde.results.rate import Rate
    from femkde.results.risk import RelativeRisk
    from femkde.results.series import Series
    from femkde.results.series_groups import SeriesGroups
    from femkde.risk import relative_risk
    from femkde.temporal import estimate_over_time

__version__ = "0.3.0"
__all__ = [
    "Cluster",
    "Density",
    "Density1D",
    "Domain",
    "FemkdeWarning",
    "Groups",
    "InputError",
    "Mean",
    "Rate",
    "RelativeRisk",
    "Series",
    "SeriesGroups",
    "estimate",
    "estimate_1d",
    "estimate_groups",
    "estimate_mean",
    "estimate_on_network",
    "estimate_over_time",
    "estimate_rate",
    "isj_bandwidth",
    "read",
    "relative_risk",
]

# Names load on first use, so that `femkde --help` starts without the numerical libraries.
_HOMES = {
    "Density": "results.density",
    "read": "results.density",
    "Domain": "domain",
    "estimate": "estimator",
    "Groups": "results.groups",
    "estimate_groups": "groups",
    "isj_bandwidth": "isj",
    "Density1D": "results.line",
    "estimate_1d": "line",
    "RelativeRisk": "results.risk",
    "relative_risk": "risk",
    "Rate": "results.rate",
    "estimate_rate": "rate",
    "Mean": "results.mean",
    "estimate_mean": "mean",
    "Cluster": "analysis.clusters",
    "Series": "results.series",
    "SeriesGroups": "results.series_groups",
    "estimate_on_network": "network",
    "estimate_over_time": "temporal",
}


def __getattr__(name: str) -> Any:
    if name == "sklearn":
        return importlib.import_module("femkde.sklearn")
    if name not in _HOMES:
        raise AttributeError(f"module 'femkde' has no attribute {name!r}")
    return getattr(importlib.import_module(f"femkde.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
