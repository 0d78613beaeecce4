"""The command's time and peak memory with a world grid of 30 arc seconds or 1 km as pilot or friction. For Linux.

python benchmarks/world_grid.py [FOLDER]   (keeps the grids in FOLDER, if one is named)
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
import shapely
from growth import run
from tables import header, row

ARC = 1 / 120
GRIDS = {  # the system, the transform, the shape, and whether it is tiled
    "tiled": ("EPSG:4326", rasterio.Affine(ARC, 0, -180, 0, -ARC, 90), (21_600, 43_200), True),
    "striped_from_0": ("EPSG:4326", rasterio.Affine(ARC, 0, 0, 0, -ARC, 90), (21_600, 43_200), False),
    "mollweide": ("ESRI:54009", rasterio.Affine(1000, 0, -18_041_000, 0, -1000, 9_000_000), (18_000, 36_082), True),
}
DOMAINS = {  # boxes in degrees
    "country": [(-5, 42, 8, 51)],
    "across_180": [(170, -25, 190, -10)],
    "pole": [(-180, 82, 180, 90)],
    "far_parts": [(-5, 42, 8, 51), (163, -23, 168, -19), (-55, 2, -51, 6)],
    "near_limit": [(-28, -29, 30, 29)],
    "past_limit": [(-20, -35, 100, 60)],
}
RUNS = [
    *((grid, domain, "--pilot") for grid in GRIDS for domain in DOMAINS),
    ("tiled", "country", "--friction"),
    ("striped_from_0", "near_limit", "--friction"),
    ("tiled", "across_180", "-o out.tif --like"),
    ("mollweide", "across_180", "-o out.tif --like"),
    ("tiled", "near_limit", "-o out.tif --like"),
]
POINTS = 5000
ROWS_AT_ONCE = 256
PATTERN = 997  # columns after which the values repeat, which keeps the files small


def write_grid(path: Path, crs: str, transform: rasterio.Affine, shape: tuple[int, int], tiled: bool) -> None:
    """A compressed grid of positive 32-bit values, with no data in one cell of 200."""
    rows, columns = shape
    rng = np.random.default_rng(0)
    pattern = rng.integers(1, 5, (ROWS_AT_ONCE, PATTERN)).astype(np.float32)
    pattern[rng.random(pattern.shape) < 0.005] = -99999
    values = np.tile(pattern, columns // PATTERN + 1)[:, :columns]
    options = {"nodata": -99999, "tiled": tiled, "compress": "deflate", "zlevel": 1}
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, crs, transform, "float32", **options) as file:
        for top in range(0, rows, ROWS_AT_ONCE):
            bottom = min(top + ROWS_AT_ONCE, rows)
            file.write(values[: bottom - top], 1, window=((top, bottom), (0, columns)))


def write_domain(folder: Path, name: str, boxes: list[tuple[int, int, int, int]]) -> None:
    """The outline of the boxes, and points that crowd towards the middle of each."""
    outline = shapely.segmentize(shapely.MultiPolygon([shapely.box(*box) for box in boxes]), 90)
    (folder / f"{name}.wkt").write_text(outline.wkt)
    rng = np.random.default_rng(0)
    corners = np.array(boxes)[rng.integers(len(boxes), size=POINTS)]
    xy = corners[:, :2] + rng.beta(3, 3, (POINTS, 2)) * (corners[:, 2:] - corners[:, :2])
    np.savetxt(folder / f"{name}.csv", xy, delimiter=",", header="lon,lat", comments="")


def main(folder: Path) -> None:
    """Print the table."""
    for name, grid in GRIDS.items():
        if not (folder / f"{name}.tif").exists():
            write_grid(folder / f"{name}.tif", *grid)
    for name, boxes in DOMAINS.items():
        write_domain(folder, name, boxes)
    header("Grid", "Domain", "Given as", "Exit status", "Seconds", "Peak MB")
    for grid, domain, option in RUNS:
        line = f"estimate {domain}.csv --domain {domain}.wkt --crs EPSG:4326 {option} {grid}.tif"
        result, seconds, megabytes = run(folder, line)
        row(grid, domain, f"`{option.split()[-1]}`", result.returncode, seconds, megabytes)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch).absolute())
