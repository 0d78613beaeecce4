"""Print how often clusters are found where there are none, and where one is planted.

python benchmarks/clusters.py false     # with no true effect
python benchmarks/clusters.py power     # beside spatstat's scan.test, which needs Rscript

People live on a grid of 20 by 20 districts, most of them in three towns.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import shapely
from tables import header, row

import femkde

Field = Callable[[np.ndarray], np.ndarray]
Trial = tuple[np.ndarray, np.ndarray]  # cases and controls

NULL_TRIALS, POWER_TRIALS = 200, 100
PEER_REDRAWS = 199
CASES, CONTROLS = 300, 900
ACROSS = 20
CORNERS = np.indices((ACROSS, ACROSS)).reshape(2, -1).T / ACROSS
DISTRICTS = shapely.box(*CORNERS.T, *(CORNERS + 1 / ACROSS).T)
CENTRES = CORNERS + 0.5 / ACROSS
TOWNS = np.array([(0.25, 0.3), (0.7, 0.75), (0.8, 0.2)])
PEOPLE = np.round(100 + 400 * np.exp(-0.5 * ((CENTRES[:, None] - TOWNS) ** 2).sum(axis=2) / 0.1**2).sum(axis=1))

SQUARE = shapely.box(0, 0, 1, 1)
ALONG = np.linspace(0, 1, 200)
RIVER = shapely.LineString(np.column_stack([ALONG, 0.5 + 0.25 * np.sin(3 * np.pi * ALONG)]))
# Nine ridges make the square into one valley that runs to and fro.
RIDGES = [shapely.box(k % 2 * 0.2 - 0.1, k / 10 - 0.002, k % 2 * 0.2 + 0.9, k / 10 + 0.002) for k in range(1, 10)]
WALLED = SQUARE.difference(shapely.union_all(RIDGES))
PLANTED = {  # the domain, the area of raised risk, and the factors there
    "A disc": (SQUARE, shapely.Point(0.45, 0.55).buffer(0.13), (2.5, 3.5)),
    "A winding valley in open country": (SQUARE, RIVER.buffer(0.04), (2.0, 3.0)),
    "A stretch of a winding valley between ridges": (WALLED, shapely.box(0.1, 0.4, 0.9, 0.5), (2.0, 3.0)),
}


def draw(rng: np.random.Generator, count: int, domain: shapely.Geometry, risk: Field | None = None) -> np.ndarray:
    """Draw the homes of people in the domain, each with a chance in proportion to the risk."""
    xy = CORNERS[rng.choice(len(PEOPLE), 8 * count, p=PEOPLE / PEOPLE.sum())] + rng.random((8 * count, 2)) / ACROSS
    chances = shapely.contains_xy(domain, *xy.T) * (1.0 if risk is None else risk(xy))
    return xy[rng.random(len(xy)) * chances.max() < chances][:count]


def rate_of(cases: np.ndarray, domain: femkde.Domain, **options: object) -> femkde.Rate:
    """Estimate the rate among the districts' people."""
    return femkde.estimate_rate(cases, list(DISTRICTS), domain, population_column=PEOPLE, **options)


def false_clusters() -> None:
    """Print the share of maps with no true effect that have a cluster."""
    domain = femkde.Domain(SQUARE)
    at_centres = np.column_stack([CENTRES, PEOPLE])

    def by_district(rng: np.random.Generator, count: int) -> np.ndarray:
        return CENTRES[rng.choice(len(PEOPLE), count, p=PEOPLE / PEOPLE.sum())]

    estimators = {
        "Risk": lambda rng, copies: femkde.relative_risk(
            copies(draw(rng, CASES, SQUARE)), copies(draw(rng, CONTROLS, SQUARE)), domain
        ),
        "Rate, people in districts": lambda rng, copies: rate_of(copies(draw(rng, CASES, SQUARE)), domain),
        "Rate, people at the districts' centres": lambda rng, copies: femkde.estimate_rate(
            copies(draw(rng, CASES, SQUARE)), at_centres, domain
        ),
        "Rate, cases counted by district": lambda rng, copies: rate_of(copies(by_district(rng, 10 * CASES)), domain),
        "Risk, both counted by district": lambda rng, copies: femkde.relative_risk(
            copies(by_district(rng, 10 * CASES)), copies(by_district(rng, 10 * CONTROLS)), domain
        ),
    }
    listings = {
        "once": lambda xy: xy,
        "3 times": lambda xy: np.repeat(xy, 3, axis=0),
        "1 to 7 times": lambda xy: np.repeat(xy, np.random.default_rng(len(xy)).integers(1, 8, len(xy)), axis=0),
    }
    header("No true effect", "Each row listed", "A high cluster", "A low cluster", "Any on the map")
    for name, estimator in estimators.items():
        for number, (listing, copies) in enumerate(listings.items()):
            results = (estimator(np.random.default_rng([number, seed]), copies) for seed in range(NULL_TRIALS))
            row(name, listing, *(f"{share:.1%}" for share in np.mean(list(map(findings, results)), axis=0)))


def findings(result: femkde.Rate | femkde.RelativeRisk) -> list[bool]:
    """Return whether there is a high cluster, a low one, and one at the level that the maps use."""
    on_map = result.clusters(0.025, "high") + result.clusters(0.025, "low")
    return [bool(result.clusters()), bool(result.clusters(side="low")), bool(on_map)]


def power() -> None:
    """Print the share of maps on which a planted cluster is found, and how well the outline then fits it."""
    header("Planted", "Risk there", "Of a", "femkde", "scan.test", "Share outlined", "Share of the outline in it")
    for name, (outline, planted, factors) in PLANTED.items():
        domain = femkde.Domain(outline)
        for kind, n_controls in {"rate": 0, "risk": CONTROLS}.items():
            by_chance = scan_statistics(outline, trials_of(outline, planted, 1.0, n_controls, PEER_REDRAWS))
            for factor in factors:
                trials = trials_of(outline, planted, factor, n_controls, POWER_TRIALS)
                found = np.array([clusters_in(domain, *trial) for trial in trials])
                found = found[~shapely.is_empty(found)]
                shared = shapely.area(shapely.intersection(found, planted))
                fits = np.mean(shared / planted.intersection(outline).area), np.mean(shared / shapely.area(found))

                as_high = (by_chance >= scan_statistics(outline, trials)[:, None]).sum(axis=1)
                peer = np.mean((1 + as_high) / (1 + PEER_REDRAWS) <= 0.05)
                row(name, factor, kind, *(f"{share:.0%}" for share in (len(found) / POWER_TRIALS, peer, *fits)))


def trials_of(
    outline: shapely.Geometry, planted: shapely.Geometry, factor: float, n_controls: int, count: int
) -> list[Trial]:
    """Draw sets of cases, whose risk is raised by the factor in the planted area, and of controls."""
    rng = np.random.default_rng([n_controls, round(10 * factor)])

    def risk(xy: np.ndarray) -> np.ndarray:
        return np.where(shapely.contains_xy(planted, *xy.T), factor, 1.0)

    return [(draw(rng, CASES, outline, risk), draw(rng, CONTROLS, outline)[:n_controls]) for _ in range(count)]


def clusters_in(domain: femkde.Domain, cases: np.ndarray, controls: np.ndarray) -> shapely.Geometry:
    """Return all the high clusters of a risk or, without controls, of a rate."""
    result = femkde.relative_risk(cases, controls, domain) if len(controls) else rate_of(cases, domain)
    return shapely.union_all([cluster.shape for cluster in result.clusters()])


def scan_statistics(outline: shapely.Polygon, trials: list[Trial]) -> np.ndarray:
    """Return the statistic of spatstat's test for each trial.

    The test itself redraws each trial, which takes a hundred times as long. Here all share one set of redraws.
    """
    tables = {
        "outline": ("x,y", shapely.get_coordinates(shapely.orient_polygons(outline).exterior)[:-1]),
        "people": ("count", PEOPLE),
        "points": (
            "trial,case,x,y",
            [(k, 1 - group, *xy) for k, trial in enumerate(trials) for group in (0, 1) for xy in trial[group]],
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (columns, numbers) in tables.items():
            np.savetxt(Path(folder, f"{name}.csv"), numbers, "%.12g", ",", header=columns, comments="")
        script = Path(__file__).with_name("scan_test.R")
        printed = subprocess.run(["Rscript", script, folder], check=True, stdout=subprocess.PIPE, text=True).stdout
    return np.array(printed.split(), float)


if __name__ == "__main__":
    warnings.simplefilter("ignore", femkde.FemkdeWarning)
    if sys.argv[1] == "false":
        false_clusters()
    else:
        power()
