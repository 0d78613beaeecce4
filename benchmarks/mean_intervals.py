"""Print how often the 95% interval of a local mean holds the expected estimate, and how often it holds the truth.

The points stay where they are, and their values are drawn again in each trial. The expected estimate is the mean over
the trials. The shares are over all the trials and over 100 places.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from tables import header, row

import femkde

TRIALS, POINTS = 100, 800
DOMAIN = femkde.Domain.rectangle(0, 0, 1, 1)
PLACES = (np.indices((10, 10)).reshape(2, -1).T + 0.5) / 10
XY = np.random.default_rng(0).beta(1.3, 1.6, (POINTS, 2))
WEIGHTS = np.random.default_rng(1).lognormal(0, 0.7, POINTS)

Field = Callable[[np.ndarray], np.ndarray]
Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]  # gives values around their true means


def hills(xy: np.ndarray) -> np.ndarray:
    """Return means between 0.1 and 0.9."""
    return 0.5 + 0.4 * np.sin(5 * xy[:, 0]) * np.cos(4 * xy[:, 1])


def flat(xy: np.ndarray) -> np.ndarray:
    """Return the same mean everywhere."""
    return np.full(len(xy), 0.5)


def normal(rng: np.random.Generator, means: np.ndarray) -> np.ndarray:
    """Add the same noise everywhere."""
    return rng.normal(means, 0.3)


CASES: dict[str, tuple[Field, Draw, dict[str, Any]]] = {
    "Hills, normal noise": (hills, normal, {}),
    "Noise that grows to the east": (hills, lambda rng, means: rng.normal(means, 0.05 + 0.6 * XY[:, 0]), {}),
    "Skewed values": (hills, lambda rng, means: rng.gamma(2, means / 2), {}),
    "Values of 0 and 1": (hills, lambda rng, means: rng.random(POINTS) < means, {}),
    "Uneven weights": (hills, normal, {"weights": WEIGHTS}),
    "No pattern": (flat, normal, {}),
}


def shares_held(truth: Field, draw: Draw, options: dict[str, Any]) -> list[str]:
    """Return how often the intervals hold the expected estimate, and the truth."""
    estimates, errors = np.empty((2, TRIALS, len(PLACES)))
    for trial in range(TRIALS):
        values = draw(np.random.default_rng([2, trial]), truth(XY))
        mean = femkde.estimate_mean(XY, DOMAIN, values=values, **options)
        estimates[trial], errors[trial] = mean.value(PLACES), mean.standard_error(PLACES)
    targets = estimates.mean(axis=0), truth(PLACES)
    return [f"{np.mean(np.abs(estimates - target) <= 1.96 * errors):.1%}" for target in targets]


if __name__ == "__main__":
    header("Values", "Automatic: the expected estimate", "The truth", "Bandwidth 0.07: the expected", "The truth")
    for name, (field, drawn, given) in CASES.items():
        row(name, *shares_held(field, drawn, given), *shares_held(field, drawn, given | {"bandwidth": 0.07}))
