"""Time femkde and its peers side by side, and print the tables of docs/performance.md.

python benchmarks/speed.py [FOLDER]

FOLDER holds NAME.csv and NAME.wkt for nbfires, gordon, chorley and lancashire. Without it nbfires comes from R's
spatstat.data, and the others are skipped, as are missing peers.
"""

from __future__ import annotations

import importlib
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from more_scenarios import fractal_coast
from peers import counted, save, save_outline
from scenarios import COAST, SCENARIOS, Scenario, bump
from scipy.interpolate import RegularGridInterpolator
from tables import header, row

import femkde

REPEATS = 3
SPATSTAT = """
suppressMessages(library(spatstat)); X <- unmark(nbfires)
best <- function(f) min(replicate(REPEATS, system.time(suppressWarnings(f()))[["elapsed"]]))
cat(best(function() densityHeat(X, as.numeric(bw.ppl(X)), dimyx=512)), best(function() densityHeat(X, 27, dimyx=512)))
write.csv(coords(X), "nbfires.csv", row.names=FALSE)
rings <- sapply(Window(X)$bdry, function(r) paste(c(r$x, r$x[1]), c(r$y, r$y[1]), collapse=","))
writeLines(paste0("MULTIPOLYGON(", paste0("((", rings, "))", collapse=","), ")"), "nbfires.wkt")
"""
UNIT = "import numpy, scipy.sparse.linalg, shapely, skfem, matplotlib.figure"
IN_R = """
r <- read.csv("rings.csv"); p <- read.csv("points.csv"); png("r.png", 1200, 1200)
if (is.null(p$case)) {
  cells <- read.csv("cells.csv"); library(mgcv)
  plot(bam(count ~ s(x, y, k = 200) + offset(log(area)), poisson, cells), scheme = 2)
} else {
  library(sparr); W <- owin(poly = lapply(split(r, r$ring), function(b) list(x = b$x, y = b$y)))
  plot(risk(ppp(p$x, p$y, window = W, marks = factor(1 - p$case)), tolerate = TRUE, verbose = FALSE))
}
"""


def seconds(work: Callable[[], Any], repeats: int = REPEATS) -> float:
    """The least time of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def compare(work: str, ours: float, peer: str, theirs: float | None) -> None:
    """Print a row."""
    if theirs is None:
        row(work, f"{ours:.3f}", peer, "not installed, skipped", "")
    else:
        row(work, f"{ours:.3f}", peer, f"{theirs:.3f}", f"{ours / theirs:.3g}")


def blind_peers(work: str, ours: float, xy: np.ndarray, h: float | None) -> None:
    """KDEpy at the bandwidth `h`, or KDE-diffusion at its own."""
    name, module = ("KDE-diffusion, 512 cells", "kde_diffusion") if h is None else ("KDEpy, 512 cells", "KDEpy")
    try:
        peer = importlib.import_module(module)
    except ImportError:
        compare(work, ours, name, None)
        return
    if h is None:
        compare(work, ours, name, seconds(lambda: peer.kde2d(*xy.T, n=512)))
    else:
        compare(work, ours, name, seconds(lambda: peer.FFTKDE(bw=h).fit(xy).evaluate(512)))


def commands(folder: Path | None) -> None:
    """The whole command in a new process, and R's from its start to a picture."""
    examples, here = Path(__file__).parents[1] / "examples", Path(tempfile.mkdtemp())

    def timed(*line: Any) -> float:
        return seconds(lambda: subprocess.run(list(map(str, line)), cwd=here, check=True, capture_output=True), 1)

    header("Command", "Seconds", "Units", "Peer in R", "Its units")
    for name in ("gordon", "italy", "lancashire", "chorley"):
        home, suffix = (examples, "geojson") if name == "italy" else (folder or here, "wkt")
        points, outline, risk = home / f"{name}.csv", home / f"{name}.{suffix}", name == "chorley"
        if not points.exists():
            continue
        table, domain = pd.read_csv(points), femkde.Domain.read(outline).shape
        flags = ["--by", table.columns[2], "--cases", "larynx"] if risk else ["-o", "map.tif"] * (name == "italy")
        line = ["-m", "femkde", "risk" if risk else "estimate", points, "--domain", outline, "-o", "map.png", *flags]
        turns = [(timed(sys.executable, "-c", UNIT), timed(sys.executable, *line)) for _ in range(5)]
        unit, ours = map(float, np.median(turns, axis=0))
        xy = table[["longitude", "latitude"] if name == "italy" else ["x", "y"]].to_numpy()
        save_outline(here / "rings.csv", domain)
        save(here / "cells.csv", "x,y,area,count", counted(domain, xy))
        save(
            here / "points.csv", "x,y" + ",case" * risk, np.column_stack([xy, *[table.iloc[:, -1] == "larynx"] * risk])
        )
        try:
            theirs: Any = timed("Rscript", "-e", IN_R) / unit
        except (OSError, subprocess.CalledProcessError):
            theirs = "skipped"
        row(
            f"{'risk' if risk else 'estimate'}, `{name}`",
            ours,
            ours / unit,
            "sparr `risk`" if risk else "mgcv `bam`",
            theirs,
        )
    shutil.rmtree(here)


def barriers() -> None:
    """A thousand lines, which cross each other, against none."""
    rng, square = np.random.default_rng(0), shapely.box(0, 0, 1, 1)
    xy, starts = rng.beta(2, 3, (3000, 2)), rng.uniform(size=(1000, 1, 2))
    lines = list(shapely.linestrings(np.hstack([starts, starts + rng.normal(0, 0.03, starts.shape)])))
    for name, options in [("defaults", {}), ("bandwidth 0.03", {"bandwidth": 0.03})]:
        ours, none = (
            seconds(lambda b=b, o=options: femkde.estimate(xy, square, barriers=b, **o)) for b in (lines, None)
        )
        compare(f"1,000 barriers, {name}", ours, "femkde, no barriers", none)


def fires(folder: Path | None) -> None:
    """The real data, against spatstat."""
    theirs: list[Any] = [None, None]
    with tempfile.TemporaryDirectory() as scratch:
        if shutil.which("Rscript"):
            result = subprocess.run(
                ["Rscript", "-e", SPATSTAT.replace("REPEATS", str(REPEATS))],
                cwd=scratch,
                capture_output=True,
                text=True,
            )
            theirs = theirs if result.returncode else [float(word) for word in result.stdout.split()]
        folder = folder or Path(scratch)
        if not (folder / "nbfires.wkt").exists():
            row("nbfires", "", "spatstat", "not installed and no folder given, skipped", "")
            return
        xy = np.loadtxt(folder / "nbfires.csv", delimiter=",", skiprows=1, usecols=(0, 1))
        outline = shapely.from_wkt((folder / "nbfires.wkt").read_text())
    ours = seconds(lambda: femkde.estimate(xy, outline))
    compare("nbfires, defaults", ours, "spatstat `bw.ppl`, `densityHeat`, 512 pixels", theirs[0])
    blind_peers("nbfires, defaults", ours, xy, None)
    ours = seconds(lambda: femkde.estimate(xy, outline, bandwidth=27))
    compare("nbfires, bandwidth 27", ours, "spatstat `densityHeat`, 512 pixels", theirs[1])
    blind_peers("nbfires, bandwidth 27", ours, xy, 27)


def harbour() -> None:
    """Ten million points, against a plain histogram."""
    scenario = SCENARIOS["coast-harbour"]
    xy = np.vstack([scenario.sample(500_000, seed) for seed in range(20)])
    histogram = seconds(lambda: np.histogram2d(*xy.T, 256))
    for work, options in [("10⁷ points, bandwidth 0.03", {"bandwidth": 0.03}), ("10⁷ points, defaults", {})]:
        ours = seconds(lambda options=options: femkde.estimate(xy, COAST, **options))
        compare(work, ours, "`numpy.histogram2d`, 256 bins", histogram)
        blind_peers(work, ours, xy, options.get("bandwidth"))
    density, at, axis = femkde.estimate(xy, COAST), xy[:1_000_000], np.linspace(-1.2, 1.4, 512)
    grid = RegularGridInterpolator((axis, axis), density.pdf(np.stack(np.meshgrid(axis, axis, indexing="ij"), -1)))
    compare(
        "`pdf` at 10⁶ points",
        seconds(lambda: density.pdf(at)),
        "`RegularGridInterpolator`, 512²",
        seconds(lambda: grid(at)),
    )


def detail() -> None:
    """A coast of 300,000 vertices, against every hundredth of them."""
    fine = fractal_coast(300_000).exterior.coords[:-1]
    xy = 0.9 * SCENARIOS["coast-harbour"].sample(5000, 0)
    for name, options in [("defaults", {}), ("bandwidth 0.05", {"bandwidth": 0.05})]:
        ours, coarse = (
            seconds(lambda ring=ring, options=options: femkde.estimate(xy, ring, outside="drop", **options))
            for ring in (np.array(fine), np.array(fine[::100]))
        )
        compare(f"300,000 vertices, {name}", ours, "femkde, 3,000 vertices", coarse)


def city() -> None:
    """A cluster a thousandth as wide as its country."""
    centre, country = (0.1, 0.2), Scenario(COAST, lambda p: np.ones(len(p))).sample(10_000, 0)
    xy = np.vstack([np.random.default_rng(0).normal(centre, 0.002, (90_000, 2)), country])
    density, at = femkde.estimate(xy, COAST), np.indices((200, 200)).reshape(2, -1).T * 1e-4 - 0.01 + centre
    truth = 0.9 * bump(at, centre, 0.002) + 0.1 / COAST.area
    error, taken = (
        np.sum((density.pdf(at) - truth) ** 2) / np.sum(truth**2),
        seconds(lambda: femkde.estimate(xy, COAST)),
    )
    print(f"\nCity in a country: relative squared error {error:.5f}, {len(density.nodes):,} nodes, {taken:.1f} s")


if __name__ == "__main__":
    given = Path(sys.argv[1]).absolute() if len(sys.argv) > 1 else None
    commands(given)
    header("Work", "femkde (s)", "Against", "Its time (s)", "Ours over theirs")
    fires(given)
    harbour()
    detail()
    barriers()
    city()
