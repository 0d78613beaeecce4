"""Print the figures of docs/accuracy.md for series.

python benchmarks/in_time.py

Without R, sparr is skipped.
"""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import warnings

import numpy as np
import shapely
from scenarios import bump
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
    moving_clusters()
