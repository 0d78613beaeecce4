"""Print how well femkde's default predicts held-out points of real data, beside two kernels tuned in hindsight.

python benchmarks/real.py FOLDER

FOLDER holds a NAME.npz for each set, with its `points` and a WKB `outline`, and the two kernels' scores in
baselines.csv. The sets' terms keep them out of this project; docs/accuracy.md names their sources.

Each set's places are split in two. One half is fitted, and the other is scored by its mean log density.
"""

from __future__ import annotations

import csv
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely

import femkde

FLOOR = 1e-3  # of the uniform density, mixed into every estimate so that one stray point cannot decide


def load(path: Path) -> tuple[np.ndarray, shapely.Geometry]:
    """A set's points and outline."""
    with np.load(path) as file:
        return file["points"], shapely.from_wkb(file["outline"].tobytes())


def folds(points: np.ndarray, seed: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Both ways of fitting one half and scoring the other. Copies of a place stay together."""
    places, place = np.unique(points, axis=0, return_inverse=True)
    first = (np.random.default_rng(seed).permutation(len(places)) % 2 == 0)[place.ravel()]
    yield points[first], points[~first]
    yield points[~first], points[first]


def log_score(density: np.ndarray, area: float) -> float:
    """The mean log of the density over the uniform one, in nats for each point."""
    return float(np.mean(np.log((1 - FLOOR) * density * area + FLOOR)))


def gains(folder: Path) -> list[float]:
    """Score every set in the folder's `baselines.csv`, printing a line for each. Above 0 is a win."""
    found = []
    with (folder / "baselines.csv").open() as file:
        for row in csv.DictReader(file):
            points, outline = load(folder / f"{row['set']}.npz")
            scores = [log_score(femkde.estimate(fit, outline).pdf(rest), outline.area) for fit, rest in folds(points)]
            found.append(float(np.mean(scores)) - max(float(row["fixed"]), float(row["adaptive"])))
            print(f"{row['set']:12} score {np.mean(scores):.3f}  gain {found[-1]:+.3f}", flush=True)
    return found


if __name__ == "__main__":
    result = gains(Path(sys.argv[1]))
    print(f"mean gain {np.mean(result):+.3f}, worst {min(result):+.3f}")
