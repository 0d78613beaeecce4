"""`estimate_1d`: the paper's estimators on an interval, a half line or the whole line."""

from __future__ import annotations

from collections.abc import Callable

from femkde.base.aliases import Bounds, Values
from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.model.cautions import warn_of_idle_alpha
from femkde.model.line import fit_line
from femkde.model.settings import checked_settings
from femkde.problem.bounds import gather_within, parse_bounds
from femkde.request import estimator, request_for
from femkde.results.line import Density1D


@estimator()
def estimate_1d(
    samples: Values,
    bounds: Bounds | None = None,
    *,
    bandwidth: float | str = "isj",
    method: str = "heat",
    alpha: float = 1.0,
    pilot: Callable[[Array], Values] | None = None,
    weights: Values | None = None,
    outside: str = "warn",
) -> Density1D:
    """Estimate the density of samples (n,) between `bounds` (low, high), either of which may be None.

    `bandwidth` is "isj" or the kernel's standard deviation. `method` is "heat", the sum of reflected Gaussians, or
    "diffusion" with a = p**`alpha`, whose time "isj" takes from the paper's Algorithm 2. `pilot` is a function p(x)
    in place of the estimated one. `weights` and `outside` are as in `estimate`.

    >>> round(float(femkde.estimate_1d([0.0], (0, None), bandwidth=1).cdf(1)), 2)  # half a normal
    0.68
    """
    if pilot is not None and not callable(pilot):
        raise InputError("On a line the pilot must be a function that takes values and returns one number for each.")
    request = request_for({"bandwidth": bandwidth, "method": method, "alpha": alpha, "outside": outside})
    settings = checked_settings(request, None, pilot)
    is_a_pair = settings.kernel is not None and settings.kernel.metric.ratio != 1
    if settings.rule in ("auto", "cv") or is_a_pair:
        raise InputError(f"On a line the bandwidth is 'isj' or one positive number, not {bandwidth!r}.")
    if alpha != 1 and not settings.diffusion:
        warn_of_idle_alpha()

    limits = parse_bounds(bounds, 1)
    data, box, extent = gather_within(samples, weights, limits, outside, automatic=settings.rule == "isj")
    nodes, values, width = fit_line(data, box, limits, extent, settings)
    return Density1D(nodes, values, width, data.n_points, data.n_outside)
