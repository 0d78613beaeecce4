"""Print the table of docs/method.md: what the default loses when each of its flows is taken out.

python benchmarks/flows.py [FOLDER ...]

The error is that of `scenarios.py`. Each FOLDER holds real data sets, as for `real.py`.
"""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from real import folds, load, log_score
from scenarios import SCENARIOS, SEEDS, SIZES
from tables import header, row

import femkde
from femkde.model.flows import FLOWS, MAIN


def errors(samples: dict[tuple[str, int], list[np.ndarray]], method: str) -> np.ndarray:
    """Return the mean error over the seeds, for each scenario and size."""
    means = []
    for (name, _), by_seed in samples.items():
        scenario = SCENARIOS[name]
        domain = femkde.Domain(scenario.domain)
        means.append(np.mean([scenario.error(femkde.estimate(xy, domain, method=method).pdf) for xy in by_seed]))
    return np.array(means)


def mean_score(folder: Path, method: str) -> float:
    """Return the mean log density of held-out points, over the real data sets in a folder."""
    scores = []
    for path in sorted(folder.glob("*.npz")):
        points, outline = load(path)
        for seen, held_out in folds(points):
            scores.append(log_score(femkde.estimate(seen, outline, method=method).pdf(held_out), outline.area))
    return float(np.mean(scores))


def main(folders: list[Path]) -> None:
    """Score the whole default, and then each lesser one against it."""
    samples = {
        (name, n): [scenario.sample(n, seed) for seed in SEEDS] for name, scenario in SCENARIOS.items() for n in SIZES
    }
    cases = list(samples)
    whole_errors = errors(samples, "auto")
    whole_scores = [mean_score(folder, "auto") for folder in folders]

    def compare(label: str, method: str = "auto") -> None:
        ratios = errors(samples, method) / whole_errors
        name, n = cases[ratios.argmax()]
        mean = f"{np.exp(np.log(ratios).mean()) - 1:+.1%}"
        worst = f"{ratios.max() - 1:+.0%}, `{name}` with {n:,}"
        lost = [
            f"{whole - mean_score(folder, method):+.3f}" for folder, whole in zip(folders, whole_scores, strict=True)
        ]
        row(label, mean, worst, *lost)

    header("Taken out", "Error", "Worst case", *(f"Nats lost on `{folder.name}`" for folder in folders))
    for name in [name for name in FLOWS if name != MAIN]:
        others = {other: flow for other, flow in FLOWS.items() if other != name}
        with patch.dict(FLOWS, others, clear=True):
            compare(name)
    compare(f"all except {MAIN}", method="diffusion")


if __name__ == "__main__":
    warnings.simplefilter("ignore", femkde.FemkdeWarning)
    main([Path(folder) for folder in sys.argv[1:]])
