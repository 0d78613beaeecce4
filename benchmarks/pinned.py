"""Pin a range of results before a change of the code, and see afterwards how far each has moved.

python benchmarks/pinned.py save FILE [NAME ...]
python benchmarks/pinned.py compare FILE [NAME ...]

A case's numbers may move by round-off. Its warnings and the words of its summary must stay as they were.
"""

from __future__ import annotations

import json
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.image import imread
from scenarios import COAST, SCENARIOS

import femkde

ROUND_OFF = 1e-6  # of the largest value: the roots behind a bandwidth are found to nine digits
EXAMPLES = Path(__file__).parents[1] / "examples"
SQUARE = shapely.box(0, 0, 1, 1)
CASES: dict[str, Callable[[], list[Any]]] = {}


def case(function: Callable[[], list[Any]]) -> Callable[[], list[Any]]:
    """Add a function that returns arrays, summaries and texts to the cases."""
    CASES[function.__name__] = function
    return function


def skewed(count: int, seed: int = 0) -> np.ndarray:
    """Draw points of the unit square that crowd towards one corner."""
    return np.random.default_rng(seed).beta(2, 4, (count, 2))


def answers(density: femkde.Density) -> list[Any]:
    """List the nodal values, the area of a region and the summary."""
    return [density.values, density.nodes, density.area(0.8), density.summary()]


def written(result: Any, suffix: str, **options: Any) -> Any:
    """Write a result, and return the pixels of a picture, or the size of any other file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"result{suffix}"
        result.write(path, **options)
        return imread(path).mean(axis=(1, 2)).round(3) if suffix == ".png" else round(path.stat().st_size, -3)


@case
def default_on_a_coast() -> list[Any]:
    density = femkde.estimate(SCENARIOS["coast-harbour"].sample(2000, 0), COAST)
    samples = [density.sample(50, 0, method) for method in ("exact", "euler")]
    return [*answers(density), *samples, density.at(0.1).values, written(density, ".png", regions=[0.5], points=True)]


@case
def default_along_ridges() -> list[Any]:
    scenario = SCENARIOS["four-modes"]
    density = femkde.estimate(scenario.sample(1500, 0), scenario.domain, adjust=1.2)
    return [*answers(density), density.at((0.1, 0.05)).values, density.sample(20, 0, "euler")]


@case
def default_in_degrees() -> list[Any]:
    density = femkde.estimate(EXAMPLES / "italy.csv", EXAMPLES / "italy.geojson")
    return [*answers(density), density.to_grid("20km").values, written(density, ".png"), written(density, ".html")]


@case
def default_streamed_with_a_heap() -> list[Any]:
    points = np.vstack([skewed(280_000), np.tile([0.7, 0.7], (20_000, 1))])
    return answers(femkde.estimate(points, SQUARE))


@case
def rounded_points() -> list[Any]:
    return answers(femkde.estimate(np.round(skewed(3000) * 25) / 25, SQUARE))


@case
def partly_rounded_points() -> list[Any]:
    points = skewed(4000)
    points[:2000] = (np.floor(points[:2000] * 15) + 0.5) / 15
    return answers(femkde.estimate(points, SQUARE, method="heat"))


@case
def near_copies() -> list[Any]:
    jitter = np.random.default_rng(0).normal(0, 1e-4, (1500, 2))
    return answers(femkde.estimate(np.repeat(skewed(150), 10, axis=0) + jitter, method="diffusion"))


@case
def heat_with_weights() -> list[Any]:
    points = skewed(500)
    density = femkde.estimate(points, SQUARE, bandwidth=(0.05, 0.08), weights=points[:, 0])
    share = density.probability(shapely.Point(0.3, 0.3).buffer(0.2))
    return [*answers(density), density.standard_error(points[:20]), share, written(density, ".geojson")]


@case
def the_papers_rules() -> list[Any]:
    scenario = SCENARIOS["coast-towns"]
    points = scenario.sample(1000, 0)
    second_algorithm = femkde.estimate(points, scenario.domain, method="diffusion", bandwidth="isj", alpha=1)
    return [*answers(second_algorithm), *answers(femkde.estimate(points, scenario.domain, bandwidth="cv"))]


@case
def barriers_and_friction() -> list[Any]:
    fence = shapely.LineString([(0.4, 0), (0.4, 0.6)])
    pond = shapely.Point(0.8, 0.8).buffer(0.1)
    options = {"barriers": fence, "exclude": pond, "friction": lambda xy: 1 + 2 * xy[:, 1], "outside": "snap"}
    return answers(femkde.estimate(skewed(600), SQUARE, **options))


@case
def a_given_pilot() -> list[Any]:
    return answers(femkde.estimate(skewed(400), SQUARE, pilot=lambda xy: 1.1 - xy[:, 0]))


@case
def a_track() -> list[Any]:
    steps = np.random.default_rng(0).normal(0, 0.02, (1500, 2))
    fixes = np.zeros_like(steps)
    for k in range(1, len(fixes)):
        fixes[k] = 0.95 * fixes[k - 1] + steps[k]
    return answers(femkde.estimate(fixes + np.array([179.9, 50]), track=np.arange(len(fixes)), crs=4326))


@case
def groups() -> list[Any]:
    result = femkde.estimate_groups(skewed(400), SQUARE, by=np.arange(400) % 3, method="heat")
    return [result.overlap(), result.summary(), written(result, ".png"), written(result, ".vtu")]


@case
def a_series() -> list[Any]:
    rng = np.random.default_rng(0)
    days = rng.uniform(0, 100, 1500)
    points = np.column_stack([0.2 + 0.006 * days, np.full(len(days), 0.5)]) + rng.normal(0, 0.06, (len(days), 2))
    dates = np.datetime64("2022-01-01") + days.astype("m8[D]")
    series = femkde.estimate_over_time(points, SQUARE, time=dates, steps=3, outside="drop")
    return [series.frame("2022-02-01").values, series.intensity(points[:9], dates[:9]), series.summary()]


@case
def a_risk() -> list[Any]:
    risk = femkde.relative_risk(skewed(80, 1) * 0.8, skewed(600), SQUARE)
    places = skewed(50, 2)
    return [risk.log_ratio(places), risk.p_value(places), risk.summary(), written(risk, ".png")]


@case
def on_a_line() -> list[Any]:
    samples = skewed(500)[:, 0]
    density = femkde.estimate_1d(samples, (0, None), method="diffusion")
    return [density.values, density.bandwidth, femkde.isj_bandwidth(skewed(500))]


@case
def saved_files() -> list[Any]:
    densities = [femkde.read(path) for path in sorted(EXAMPLES.parent.glob("tests/data/format*.npz"))]
    return [answer for density in densities for answer in (density.at(density.bandwidth).values, density.summary())]


def split(value: Any, numbers: list[np.ndarray], words: list[str]) -> None:
    """Add the numbers in a value to one list, and all else to the other."""
    if isinstance(value, dict):
        words += map(str, value)
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            split(item, numbers, words)
    elif value is None or isinstance(value, str):
        words.append(str(value))
    else:
        numbers.append(np.nan_to_num(np.ravel(np.asarray(value, float))))


def outcome(name: str) -> dict[str, Any]:
    """Run one case, and return its numbers and its words."""
    numbers: list[np.ndarray] = []
    words: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        split(CASES[name](), numbers, words)
    words += sorted(str(warning.message) for warning in caught if warning.category is femkde.FemkdeWarning)
    return {"numbers": [array.tolist() for array in numbers], "words": words}


def movement(before: dict[str, Any], after: dict[str, Any]) -> float:
    """Return the largest change of a number over the largest of its array, or infinity if anything else changed."""
    if before["words"] != after["words"] or list(map(len, before["numbers"])) != list(map(len, after["numbers"])):
        return np.inf
    pairs = zip(before["numbers"], after["numbers"], strict=True)
    return max(np.abs(np.subtract(new, old)).max() / (np.abs(old).max() or 1) for old, new in pairs)


def main(action: str, path: str, *names: str) -> int:
    """Save or compare the cases, and return the exit status."""
    outcomes = {name: outcome(name) for name in names or CASES}
    if action == "save":
        Path(path).write_text(json.dumps(outcomes))
        return 0
    pinned = json.loads(Path(path).read_text())
    moved = {name: movement(pinned[name], after) for name, after in outcomes.items()}
    for name, change in moved.items():
        changed_words = set(pinned[name]["words"]) ^ set(outcomes[name]["words"])
        print(f"{name:30} {change:.1e}", *changed_words)
    return int(max(moved.values()) > ROUND_OFF)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
