"""Streets and rivers: errors against exact answers, held-out points against the best heat kernel, and time and memory.

    python benchmarks/networks.py exact | simulated | real POINTS LINES | spatstat | city | clusters

Each prints a table of docs/accuracy.md or docs/performance.md. `real` and `spatstat` need R with spatstat.
"""

from __future__ import annotations

import io
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import shapely
from network_scenarios import draw, evenly, grid, scenarios, spots
from real import folds, log_score
from tables import header, row

import femkde

SEEDS = range(100, 105)  # the constants were chosen on the seeds below 10
CITY_MAPS = {
    "Density, at 100 m": "estimate --bandwidth 100m",
    "Density, automatic": "estimate",
    "Rate, with its clusters": "rate --population-column traffic",
}
EXPORT = """
suppressMessages(library(spatstat)); X <- unmark(get(commandArgs(TRUE)[1]))
write.table(coords(X)[, c("x", "y")], row.names=FALSE, col.names=FALSE); cat("#\n")
write.table(as.psp(as.linnet(X))$ends, row.names=FALSE, col.names=FALSE)
"""
TIMED = """
suppressMessages(library(spatstat)); X <- unmark(chicago)
estimate <- function() suppressWarnings(density(X, as.numeric(bw.lppl(X, distance="path"))))
cat(median(replicate(3, system.time(estimate())[["elapsed"]])))
"""


def gaussian(distance: np.ndarray, h: float) -> np.ndarray:
    return np.exp(-((distance / h) ** 2) / 2) / (h * np.sqrt(2 * np.pi))


def exact() -> None:
    """Compare one point's kernel with sums of Gaussians: reflected, wrapped, and split at a junction of five lines."""
    header("Network", "Bandwidth", "Largest error, over the peak")
    along, source = np.linspace(0, 1, 2001), 0.1234
    images = np.arange(-6, 7)[:, None]
    angles = 2 * np.pi * np.linspace(0, 1, 2001)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) / (2 * np.pi)
    arms = 4 * np.column_stack([np.cos(angles[:-1:400]), np.sin(angles[:-1:400])])
    for h in (0.01, 0.1, 0.4):
        on_line = femkde.estimate_on_network([(source, 0)], [(0, 0), (1, 0)], bandwidth=h).pdf(np.outer(along, (1, 0)))
        reflected = (gaussian(along - source + 2 * images, h) + gaussian(along + source + 2 * images, h)).sum(axis=0)
        on_ring = femkde.estimate_on_network([ring[300]], ring, bandwidth=h).pdf(ring)
        wrapped = gaussian(along - along[300] + images, h).sum(axis=0)
        star = femkde.estimate_on_network([(source, 0)], [[(0, 0), arm] for arm in arms], bandwidth=h)
        on_star = star.pdf(np.vstack([np.outer(along, arm / 4) for arm in arms[:2]]))
        passed = gaussian(along + source, h)
        split = np.concatenate([gaussian(along - source, h) + (2 / 5 - 1) * passed, 2 / 5 * passed])
        for name, ours, truth in (("line", on_line, reflected), ("ring", on_ring, wrapped), ("star", on_star, split)):
            row(name, str(h), f"{np.abs(ours - truth).max() / truth.max():.3%}")


def gain(domain: femkde.Domain, splits: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """Return the default's mean log density at the held-out points, less that of the best heat kernel for them."""

    def score(**options: float) -> float:
        densities = [femkde.estimate(fitted, domain, **options).pdf(held) for fitted, held in splits]
        return float(np.mean([log_score(density, domain.area) for density in densities]))

    extent = np.ptp(np.reshape(domain.bounds, (2, 2)), axis=0).max()
    rough = max(extent * 2.0 ** np.arange(-10, 3), key=lambda h: score(bandwidth=h))
    return score() - max(score(bandwidth=rough * 2**step) for step in (-0.5, -0.25, 0, 0.25, 0.5))


def simulated(*seeds: str) -> None:
    sizes = 200, 1000, 10_000
    header("Events", *(f"{size:,} points" for size in sizes))
    gains: dict[str, list[list[float]]] = {}
    for seed in map(int, seeds or SEEDS):
        rng = np.random.default_rng(seed)
        for name, (lines, intensity) in scenarios(seed).items():
            domain, held = femkde.Domain.network(lines), draw(lines, intensity, 5000, rng)
            of_seed = [gain(domain, [(draw(lines, intensity, size, rng), held)]) for size in sizes]
            gains.setdefault(name, []).append(of_seed)
    for name, of_case in gains.items():
        row(name, *(f"{np.mean(each):+.3f} ({min(each):+.3f})" for each in np.transpose(of_case)))


def from_spatstat(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and the lines of one of spatstat's data sets."""
    text = subprocess.run(["Rscript", "-e", EXPORT, name], capture_output=True, text=True, check=True).stdout
    points, ends = (np.loadtxt(io.StringIO(part)) for part in text.split("#"))
    return points, shapely.linestrings(ends.reshape(-1, 2, 2))


def real(points: str, lines: str) -> None:
    """Split the places of each set in two, in five ways, and score each half by the other."""
    import geopandas

    sets = {Path(points).stem: (shapely.get_coordinates(geopandas.read_file(points).geometry), lines)}
    sets |= {name: from_spatstat(name) for name in ("chicago", "dendrite", "spiders")}
    header("Set", "Points", "Gain", "In the worst of five splits")
    for name, (xy, its_lines) in sets.items():
        domain = femkde.Domain.network(its_lines)
        gains = [gain(domain, list(folds(xy, seed))) for seed in range(5)]
        row(name, len(xy), f"{np.mean(gains):+.3f}", f"{min(gains):+.3f}")


def spatstat() -> None:
    """Time both from the points and the lines in memory to a density, each as the median of a few runs."""
    points, lines = from_spatstat("chicago")
    theirs = float(subprocess.run(["Rscript", "-e", TIMED], capture_output=True, text=True, check=True).stdout)
    times = []
    for _ in range(7):
        start = time.perf_counter()
        femkde.estimate_on_network(points, lines)
        times.append(time.perf_counter() - start)
    header("femkde (s)", "spatstat (s)", "Times faster")
    row(f"{np.median(times):.3f}", theirs, f"{theirs / np.median(times):.0f}")


def city() -> None:
    """Time the whole command, from a GeoPackage of streets and a Parquet file of points to a map and a table."""
    import geopandas
    import pandas as pd

    header("Lines", "Points", "Map", "Seconds", "Peak memory")
    for blocks, count in ((100, 100_000), (316, 1_000_000)):
        rng, corner = np.random.default_rng(0), np.array([500_000, 5_000_000])
        lines = grid(blocks)
        intensity = spots(lines, tuple(np.geomspace(1, 40, 12) * blocks / 3), 0.3, rng)
        xy = draw(lines, intensity, count, rng) + rng.normal(0, 5, (count, 2)) + corner
        with tempfile.TemporaryDirectory() as folder:
            placed = shapely.transform(lines, lambda vertices, corner=corner: vertices + corner)
            streets = geopandas.GeoDataFrame({"id": np.arange(len(lines))}, geometry=placed, crs=32633)
            streets["traffic"] = rng.lognormal(6, 1, len(lines))  # which the points ignore, so that clusters abound
            streets.to_file(Path(folder, "streets.gpkg"))
            pd.DataFrame(xy, columns=["x", "y"]).to_parquet(Path(folder, "points.parquet"))
            for name, command in CITY_MAPS.items():
                words = f"{command} points.parquet --network streets.gpkg -o map.png -o lines.csv"
                start = time.perf_counter()
                run = subprocess.Popen(
                    [sys.executable, "-m", "femkde", *words.split()], cwd=folder, stdout=subprocess.DEVNULL
                )
                _, status, usage = os.wait4(run.pid, 0)
                assert not status
                seconds = f"{time.perf_counter() - start:.1f}"
                row(f"{len(lines):,}", f"{count:,}", name, seconds, f"{usage.ru_maxrss / 1e6:.2f} GB")


def clusters() -> None:
    """Count the maps with a high cluster at the level 0.05, with no true effect and with a planted one."""
    lines, runs = grid(12), 200
    domain = femkde.Domain.network(lines)
    traffic = np.random.default_rng(0).lognormal(0, 1, len(lines))
    header("Risk within 150 m of one place", "Rates with a cluster", "Risks with a cluster")
    for raised in (1, 3):

        def cases(xy: np.ndarray, line: np.ndarray, raised: float = raised) -> np.ndarray:
            return traffic[line] * np.where(np.hypot(*(xy - 400).T) < 150, raised, 1)

        found = np.zeros(2)
        for seed in range(runs):
            rng = np.random.default_rng(seed)
            xy, line = evenly(lines, 50_000, rng)
            events = xy[rng.choice(len(xy), 300, replace=False, p=cases(xy, line) / cases(xy, line).sum())]
            xy, line = evenly(lines, 50_000, rng)
            controls = xy[rng.choice(len(xy), 1000, replace=False, p=traffic[line] / traffic[line].sum())]
            rate = femkde.estimate_on_network(events, domain, population_column=traffic)
            found += bool(rate.clusters()), bool(femkde.relative_risk(events, controls, domain).clusters())
        row(f"{raised} times", *(f"{count / runs:.1%}" for count in found))


if __name__ == "__main__":
    warnings.simplefilter("ignore", femkde.FemkdeWarning)
    parts = {part.__name__: part for part in (exact, simulated, real, spatstat, city, clusters)}
    parts[sys.argv[1]](*sys.argv[2:])
