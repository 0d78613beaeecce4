"""Print the time of a rate, a risk and a mean over that of the default density of the same points."""

from __future__ import annotations

import warnings

import numpy as np
import shapely
from scenarios import SCENARIOS
from speed import seconds
from tables import header, row

import femkde

SCENARIO = SCENARIOS["coast-towns"]
SIZES = (1_000, 20_000, 300_000)
DISTRICTS = 2_000


def patches(xy: np.ndarray) -> np.ndarray:
    """Return a chance between 0.1 and 0.5, which changes over a tenth of the coast."""
    return 0.3 + 0.2 * np.sin(9 * xy[:, 0]) * np.sin(7 * xy[:, 1])


def districts_of(homes: np.ndarray) -> tuple[list[shapely.Geometry], np.ndarray]:
    """Return districts that are small where the homes are dense, and the number of homes in each."""
    seeds = SCENARIO.sample(DISTRICTS, seed=1)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=SCENARIO.domain))
    _, district = shapely.STRtree(cells).query(shapely.points(homes), "intersects")
    return list(shapely.intersection(cells, SCENARIO.domain)), np.bincount(district, minlength=len(cells))


def measure(size: int, districts: list[shapely.Geometry], people: np.ndarray) -> None:
    """Print the row for so many points."""
    rng = np.random.default_rng(0)
    domain = SCENARIO.domain
    xy = SCENARIO.sample(size, seed=0)
    is_case = rng.random(size) < patches(xy)
    candidates = SCENARIO.sample(4 * size, seed=3)
    events = candidates[rng.random(len(candidates)) < patches(candidates)][:size]

    def rate() -> femkde.Rate:
        return femkde.estimate_rate(events, districts, domain, population_column=people)

    def risk() -> femkde.RelativeRisk:
        return femkde.relative_risk(xy[is_case], xy[~is_case], domain)

    def mean() -> femkde.Mean:
        return femkde.estimate_mean(xy, domain, values=is_case)

    density, of_events = (seconds(lambda points=points: femkde.estimate(points, domain)) for points in (xy, events))
    rates = [seconds(work) / of_events for work in (rate, lambda: rate().clusters())]
    risks = [seconds(work) / density for work in (risk, lambda: risk().clusters())]
    risks.append(seconds(lambda: risk().p_value((0, 0)), repeats=1) / density)
    means = [seconds(work) / density for work in (mean, lambda: mean().standard_error((0, 0)))]
    row(f"{size:,}", density, *rates, *risks, *means)


if __name__ == "__main__":
    warnings.simplefilter("ignore", femkde.FemkdeWarning)
    names = ["Rate", "With clusters", "Risk", "With clusters", "With p-values", "Mean", "With standard error"]
    header("Points", "Density (s)", *names)
    population = districts_of(SCENARIO.sample(500_000, seed=2))
    for count in SIZES:
        measure(count, *population)
