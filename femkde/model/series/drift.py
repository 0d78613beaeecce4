"""A trend for each bin of time, for a smooth cluster that moves.

Such a cluster is at each place only briefly, so the pooled map adds noise and no detail. A smooth log density that is
fitted near each time has about half the error. Held-out events decide how much of it is blended in.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from femkde.base.arrays import TINY, Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import step
from femkde.fem.assembly import plane_space
from femkde.geometry.metric import ROUND
from femkde.model.fit import Fit
from femkde.model.series.bins import Bins
from femkde.model.trend import Fitter, Spline, choose_trend

# These were chosen on moving clusters.
FIRST_DURATION = 1 / 32  # of the kernel in time, as a share of the length, at which the blur is measured
TARGET_BLUR = 0.02  # nats between the trend and the one at twice its duration
BLUR_POWER = 0.3  # the blur grows as about the third or fourth power of the duration, and this undoes that
DURATION_FACTORS = 0.3, 2.5  # the least and the most, as the blur is measured at only three times
MOST_RETIMINGS, FAR_TOO_LONG = 3, 0.6  # below that factor the trend was chosen on a blur, and is chosen again
SHARPENING = 1 / 3  # the power of the ratio to the trend at twice the duration, which cancels the leading bias
SHARPENING_AT_AN_END = 0.7  # there the bias is a lag, which only doubles with the duration and so needs a higher power
CEILING_SLACK = 3  # times the most that the pooled map allows a frame, which leaves room for the noise of that map

JUDGED_BINS = 6  # they cover the series evenly, and each costs a fit of the trend
DOUBT = 0.15  # the standard deviation of the trend's weight about 1, before any event is seen
LEAST_WEIGHT = 0.1  # a smaller one is not worth a fit in every bin


@dataclass(frozen=True)
class Drift:
    """Fits trends to `loads` (n, slots) of independent events, whose map over all times is `pooled` (n,)."""

    fitter: Fitter
    penalties: tuple[Spline, ...]  # the chosen spline of each order, from the highest down
    mass: Array
    loads: sparse.csr_array
    pooled: Array
    bins: Bins
    duration: float

    @classmethod
    @step("fitting the frames' trend")
    def of(cls, fit: Fit, pooled: Array, loads: sparse.csr_array, bins: Bins) -> Drift:
        """Choose the trend at the middle of the events, and the duration at which its blur is `TARGET_BLUR`."""
        quartiles, duration = _quartiles(loads, bins), FIRST_DURATION
        for _ in range(MOST_RETIMINGS):
            load, count, _height = _near(loads, bins, quartiles[1], duration)
            trend = choose_trend(fit.mesh, plane_space(fit.mesh, ROUND), ROUND, load, count)
            fitter = trend.fitter(fit.mesh, fit.space)
            drift = cls(fitter, trend.splines[::-1], fit.space.mass, loads, pooled, bins, duration)

            blur = float(np.mean(list(ordered_map(drift._blur, quartiles))))
            factor = (TARGET_BLUR / max(blur, 1e-9)) ** BLUR_POWER
            duration *= float(np.clip(factor, *DURATION_FACTORS))
            if factor > FAR_TOO_LONG:
                break
        return replace(drift, duration=duration)

    def density(self, position: float) -> Array:
        """Return the trend (n,) at a position, without the blur of its movement, or at an end most of its lag."""
        load, count, greatest_weight = _near(self.loads, self.bins, position, self.duration)
        power = SHARPENING
        if not self.bins.cyclic:
            from_an_end = min(position, 1 - position) / self.duration
            power = float(np.interp(from_an_end, (0, 1), (SHARPENING_AT_AN_END, SHARPENING)))
        narrow, wide = self._narrow_and_wide(position)
        sharpening = power * (narrow.coefficients - wide.coefficients)
        # The other orders have about the same blur, so they are fitted only once, and start from the first.
        others = [
            self.fitter.refit(load, count, replace(penalty, coefficients=narrow.coefficients))
            for penalty in self.penalties[1:]
        ]
        sharpened = [replace(spline, coefficients=spline.coefficients + sharpening) for spline in (narrow, *others)]
        values = self.fitter.values(sharpened, load)
        # No frame can hold more at a place than all of them do, so the trend does not reach behind a wall.
        values = np.minimum(values / (self.mass @ values), CEILING_SLACK * greatest_weight * self.pooled)
        return values / (self.mass @ values)

    def _blur(self, position: float) -> float:
        """Return the Kullback-Leibler divergence between the trend and the one at twice its duration."""
        load, _, _ = _near(self.loads, self.bins, position, self.duration)
        narrow, wide = (self.fitter.values([spline], load) + TINY for spline in self._narrow_and_wide(position))
        return float(self.fitter.mass @ (narrow * np.log(narrow / wide)))

    def _narrow_and_wide(self, position: float) -> tuple[Spline, Spline]:
        """Return the spline of the highest order as fitted at the duration, and as fitted at twice that."""
        load, count, _ = _near(self.loads, self.bins, position, self.duration)
        wide_load, _, _ = _near(self.loads, self.bins, position, 2 * self.duration)
        # Both fits take the same number of points, so that they differ only by their blur.
        penalty = self.penalties[0]
        wide = self.fitter.refit(wide_load, count, replace(penalty, coefficients=np.zeros_like(penalty.coefficients)))
        return self.fitter.refit(load, count, wide), wide


@step("weighing the frames' trend")
def weight_of_drift(training: Drift, corrected: Array, held_out: Array) -> float:
    """Return the trend's weight in a blend with `corrected` densities (n, bins), by `held_out` loads (n, bins).

    It is the weight with the least squared error. Few events are held out, so it is drawn towards 1.
    """
    shares = np.cumsum(held_out.sum(axis=0)) / held_out.sum()
    judged = np.unique(np.searchsorted(shares, (np.arange(JUDGED_BINS) + 0.5) / JUDGED_BINS))

    def sums_in(number: int) -> Array:
        """Return how far the events side with the trend; how far they would if it were true; and the noise in that."""
        load, own = held_out[:, number], corrected[:, number]
        difference = training.density(training.bins.centres[number]) - own
        expected = (training.mass * own) @ difference
        variance = (training.mass * own) @ (difference - expected) ** 2
        return np.array(
            [load @ (difference - expected), load.sum() * training.mass @ difference**2, load.sum() * variance]
        )

    seen, if_true, noise = sum(ordered_map(sums_in, judged), np.zeros(3))
    trust = (DOUBT * if_true) ** 2 / ((DOUBT * if_true) ** 2 + noise + TINY)
    weight = min(1 + trust * (seen / (if_true + TINY) - 1), 1)
    return float(weight) if weight > LEAST_WEIGHT else 0.0


def _quartiles(loads: sparse.csr_array, bins: Bins) -> list[float]:
    """Return the positions before which a quarter, half and three quarters of the loads (n, slots) lie."""
    totals = loads.sum(axis=0)
    return bins.positions[np.searchsorted(np.cumsum(totals) / totals.sum(), [0.25, 0.5, 0.75])].tolist()


def _near(loads: sparse.csr_array, bins: Bins, position: float, duration: float) -> tuple[Array, float, float]:
    """Return the load (n,) near a position, the events that it is worth, and the kernel's height over its mean."""
    images = [bins.positions + shift for shift in (-1, 0, 1)]
    if not bins.cyclic:
        images = [-bins.positions, bins.positions, 2 - bins.positions]
    weights = sum(np.exp(-0.5 * np.minimum(np.abs(image - position) / duration, 14) ** 2) for image in images)
    totals = loads.sum(axis=0)
    weight = weights @ totals
    return loads @ weights / weight, weight**2 / (weights**2 @ totals), np.max(weights) * totals.sum() / weight
