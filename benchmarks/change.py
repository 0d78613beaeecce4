"""Print the figures of docs/accuracy.md and docs/performance.md on change in a series.

python benchmarks/change.py real FOLDER | alarms | speed [FOLDER]

FOLDER holds a NAME.npz for each real set, with its `points`, `times`, number of `bins`, whether it is `cyclic` and a
WKB `outline`; and a kernel's scores in baselines.csv. The sets' terms keep them out of this project.
"""

from __future__ import annotations

import csv
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import shapely
from tables import header, row

import femkde

SQUARE = shapely.box(0, 0, 1, 1)
FLOOR = 1e-3  # of the bins' own shares, mixed into a score so that one stray event cannot decide it
SERIES = 100  # of each kind, for the false alarms


def load(path: Path) -> tuple[np.ndarray, shapely.Geometry, np.ndarray, int, int | None]:
    """Return a real set's points, outline, times, bins and period."""
    with np.load(path) as file:
        bins = int(file["bins"])
        outline = shapely.from_wkb(file["outline"].tobytes())
        return (
            file["points"].astype(float),
            outline,
            file["times"].astype(float),
            bins,
            bins if file["cyclic"] else None,
        )


def score(intensity: np.ndarray, own_bin: np.ndarray) -> float:
    """Return how much better the intensity (events, bins) tells each event's bin than the bins' shares alone do."""
    shares = np.bincount(own_bin, minlength=intensity.shape[1]) / len(own_bin)
    chance = intensity + 1e-300
    for _ in range(30):
        chance /= chance.sum(axis=1, keepdims=True)
        chance *= shares / chance.mean(axis=0).clip(1e-300)
    chance /= chance.sum(axis=1, keepdims=True)
    return float(np.mean(np.log((1 - FLOOR) * chance[np.arange(len(own_bin)), own_bin] / shares[own_bin] + FLOOR)))


def real(folder: Path) -> None:
    """Fit half of each set's events, and score the rest. Copies of a place and a time stay together."""
    header("Set", "Events", "p for a change", "femkde", "Kernel", "Gain")
    gains = []
    with (folder / "baselines.csv").open() as file:
        baselines = {line["set"]: float(line["kernel"]) for line in csv.DictReader(file)}
    for name, kernel in baselines.items():
        points, outline, times, bins, period = load(folder / f"{name}.npz")
        records, record = np.unique(np.column_stack([points, times]), axis=0, return_inverse=True)
        fitted = (np.random.default_rng(0).permutation(len(records)) % 2 == 0)[record.ravel()]
        series = femkde.estimate_over_time(points[fitted], outline, time=times[fitted], period=period)
        intensity = np.column_stack([series.intensity(points[~fitted], number + 0.5) for number in range(bins)])
        ours = score(intensity, times[~fitted].astype(int))
        gains.append(ours - kernel)
        p_value = f"{series.summary()['change_p_value']:.2g}"
        row(name, f"{len(points):,}", p_value, f"{ours:.4f}", f"{kernel:.4f}", f"{gains[-1]:+.4f}")
    row("mean", "", "", "", "", f"{np.mean(gains):+.4f}")


def events(rng: np.random.Generator, count: int = 1000) -> tuple[np.ndarray, np.ndarray]:
    """Return places in two clusters, and days with a season, which have nothing to do with each other."""
    xy = rng.normal(np.where(rng.random((count, 1)) < 0.3, 0.25, 0.6), 0.12, (count, 2)).clip(0, 1)
    return xy, np.round(rng.beta(2, 4, count) * 365)


def copies(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, None]:
    xy, days = events(rng, 500)
    repeats = rng.geometric(0.5, 500)
    return xy.repeat(repeats, axis=0), days.repeat(repeats), None


def table(rng: np.random.Generator, swing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return 25 towns by 30 weeks of one epidemic, whose rates also `swing` at random by that share."""
    means = np.outer(rng.lognormal(1.5, 1.3, 25), 1 + 3 * np.sin(np.arange(30) / 5) ** 2)
    if swing:
        means *= rng.gamma(swing**-2, swing**2, means.shape)
    return rng.random((25, 2)).repeat(30, axis=0), np.tile(7 * np.arange(30), 25), rng.poisson(means).ravel()


KINDS: dict[str, Callable] = {
    "1,000 events": lambda rng: (*events(rng), None),
    "500 events, with two rows each on average": copies,
    "1,000 events with very uneven sizes": lambda rng: (*events(rng), rng.lognormal(0, 2, 1000)),
    "Counts for 25 towns and 30 weeks": lambda rng: table(rng, 0),
    "The same, with rates that swing by 45%": lambda rng: table(rng, 0.45),
}


def alarms() -> None:
    """Count the changes that are reported where there is none, and see how far the frames move."""
    header("Data", "Report a change", "Frames move at all", "Greatest move")
    for name, make in KINDS.items():
        changes, moves = 0, []
        for seed in range(SERIES):
            xy, times, weights = make(np.random.default_rng(seed))
            series = femkde.estimate_over_time(xy, SQUARE, time=times, weights=weights, steps=6, mesh_size=0.03)
            changes += series.summary()["changes"]
            frames = [series.frame(*ends) for ends in series.stretches]
            pooled = series.frame(series.stretches[0, 0], series.stretches[-1, 1]).values
            moves.append(max(np.abs(frame.values - pooled).sum() / pooled.sum() for frame in frames))
        row(name, changes, int(np.sum(np.greater(moves, 1e-6))), f"{max(moves):.1%}")


def speed(folder: Path | None) -> None:
    """Time 24 frames of 20,000 events against their still map. Each is the quickest of three runs."""
    rng = np.random.default_rng(0)
    times = rng.random(20_000)
    still = rng.normal(0.5, 0.12, (20_000, 2))
    arc = 0.5 + 0.25 * np.column_stack([np.cos(4 * times), np.sin(4 * times)]) + rng.normal(0, 0.06, (20_000, 2))
    cases = {
        "A cluster that stays": (still.clip(0, 1), SQUARE, times, None),
        "One that drifts a little": ((still + 0.04 * times[:, None]).clip(0, 1), SQUARE, times, None),
        "One that moves": (
            np.where(rng.random((20_000, 1)) < 0.1, rng.random((20_000, 2)), arc.clip(0, 1)),
            SQUARE,
            times,
            None,
        ),
    }
    if folder is not None:
        points, outline, hours, _, period = load(folder / "vancouver.npz")
        cases["Vancouver by the hour"] = points, outline, hours, period

    def seconds(xy: np.ndarray, outline: shapely.Geometry, times: np.ndarray, period: int | None) -> np.ndarray:
        start = time.perf_counter()
        femkde.estimate(xy, outline)
        middle = time.perf_counter()
        series = femkde.estimate_over_time(xy, outline, time=times, period=period)
        for ends in series.stretches:
            series.frame(*ends)
        return np.array([middle - start, time.perf_counter() - middle])

    header("Events", "Still map (s)", "24 frames (s)", "Ratio")
    for name, case in cases.items():
        of_map, of_frames = np.min([seconds(*case) for _ in range(3)], axis=0)
        row(name, f"{of_map:.2f}", f"{of_frames:.2f}", f"{of_frames / of_map:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", femkde.FemkdeWarning)
    part, *rest = sys.argv[1:]
    if part == "real":
        real(Path(rest[0]))
    elif part == "alarms":
        alarms()
    else:
        speed(Path(rest[0]) if rest else None)
