"""Print the tables of docs/accuracy.md: femkde's defaults against the peers, and against its own simpler rules."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

import numpy as np
from more_scenarios import MORE_SCENARIOS, UNSEEN_SCENARIOS
from scenarios import SCENARIOS, SEEDS, SIZES, Scenario
from tables import header, row

import femkde

RULES: dict[str, dict[str, Any]] = {
    "default": {},
    "heat": {"method": "heat"},
    "diffusion": {"method": "diffusion"},
    "Algorithm 2": {"bandwidth": "isj", "method": "diffusion", "alpha": 1},
}


def errors(scenario: Scenario, n: int) -> dict[str, float]:
    """The mean error of each rule over the seeds."""
    domain, samples = femkde.Domain(scenario.domain), [scenario.sample(n, seed) for seed in SEEDS]
    return {
        rule: float(np.mean([scenario.error(femkde.estimate(xy, domain, **options).pdf) for xy in samples]))
        for rule, options in RULES.items()
    }


def main() -> None:
    """Print the three tables."""
    with Path(__file__).with_name("peers.csv").open() as file:
        peers = list(csv.DictReader(file))
    header("Scenario", "N", "Our error", "Best peer", *RULES)
    ratios = []
    for name, scenario in SCENARIOS.items():
        for n in SIZES:
            best = min((p for p in peers if (p["scenario"], int(p["n"])) == (name, n)), key=lambda p: float(p["error"]))
            found = errors(scenario, n)
            ratios.append([error / float(best["error"]) for error in found.values()])
            row(name, n, f"{found['default']:.4f}", best["peer"], *ratios[-1])
    row("geometric mean", "", "", "", *np.exp(np.log(ratios).mean(axis=0)))
    row("worst", "", "", "", *np.max(ratios, axis=0))

    for scenarios in (MORE_SCENARIOS, UNSEEN_SCENARIOS):
        header("Scenario", "N", "Our error", *list(RULES)[1:])
        ratios = []
        for name, scenario in scenarios.items():
            for n in SIZES:
                default, *others = errors(scenario, n).values()
                ratios.append([error / default for error in others])
                row(name, n, f"{default:.4f}", *ratios[-1])
        row("geometric mean", "", "", *np.exp(np.log(ratios).mean(axis=0)))


if __name__ == "__main__":
    main()
