"""Print the figures of docs/accuracy.md for tracks and series.

python benchmarks/in_time.py [FOLDER]

FOLDER holds buffalo.csv; without it the real tracks are skipped, as is sparr without R.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scenarios import bump
from scipy.signal import lfilter
from tables import header, row

import femkde

SQUARE = shapely.box(0, 0, 1, 1)
PIXELS = (np.indices((64, 64)).reshape(2, -1).T + 0.5) / 64
MIDDLES = (np.arange(25) + 0.5) / 25  # of the slices
SPARR = """
suppressMessages(library(sparr)); p <- read.csv("points.csv"); X <- ppp(p$x, p$y, marks = p$t)
f <- spattemp.density(X, tlim = c(0, 1), sres = 64, tres = 25, verbose = FALSE)
writeBin(unlist(lapply(f$z.cond, function(z) as.vector(z$v / integral(z)))), "frames.bin")
"""


def simulated_tracks() -> None:
    """Ornstein-Uhlenbeck paths that cross their range 50 times, at 100 and at 10 fixes to a crossing."""
    areas, kept = [], np.exp(-0.01)
    for seed in range(40):
        steps = np.random.default_rng(seed).normal(size=(5000, 2))
        steps[1:] *= np.sqrt(1 - kept**2)
        xy = lfilter([1], [1, -kept], steps, axis=0)
        areas.append([femkde.estimate(xy[::k], track=np.arange(0, 5000, k)).area() for k in (1, 10)])
    dense, sparse = np.transpose(areas) / (-2 * np.pi * np.log(0.05))
    print(f"95% area over the truth, quartiles: {np.quantile(dense, [0.25, 0.5, 0.75]).round(2)}")
    print(f"Greatest change with ten times the fixes: {np.abs(dense / sparse - 1).max():.0%}")


def real_tracks(path: Path) -> None:
    """The share of each track's second half in the 95% region of its first."""
    header("Animal", "With `track`", "Without")
    for animal, fixes in pd.read_csv(path).groupby("animal"):
        first, later = fixes[: len(fixes) // 2], fixes[len(fixes) // 2 :]
        regions = (femkde.estimate(first, track=track).region() for track in ("timestamp", None))
        row(animal, *(float(shapely.contains_xy(region, later.longitude, later.latitude).mean()) for region in regions))


def with_sparr(xy: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(25, pixels) frames of `spattemp.density` with its defaults, or NaN."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/points.csv", np.column_stack([xy, times]), delimiter=",", header="x,y,t", comments="")
        if shutil.which("Rscript") and not subprocess.run(["Rscript", "-e", SPARR], cwd=folder).returncode:
            return np.fromfile(f"{folder}/frames.bin").reshape(25, -1)
    return np.full((25, len(PIXELS)), np.nan)


def moving_clusters() -> None:
    """The mean relative squared error of 25 frames."""
    paths = {
        "line": lambda t: np.stack([0.25 + 0.5 * t, 0.3 + 0.4 * t], axis=-1),
        "arc": lambda t: 0.5 + 0.25 * np.stack([np.cos(4 * t), np.sin(4 * t)], axis=-1),
    }
    header("Path", "N", "Series", "25 slices", "sparr", "Frames better than their slice", "Than sparr's")
    for name, n, background in [("line", 2000, 0.0), ("line", 6000, 0.2), ("arc", 4000, 0.1)]:
        rng = np.random.default_rng(100)
        times = rng.uniform(size=n)
        xy = (paths[name](times) + rng.normal(0, 0.06, (n, 2))).clip(0, 1)
        xy = np.where(rng.random((n, 1)) < background, rng.random((n, 2)), xy)
        truth = np.array([background + (1 - background) * bump(PIXELS, at, 0.06) for at in paths[name](MIDDLES)])
        series = femkde.estimate_over_time(xy, SQUARE, time=times)
        slices = [femkde.estimate(xy[(times * 25).astype(int) == k], SQUARE).pdf(PIXELS) for k in range(25)]
        found = np.array([[series.frame(t).pdf(PIXELS) for t in MIDDLES], slices, with_sparr(xy, times)])
        errors = np.square(found - truth).sum(axis=2) / np.square(truth).sum(axis=1)
        row(name, n, *(f"{error:.3f}" for error in errors.mean(axis=1)), *(errors[0] < errors[1:]).sum(axis=1))


if __name__ == "__main__":
    warnings.simplefilter("ignore", femkde.FemkdeWarning)
    simulated_tracks()
    moving_clusters()
    if len(sys.argv) > 1:
        real_tracks(Path(sys.argv[1], "buffalo.csv"))
