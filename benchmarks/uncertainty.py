"""Print how well the default's regions hold new points, and how near its standard error is to the true spread."""

from __future__ import annotations

import numpy as np
import shapely
from more_scenarios import MORE_SCENARIOS
from scenarios import SCENARIOS
from tables import header, row

import femkde

LEVELS = np.array([0.5, 0.95, 0.99])
PLACES = {  # a peak, a slope, and where there is one a boundary
    "square-normal": [(0.5, 0.5), (0.62, 0.5)],
    "coast-towns": [(-0.4, 0.2), (0.6, -0.2)],
    "ellipse-slope": [(1.99, 0), (1, 0), (1, 0.42)],
    "two-rooms": [(0.985, 0.7), (0.8, 0.5), (1.99, 0.01)],
}


def regions(heavy: bool, n: int, seed: int) -> list[np.ndarray]:
    """The shares of new points in the regions, and their areas over the true ones."""
    rng = np.random.default_rng(seed)
    xy = rng.normal(size=(n + 100_000, 2)) / (np.sqrt(rng.chisquare(3, (n + 100_000, 1)) / 3) if heavy else 1)
    density, radii = femkde.estimate(xy[:n]), 3 * ((1 - LEVELS) ** (-2 / 3) - 1) if heavy else -2 * np.log(1 - LEVELS)
    shapes = np.array([density.region(level) for level in LEVELS])
    shapely.prepare(shapes)
    return [100 * shapely.contains_xy(shapes[:, None], *xy[n:].T).mean(axis=1), shapely.area(shapes) / (np.pi * radii)]


if __name__ == "__main__":
    header("Density", "N", *(f"{kind} {level:.0%}" for kind in ("Held by", "Area of") for level in LEVELS))
    for name in ("Gaussian", "Student, 3 degrees"):
        for size in (500, 5000):
            row(name, size, *np.mean([regions(name != "Gaussian", size, seed) for seed in range(8)], axis=0).ravel())
    header("Scenario", "Standard error over the true spread, at each place")
    for name, places in PLACES.items():
        scenario = (SCENARIOS | MORE_SCENARIOS)[name]
        fits = [femkde.estimate(scenario.sample(1000, seed), scenario.domain) for seed in range(60)]
        claimed = np.mean([fit.standard_error(places) for fit in fits[:4]], axis=0)
        row(name, ", ".join(f"{r:.2f}" for r in claimed / np.std([fit.pdf(places) for fit in fits], axis=0, ddof=1)))
