"""Score the twelve peers, and write peers.csv again. It takes hours.

python benchmarks/peers.py [SCENARIO ...]

It needs femkde[benchmarks], and R with spatstat, sparr, mgcv, ks, locfit and fields. Rows of other scenarios are kept.
"""

from __future__ import annotations

import csv
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely
from kde_diffusion import kde2d
from scenarios import SCENARIOS, SEEDS, SIZES, Scenario
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import gaussian_kde

HERE = Path(__file__).parent
CELLS = 64  # along each side, of the counts that the splines are fitted to


def save(path: Path, columns: str, values: np.ndarray) -> None:
    """Write a table for R."""
    np.savetxt(path, values, delimiter=",", header=columns, comments="")


def save_outline(path: Path, domain: shapely.Geometry) -> None:
    """Write rings as spatstat takes them: open, with shells counter-clockwise."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(domain)))
    rows = [np.insert(shapely.get_coordinates(ring)[:-1], 0, k, axis=1) for k, ring in enumerate(rings)]
    save(path, "ring,x,y", np.vstack(rows))


def counted(domain: shapely.Geometry, xy: np.ndarray) -> np.ndarray:
    """x, y, area and count of the part of each cell that is in the domain."""
    counts, xs, ys = np.histogram2d(*xy.T, CELLS, np.reshape(domain.bounds, (2, 2)).T)
    cells = shapely.intersection(shapely.box(xs[:-1, None], ys[:-1], xs[1:, None], ys[1:]).ravel(), domain)
    kept = shapely.area(cells) > 1e-6 * domain.area / CELLS**2
    middles = shapely.get_coordinates(shapely.centroid(cells[kept]))
    return np.column_stack([middles, shapely.area(cells[kept]), counts.ravel()[kept]])


def in_r(scenario: Scenario, samples: dict[tuple[int, int], np.ndarray]) -> Iterator[tuple[int, str, np.ndarray]]:
    """The size, the name and the values on the scenario's grid, for each sample and each of R's peers."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        save_outline(folder / "rings.csv", scenario.domain)
        save(folder / "grid.csv", "x,y", scenario.grid[0])
        for (n, seed), xy in samples.items():
            save(folder / f"points_{n}_{seed}.csv", "x,y", xy)
            save(folder / f"cells_{n}_{seed}.csv", "x,y,area,count", counted(scenario.domain, xy))
        for script, listing in [("peers.R", "names.txt"), ("peers_splines.R", "names_{}_{}.txt")]:
            subprocess.run(["Rscript", HERE / script, folder], check=True)
            for n, seed in samples:
                names = (folder / listing.format(n, seed)).read_text().splitlines()
                found = np.fromfile(folder / f"est_{n}_{seed}.bin").reshape(len(names), -1)
                yield from ((n, name, values) for name, values in zip(names, found, strict=True))


def in_python(scenario: Scenario, samples: dict[tuple[int, int], np.ndarray]) -> Iterator[tuple[int, str, np.ndarray]]:
    """The same for KDE-diffusion and SciPy."""
    for (n, _), xy in samples.items():
        values, axes, _ = kde2d(*xy.T, n=256)
        centres = [axis + (axis[1] - axis[0]) / 2 for axis in axes]
        yield (
            n,
            "KDE-diffusion",
            RegularGridInterpolator(centres, values, bounds_error=False, fill_value=0)(scenario.grid[0]),
        )
        yield n, "scipy gaussian_kde", gaussian_kde(xy.T)(scenario.grid[0].T)


def errors(scenario: Scenario) -> dict[tuple[int, str], float]:
    """The mean error for each size and peer, cut to the domain and renormalised."""
    samples, found = {(n, seed): scenario.sample(n, seed) for n in SIZES for seed in SEEDS}, defaultdict(list)
    for peers in (in_r, in_python):
        for n, name, values in peers(scenario, samples):
            density = np.maximum(np.nan_to_num(values), 0)
            found[n, name].append(scenario.error(lambda _, f=density: f / f.sum() / scenario.grid[1]))
    return {key: float(np.mean(own)) for key, own in found.items()}


if __name__ == "__main__":
    for chosen in sys.argv[1:] or SCENARIOS:
        new = [[chosen, n, peer, f"{error:.5f}"] for (n, peer), error in sorted(errors(SCENARIOS[chosen]).items())]
        with (HERE / "peers.csv").open() as file:
            old = [row for row in csv.reader(file) if row[0] != chosen]
        with (HERE / "peers.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(old + new)
