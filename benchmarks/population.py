"""Time and memory of a rate among a population of 50 million cells, and among one of 50,000 districts.

Run: python benchmarks/population.py
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import shapely
from tables import header, row

import femkde
from femkde.io.features import Features

SIDE = 7100  # cells
CELL = 10.0  # metres
WIDTH = SIDE * CELL
SYSTEM = "EPSG:32630"
WEST, SOUTH = 450_000, 5_900_000
CORNER = np.array([WEST, SOUTH])
DISTRICTS = 50_000
EVENTS = 100_000


def write_raster(path: Path, tiled: bool) -> None:
    """Write counts in which most cells are empty, as in a grid of buildings."""
    import rasterio

    rng = np.random.default_rng(0)
    transform = rasterio.Affine(CELL, 0, WEST, 0, -CELL, SOUTH + WIDTH)
    options = {"tiled": tiled, "compress": "deflate", "zlevel": 1}
    with rasterio.open(path, "w", "GTiff", SIDE, SIDE, 1, SYSTEM, transform, "float32", **options) as file:
        for top in range(0, SIDE, 256):
            height = min(256, SIDE - top)
            counts = np.maximum(rng.integers(-20, 5, (height, SIDE)), 0).astype("float32")
            file.write(counts, 1, window=((top, top + height), (0, SIDE)))


def small_districts(square: shapely.Polygon) -> Features:
    """Return the cells of random seeds, with about 20 vertices each."""
    rng = np.random.default_rng(0)
    seeds = shapely.multipoints(rng.uniform(0, WIDTH, (DISTRICTS, 2)) + CORNER)
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), square)
    counts = rng.integers(0, 20, DISTRICTS)
    return Features("districts", shapely.segmentize(cells, 80), {"population": counts}, SYSTEM)


def measure(name: str, path: str | None = None) -> None:
    """Print the row of one population."""
    square = shapely.box(WEST, SOUTH, WEST + WIDTH, SOUTH + WIDTH)
    population = path or small_districts(square)
    events = WIDTH * np.random.default_rng(1).beta(1.2, 1.1, (EVENTS, 2)) + CORNER

    start = time.perf_counter()
    rate = femkde.estimate_rate(events, population, femkde.Domain(square, SYSTEM))
    estimated = time.perf_counter()
    rate.clusters()
    scanned = time.perf_counter()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    row(name, f"{estimated - start:.1f}", f"{scanned - estimated:.1f}", f"{megabytes:,.0f}")


def main() -> None:
    """Measure each case in a process of its own, so that its peak memory is its own."""
    header("Population", "Rate (s)", "Clusters (s)", "Peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for layout in ("tiled", "striped"):
            path = Path(folder, f"{layout}.tif")
            write_raster(path, layout == "tiled")
            subprocess.run([sys.executable, __file__, f"50 million cells, {layout}", path], check=True)
    subprocess.run([sys.executable, __file__, "50,000 districts"], check=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", femkde.FemkdeWarning)
    if sys.argv[1:]:
        measure(*sys.argv[1:])
    else:
        main()
