"""The globe and surfaces: errors against exact answers and against the best kernel, and time and memory.

    python benchmarks/globe.py exact | mixtures | intervals | surface | command POINTS LAND

Each prints a table of docs/accuracy.md or docs/performance.md.
"""

from __future__ import annotations

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import meshio
import numpy as np
from numpy.polynomial.legendre import legval
from scipy.optimize import minimize_scalar
from scipy.stats import vonmises_fisher

import femkde

GLOBE = femkde.Domain.globe()
RADIUS = np.sqrt(GLOBE.area / (4 * np.pi))
FIRST_SEED, SEEDS = 100, 5  # the constants were chosen on the seeds 0 to 2
# The weights, the concentrations, and the scatter of the centres around one place, or None for all over the globe.
MIXTURES = {
    "one broad": ([1], [5], None),
    "one narrow": ([1], [50], None),
    "two equal": ([1, 1], [20, 20], None),
    "three unequal": ([5, 3, 2], [10, 50, 200], None),
    "three broad": ([1, 1, 1], [3, 8, 20], None),
    "eight equal": ([1] * 8, [40] * 8, None),
    "three that overlap": ([1, 1, 1], [60, 60, 60], 0.25),
    "two on an even ground": ([4, 3, 3], [0.1, 30, 300], None),
}
Mixture = list[tuple[float, np.ndarray, float]]


def in_degrees(vectors: np.ndarray) -> np.ndarray:
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def as_vectors(degrees: np.ndarray) -> np.ndarray:
    longitude, latitude = np.radians(degrees).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def even_points(count: int) -> np.ndarray:
    """Return unit vectors that each stand for the same area."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])


def heat_kernel(cosines: np.ndarray, h: float) -> np.ndarray:
    """Return the Legendre series for the heat kernel of the unit sphere, with the bandwidth h in radians."""
    degree = np.arange(int(8 / h) + 8)
    return legval(cosines, (2 * degree + 1) / (4 * np.pi) * np.exp(-degree * (degree + 1) * h**2 / 2))


def fisher(cosines: np.ndarray, concentration: float) -> np.ndarray:
    peak = concentration / (2 * np.pi * -np.expm1(-2 * concentration))
    return peak * np.exp(np.maximum(concentration * (cosines - 1), -50))


def random_mixture(name: str, rng: np.random.Generator) -> Mixture:
    weights, concentrations, scatter = MIXTURES[name]
    centres = rng.normal(size=(len(weights), 3))
    if scatter is not None:
        centres = scatter * centres + (0, 0, 1)
    centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    return list(zip(np.divide(weights, sum(weights)), centres, concentrations, strict=True))


def draw(mixture: Mixture, count: int, rng: np.random.Generator) -> np.ndarray:
    counts = rng.multinomial(count, [weight for weight, _, _ in mixture])
    parts = [vonmises_fisher(mean, kappa).rvs(n, rng) for (_, mean, kappa), n in zip(mixture, counts, strict=True)]
    return np.vstack(parts)


def true_density(mixture: Mixture, vectors: np.ndarray) -> np.ndarray:
    return sum(weight * fisher(vectors @ mean, kappa) for weight, mean, kappa in mixture)


def error_over_best_kernel(mixture: Mixture, points: np.ndarray, probes: np.ndarray) -> float:
    """Return the automatic map's squared error, over that of the von Mises-Fisher kernel at its best width."""
    truth = true_density(mixture, probes)
    matters = truth > 1e-7 * truth.max()  # elsewhere the kernel is taken to be exact, which favours it
    cosines = (probes[matters] @ points.T).astype(np.float32)

    def kernel_error(log_concentration: float) -> float:
        estimate = fisher(cosines, np.float32(np.exp(log_concentration))).mean(axis=1)
        return float(np.sum((estimate - truth[matters]) ** 2))

    best = minimize_scalar(kernel_error, bounds=(0, 9), method="bounded", options={"xatol": 0.03}).fun
    estimate = femkde.estimate(in_degrees(points), GLOBE).pdf(in_degrees(probes)) * RADIUS**2
    return float(np.sum((estimate - truth) ** 2) / best)


def exact() -> None:
    print("| One point at | 100 km | 500 km | 2,000 km |\n| --- | --- | --- | --- |")
    rng = np.random.default_rng(0)
    for name, place in {"a pole": (0, 90), "the 180th meridian": (180, -20), "Rome": (12.5, 41.9)}.items():
        centre = as_vectors(np.array([place], float))[0]
        errors = []
        for h in np.array([1e5, 5e5, 2e6]) / RADIUS:
            probes = centre + 1.5 * h * rng.normal(size=(20_000, 3))
            probes /= np.linalg.norm(probes, axis=1, keepdims=True)
            estimate = femkde.estimate([place], GLOBE, bandwidth=h * RADIUS).pdf(in_degrees(probes)) * RADIUS**2
            errors.append(np.abs(estimate - heat_kernel(probes @ centre, h)).max() / heat_kernel(1.0, h))
        print(f"| {name} |", " | ".join(f"{error:.2%}" for error in errors), "|")


def mixtures() -> None:
    counts, probes, everything = (200, 1000, 5000), even_points(30_000), []
    print("| Mixture |", " | ".join(f"{count:,} points" for count in counts), "|\n| --- | --- | --- | --- |")
    for number, name in enumerate(MIXTURES):
        ratios = np.empty((len(counts), SEEDS))
        for row, seed in np.ndindex(ratios.shape):
            rng = np.random.default_rng([number, counts[row], FIRST_SEED + seed])
            mixture = random_mixture(name, rng)
            ratios[row, seed] = error_over_best_kernel(mixture, draw(mixture, counts[row], rng), probes)
        everything += ratios.ravel().tolist()
        print(f"| {name} |", " | ".join(f"{ratio:.2f}" for ratio in ratios.mean(axis=1)), "|", flush=True)
    lost = np.count_nonzero(np.array(everything) > 1)
    mean = np.exp(np.log(everything).mean())
    print(f"Geometric mean {mean:.2f}; lost {lost} of {len(everything)}, by up to {max(everything):.2f}")


def intervals() -> None:
    probes, runs = even_points(200_000), 40
    print("| Mixture | Points | 50% region | 95% region |\n| --- | --- | --- | --- |")
    for number, name in enumerate(("one narrow", "three unequal", "eight equal")):
        for count in (100, 1000):
            held = np.zeros(2)
            for seed in range(runs):
                rng = np.random.default_rng([number, count, FIRST_SEED + seed])
                mixture = random_mixture(name, rng)
                falling = np.sort(true_density(mixture, probes))[::-1]
                density = femkde.estimate(in_degrees(draw(mixture, count, rng)), GLOBE)
                for column, level in enumerate((0.5, 0.95)):
                    share_of_globe = np.searchsorted(np.cumsum(falling), level * falling.sum()) / len(probes)
                    low, high = density.area_interval(level, per="m2")
                    held[column] += low <= share_of_globe * GLOBE.area <= high
            print(f"| {name} | {count:,} | {held[0] / runs:.0%} | {held[1] / runs:.0%} |", flush=True)


def timed_command(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "femkde", "estimate", *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start


def ring(around: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return points of a bumpy torus."""
    tube = 0.4 + 0.05 * np.sin(5 * around) * np.cos(3 * across)
    from_axis = 1 + tube * np.cos(across)
    return np.column_stack([from_axis * np.cos(around), from_axis * np.sin(around), tube * np.sin(across)])


def scanned_ring(triangles: int, rng: np.random.Generator) -> meshio.Mesh:
    """Return a mesh of that torus, whose nodes are shaken so that many triangles are obtuse or thin."""
    columns = round(np.sqrt(triangles / 5))
    rows = triangles // (2 * columns)
    steps = np.indices((rows, columns)).reshape(2, -1) + rng.uniform(-0.35, 0.35, (2, rows * columns))
    node = np.arange(rows * columns).reshape(rows, columns)
    corners = [np.roll(node, shift, axis=(0, 1)).ravel() for shift in ((0, 0), (1, 0), (1, 1), (0, 1))]
    return meshio.Mesh(ring(*(2 * np.pi * steps / [[rows], [columns]])), [("quad", np.column_stack(corners))])


def surface() -> None:
    import pyarrow as pa
    from pyarrow import parquet

    print("| Triangles | Points | Bandwidth | Seconds | Peak memory |\n| --- | --- | --- | --- | --- |")
    for triangles, count in ((50_000, 100_000), (500_000, 1_000_000)):
        rng = np.random.default_rng(0)
        blob = rng.integers(0, 12, count)
        angles = rng.uniform(0, 2 * np.pi, (12, 2))[blob] + rng.normal(size=(count, 2)) * 0.05 * 1.3 ** blob[:, None]
        points = ring(*angles.T) + rng.normal(0, 0.003, (count, 3))
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            meshio.write(folder / "ring.vtu", scanned_ring(triangles, rng))
            parquet.write_table(pa.table(dict(zip("xyz", points.T, strict=True))), folder / "points.parquet")
            for bandwidth in ("0.05", "auto"):
                inputs = folder / "points.parquet", "--domain", folder / "ring.vtu", "--bandwidth", bandwidth
                seconds = timed_command(*inputs, "-o", folder / "out.vtu")
                most = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6  # of the largest run so far
                print(f"| {triangles:,} | {count:,} | {bandwidth} | {seconds:.1f} | {most:.2f} GB |", flush=True)


def command(points: str, land: str) -> None:
    examples = Path(__file__).parent.parent / "examples"
    runs = {
        "Italy's towns": [examples / "italy.csv", "--domain", examples / "italy.geojson"],
        "The earthquakes": [points],
        "Those at sea": [points, "--exclude", land],
    }
    print("| Map | Seconds |\n| --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        seconds = [[timed_command(*run, "-o", Path(folder, "map.png")) for run in runs.values()] for _ in range(5)]
    for name, median in zip(runs, np.median(seconds, axis=0), strict=True):
        print(f"| {name} | {median:.1f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", femkde.FemkdeWarning)
    tables = {"exact": exact, "mixtures": mixtures, "intervals": intervals, "surface": surface, "command": command}
    tables[sys.argv[1]](*sys.argv[2:])
