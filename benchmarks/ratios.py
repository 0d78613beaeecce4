"""Print the errors of local means and of rates, over those of a ratio of Gaussian kernels tuned in hindsight.

python benchmarks/ratios.py FOLDER WARDS

FOLDER holds tables of x, y and a value. WARDS are Lancashire's, with a column `population`, in the British grid. Below
1 is a win. It needs GeoPandas.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

import geopandas
import numpy as np
import shapely
from scipy.ndimage import gaussian_filter
from tables import header, row

import femkde

Field = Callable[[np.ndarray], np.ndarray]
CELL = 200  # metres, for the kernels of a rate


def mean_ratios(folder: Path) -> list[float]:
    """Each half of a set's places predicts the values at the other. The error is the mean square."""
    ratios = []
    for path in sorted(folder.glob("*.csv")):
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        xy, values = table[:, :2], table[:, 2]
        hull = shapely.MultiPoint(xy).convex_hull
        outline = hull.buffer(0.03 * np.sqrt(hull.area))
        place = np.unique(xy, axis=0, return_inverse=True)[1].ravel()
        half = (np.random.default_rng(0).permutation(place.max() + 1) % 2 == 0)[place]
        widths = np.sqrt(outline.area) * 2.0 ** -np.arange(1, 9, 0.5)
        ours, kernels = 0.0, np.zeros(len(widths))
        for fitted in (half, ~half):
            mean = femkde.estimate_mean(xy[fitted], outline, values=values[fitted])
            ours += np.mean((mean.value(xy[~fitted]) - values[~fitted]) ** 2)
            squares = ((xy[~fitted, None] - xy[fitted]) ** 2).sum(axis=2)
            squares -= squares.min(axis=1, keepdims=True)
            for k, width in enumerate(widths):
                weight = np.exp(np.maximum(-0.5 * squares / width**2, -40))
                kernels[k] += np.mean((weight @ values[fitted] / weight.sum(axis=1) - values[~fitted]) ** 2)
        ratios.append(float(ours / kernels.min()))
        row(path.stem, f"{len(xy):,}", f"{ratios[-1]:.3f}")
    return ratios


def rate_ratios(districts: geopandas.GeoDataFrame, risks: Mapping[str, Field]) -> list[float]:
    """People live evenly in each district, and fall ill by a known risk. The error is the mean square over people."""
    districts = districts[districts.population > 0]
    people = shapely.get_coordinates(districts.sample_points((districts.population // 8).astype(int), rng=0).values)
    cell = ((people - people.min(axis=0)) // CELL).astype(int)

    def smoothed(chosen: np.ndarray) -> np.ndarray:
        counts = np.zeros(cell.max(axis=0) + 1)
        np.add.at(counts, tuple(cell[chosen].T), 1 / len(chosen))
        widths = 2 ** np.arange(1, 7.5, 0.5)
        return np.array([gaussian_filter(counts, width, mode="constant")[tuple(cell.T)] for width in widths])

    everyone, ratios = smoothed(np.arange(len(people))), []
    for name, risk in risks.items():
        truth = risk(people) / risk(people).mean()
        for n in (500, 5000):
            ours, kernels = 0.0, 0.0
            for seed in range(3):
                ill = np.random.default_rng(seed).choice(len(people), n, replace=False, p=truth / truth.sum())
                rate = femkde.estimate_rate(people[ill], districts, population_column="population", outside="snap")
                ours += np.nanmean((rate.value(people) / rate.overall - truth) ** 2)
                kernels += np.mean((smoothed(ill) / everyone - truth) ** 2, axis=1)
            ratios.append(float(ours / np.min(kernels)))
            row(name, n, ratios[-1])
    return ratios


def spot(xy: np.ndarray, centre: tuple[float, float], width: float) -> np.ndarray:
    """A Gaussian of height 1."""
    return np.exp(-0.5 * (((xy - centre) / width) ** 2).sum(axis=1))


RISKS: dict[str, Field] = {
    "slope": lambda p: np.exp((p[:, 0] - 360e3) / 30e3),
    "source": lambda p: 1 + 4 * spot(p, (354e3, 430e3), 1500),
    "two-scales": lambda p: 1 + 3 * spot(p, (332e3, 436e3), 1000) + 2 * spot(p, (375e3, 442e3), 7000),
    "waves": lambda p: np.exp(0.6 * np.sin(p[:, 0] / 4000) + 0.4 * np.sin((p[:, 0] + 2 * p[:, 1]) / 3500)),
}
BROAD_RISKS: dict[str, Field] = {
    "bowl": lambda p: 1 + (((p - (358e3, 435e3)) / 20e3) ** 2).sum(axis=1),
    "hill": lambda p: 1 + 2 * spot(p, (355e3, 432e3), 12e3),
}
UNSEEN_RISKS: dict[str, Field] = {  # no constant was chosen on these
    "border": lambda p: np.where(p[:, 1] - 430e3 > 0.3 * (p[:, 0] - 350e3), 2.0, 1.0),
    "motorway": lambda p: 1 + 2 * np.exp(-np.abs(p[:, 0] - 355e3) / 1500),
    "towns": lambda p: 1 + 2 * (spot(p, (384e3, 433e3), 2500) + spot(p, (347e3, 462e3), 2500)),
}


def geometric_mean(ratios: list[float]) -> str:
    """Write the geometric mean to three decimals."""
    return f"{np.exp(np.mean(np.log(ratios))):.3f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", femkde.FemkdeWarning)
    header("Set", "Points", "Ours over the kernel's")
    row("geometric mean", "", geometric_mean(mean_ratios(Path(sys.argv[1]))))
    wards = geopandas.read_file(sys.argv[2])
    for risks in (RISKS, BROAD_RISKS, UNSEEN_RISKS):
        header("Risk", "Events", "Ours over the kernel's")
        row("geometric mean", "", geometric_mean(rate_ratios(wards, risks)))
