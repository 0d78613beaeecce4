"""Print the figures of docs/accuracy.md for home ranges and for the intervals of areas.

python benchmarks/ranges.py tracks|points|combined|wild|speed
python benchmarks/ranges.py later FOLDER

FOLDER holds buffalo.csv, jaguar.csv, coati.csv and boobies.csv. `tracks` takes about an hour of one core.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from range_scenarios import RANGES, Range, bell, wander
from tables import header, row

import femkde

CROSSINGS = 6, 15, 50, 150
FIXES_IN_A_CROSSING = 10, 20, 5, 50  # in turn
SPECIES = "buffalo", "jaguar", "coati", "boobies"
NARROWER = 1.0, 0.85, 0.7  # values of `adjust`


def simulated(shape: Range, crossings: int, seed: int, **options: object) -> femkde.Density:
    """Return the range of one simulated animal."""
    gap = 1 / FIXES_IN_A_CROSSING[seed % len(FIXES_IN_A_CROSSING)]
    xy = shape.walk(np.random.default_rng([seed, crossings]), round(crossings / gap), gap)
    return femkde.estimate(xy, shape.domain, track=gap * np.arange(len(xy)), **options)


def interval_cells(make: Callable[[int], femkde.Density], true_area: Callable[[float], float], count: int) -> list[str]:
    """Return for the 95% and the 50% region how often the interval holds the truth, its ratio, and the area's bias."""
    found: dict[float, list[tuple[float, ...]]] = {0.95: [], 0.5: []}
    for density in map(make, range(count)):
        for level, areas in found.items():
            areas.append((density.area(level), *density.area_interval(level)))
    cells = []
    for level, areas in found.items():
        area, low, high = np.transpose(areas) / true_area(level)
        cells += [f"{np.mean((low <= 1) & (high >= 1)):.1%}", f"{np.median(high / low):.2f}", f"{np.median(area):.2f}"]
    return cells


def interval_header(*first: str) -> None:
    """Start a table of `interval_cells`."""
    header(*first, *(f"{level}: {what}" for level in ("95%", "50%") for what in ("held", "high/low", "area/truth")))


def tracks(*names: str) -> None:
    """The intervals of 200 tracks for each shape and length, on the automatic mesh."""
    interval_header("Range", "Crossings")
    for name in names or RANGES:
        shape = RANGES[name]
        for crossings in CROSSINGS:
            cells = interval_cells(lambda seed, s=shape, c=crossings: simulated(s, c, seed), shape.true_area, 200)
            row(name, crossings, *cells)


def points() -> None:
    """The intervals of 100 samples of independent points, for each shape and number."""
    interval_header("Density", "Points")
    for name in ("round", "two centres", "beside a shore", "bent"):
        shape = RANGES[name]
        for count in (30, 300, 3000):

            def sampled(seed: int, shape: Range = shape, count: int = count) -> femkde.Density:
                return femkde.estimate(shape.walk(np.random.default_rng([seed, count]), count, np.inf), shape.domain)

            row(name, count, *interval_cells(sampled, shape.true_area, 100))


def combined() -> None:
    """The intervals of the combined range of round ones in rows of four, from 100 sets of tracks."""
    interval_header("Animals", "Crossings", "Centres apart")
    for animals, crossings, apart in [(4, 15, 0), (4, 15, 2), (4, 15, 6), (12, 6, 0), (12, 6, 6)]:
        centres = apart * (np.column_stack(np.divmod(np.arange(animals), 4)) - 1.5)
        together = Range(wander, lambda x, y, centres=centres: sum(bell(x - cx, y - cy) for cx, cy in centres))

        def herd(seed: int, centres: np.ndarray = centres, fixes: int = 10 * crossings) -> femkde.Density:
            rng = np.random.default_rng(seed)
            xy = np.vstack([centre + wander(rng, fixes, 0.1) for centre in centres])
            animal, fix = np.indices((len(centres), fixes)).reshape(2, -1)
            outline = shapely.MultiPoint(centres).convex_hull.buffer(7, quad_segs=4)
            return femkde.estimate_groups(xy, outline, by=animal, track=fix, mesh_size=0.35).combined()

        row(animals, crossings, apart, *interval_cells(herd, together.true_area, 100))


def wild() -> None:
    """The greatest change among 10 tracks of 2,000 fixes, when 1% of the fixes are moved far away."""
    header("Distance, in standard deviations", "Effective fixes", "Area")
    for distance in (4, 6, 10, 100, 10_000):
        changes = []
        for seed in range(10):
            rng = np.random.default_rng(seed)
            clean = wander(rng, 2000, (0.01, 0.025, 0.1)[seed % 3])
            angles = rng.uniform(0, 2 * np.pi, 20)
            spoilt = clean.copy()
            spoilt[rng.choice(2000, 20, replace=False)] = distance * np.column_stack([np.cos(angles), np.sin(angles)])
            both = [femkde.estimate(xy, track=np.arange(2000)) for xy in (clean, spoilt)]
            before, after = np.array([(each.summary()["effective_fixes"], each.area()) for each in both])
            changes.append(np.abs(after / before - 1))
        row(distance, *(f"{change:.0%}" for change in np.max(changes, axis=0)))


def later(folder: str) -> None:
    """The mean share of later fixes in the 95% region, and what narrower kernels would trade for a smaller area."""
    header("Tracks", *(f"`adjust={adjust:g}`: {what}" for adjust in NARROWER for what in ("held", "area")))
    shape = RANGES["round"]
    fresh = wander(np.random.default_rng(0), 20_000, np.inf)
    cells = []
    for adjust in NARROWER:
        ranges = [simulated(shape, 50, seed, adjust=adjust) for seed in range(40)]
        area = np.median([each.area() for each in ranges]) / shape.true_area(0.95)
        cells += [f"{np.mean([_share_held(each, fresh) for each in ranges]):.1%}", area]
    row("round, 50 crossings; area over the truth", *cells)

    for species in SPECIES:
        animals = [fixes for _, fixes in pd.read_csv(Path(folder, f"{species}.csv")).groupby("animal")]
        found = np.array([[_by_first_half(fixes, adjust) for fixes in animals] for adjust in NARROWER])
        held, areas = found[..., 0], found[..., 1]
        cells = []
        for shares, of_animals in zip(held, areas / areas[0], strict=True):
            cells += [f"{shares.mean():.1%}", np.median(of_animals)]
        row(f"{species} ({len(animals)})", *cells)


def _by_first_half(fixes: pd.DataFrame, adjust: float) -> tuple[float, float]:
    """Return the share of an animal's later fixes in the 95% region of its earlier ones, and that region's area."""
    fixes = fixes.sort_values("timestamp")
    first, second = fixes[: len(fixes) // 2], fixes[len(fixes) // 2 :]
    density = femkde.estimate(first, track="timestamp", adjust=adjust)
    return _share_held(density, second[["longitude", "latitude"]].to_numpy()), density.area()


def _share_held(density: femkde.Density, xy: np.ndarray) -> float:
    return float(shapely.contains_xy(density.region(), *xy.T).mean())


def speed() -> None:
    """Seconds for a track, for its interval with the region that it needs, and for the same points without times."""
    header("Fixes", "Crossings", "Track", "Interval", "Without times")
    femkde.estimate(wander(np.random.default_rng(0), 100, 0.1), track=np.arange(100)).area()  # loads the libraries
    for fixes, crossings in [(2000, 50), (100_000, 500), (1_000_000, 50), (1_000_000, 1000), (1_000_000, 100_000)]:
        xy = wander(np.random.default_rng(0), fixes, crossings / fixes)
        row(f"{fixes:,}", f"{crossings:,}", *np.min([_seconds(xy) for _ in range(3)], axis=0))


def _seconds(xy: np.ndarray) -> Sequence[float]:
    clock = [time.perf_counter()]
    density = femkde.estimate(xy, track=np.arange(len(xy)))
    clock.append(time.perf_counter())
    density.area_interval()
    clock.append(time.perf_counter())
    femkde.estimate(xy)
    clock.append(time.perf_counter())
    return np.diff(clock)


if __name__ == "__main__":
    warnings.simplefilter("ignore", femkde.FemkdeWarning)
    parts = {part.__name__: part for part in (tracks, points, combined, wild, later, speed)}
    parts[sys.argv[1]](*sys.argv[2:])
