"""Reproduce the tables and examples of Botev, Grotowski and Kroese (2010), and print those of docs/paper.md.

python benchmarks/paper.py [FIGURE.png]
"""

from __future__ import annotations

import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import rivals
from matplotlib.figure import Figure
from mixtures import TABLE_1, TABLE_2, TABLE_3, Target
from scenarios import ELLIPSE, SCENARIOS, Scenario
from scipy import optimize, stats
from tables import header, row
from tqdm import tqdm

import femkde

TRIALS = 10
# (case, N, the paper's ratios)
PAPER_1 = [
    *((1, 1e3, 0.72), (1, 1e4, 0.94), (2, 1e3, 0.69), (2, 1e4, 0.84), (3, 1e2, 0.78), (3, 1e3, 0.93)),
    *((4, 1e5, 0.35), (4, 1e6, 0.10), (5, 1e3, 0.45), (5, 1e4, 0.27), (6, 1e4, 0.68), (6, 1e6, 0.24)),
    *((7, 1e3, 1.01), (7, 1e5, 1.00), (8, 1e2, 0.33), (8, 1e3, 0.64), (9, 1e3, 1.02), (9, 1e4, 1.00)),
    *((10, 1e2, 0.31), (10, 1e3, 0.70), (11, 1e3, 0.82), (11, 1e4, 0.80), (12, 1e3, 0.76), (12, 1e4, 0.59)),
    *((13, 1e2, 0.21), (13, 1e3, 0.17), (14, 1e3, 0.07), (14, 1e4, 0.18), (15, 1e3, 0.12), (15, 1e4, 0.07)),
    *((16, 1e4, 0.40), (16, 1e5, 0.34)),
]
PAPER_2 = [
    *((1, 1e3, 0.90, 0.82), (1, 1e5, 0.23, 0.48), (2, 1e3, 0.65, 0.99), (2, 3e5, 0.11, 0.51)),
    *((3, 1e3, 1.05, 0.75), (3, 1e5, 0.15, 0.45), (4, 1e3, 0.94, 0.63), (4, 1e5, 0.46, 0.76)),
    *((5, 1e3, 0.54, 2.24), (5, 1e5, 0.12, 0.84), (6, 1e4, 0.83, 0.93), (6, 1e5, 0.55, 0.68)),
    *((7, 1e3, 0.51, 0.51), (7, 1e5, 0.41, 0.89), (8, 1e3, 0.59, 0.53), (8, 1e6, 0.79, 1.01)),
    *((9, 1e3, 0.17, 0.85), (9, 1e5, 0.12, 0.51), (10, 1e3, 0.88, 0.98), (10, 1e4, 0.30, 0.85)),
]
PAPER_3 = dict(zip(TABLE_3, (0.52, 0.38, 0.74, 0.25, 0.70, 0.38, 0.74, 0.56, 0.46), strict=True))
N_3 = 1000  # the paper does not say
PRINTED_WIDTH = 4**0.2  # the paper's printed t* lacks a factor 4, and gives a bandwidth this much wider


def trials(target: Target, n: float, work: Callable[[Target, np.ndarray], Any], count: int = TRIALS) -> np.ndarray:
    """The results of `work` on seeded samples."""
    return np.array([work(target, target.sample(int(n), np.random.default_rng(seed))) for seed in range(count)])


def table_1(target: Target, x: np.ndarray) -> float:
    """The error of the improved rule over that of Sheather and Jones's."""
    return target.error(femkde.estimate_1d(x).pdf, x) / target.error(
        rivals.gaussian_kde(x, rivals.sheather_jones(x)), x
    )


def table_1_best(target: Target, x: np.ndarray) -> float:
    """The same for the best bandwidth in hindsight, which no rule can beat."""
    start = np.log(femkde.isj_bandwidth(x))
    best = optimize.minimize_scalar(
        lambda log_h: target.error(rivals.gaussian_kde(x, np.exp(log_h)), x),
        bounds=(start - 1.5, start + 1),
        options={"xatol": 0.03},
    )
    return best.fun / target.error(rivals.gaussian_kde(x, rivals.sheather_jones(x)), x)


def diffusion_errors(target: Target, x: np.ndarray, bounds: Any = None) -> tuple[float, list[float]]:
    """The error of Algorithm 2; and over its pilot's: that, the one at the printed time, and the least at any time."""
    ours, heat = femkde.estimate_1d(x, bounds, method="diffusion"), femkde.estimate_1d(x, bounds)
    errors = [target.error(ours.pdf, x)]
    for factor in (PRINTED_WIDTH, 0.5, 0.7, 2, 3, 6):
        other = femkde.estimate_1d(x, bounds, method="diffusion", pilot=heat.pdf, bandwidth=ours.bandwidth * factor)
        errors.append(target.error(other.pdf, x))
    return errors[0], [error / target.error(heat.pdf, x) for error in (*errors[:2], min(errors))]


def table_2(target: Target, x: np.ndarray) -> list[float]:
    """Algorithm 2 over Abramson's estimator, over the sinc kernel, and over Abramson's with one bandwidth."""
    ours, over_heat = diffusion_errors(target, x)
    others = rivals.abramson(x), rivals.sinc(x), rivals.abramson(x, one_bandwidth=True)
    return [ours / target.error(other, x) for other in others] + over_heat


def table_3(target: Target, x: np.ndarray) -> list[float]:
    """Algorithm 2 over Hall and Park's estimator."""
    ours, over_heat = diffusion_errors(target, x, (None, 0))
    return [ours / target.error(rivals.hall_park(x), x), *over_heat]


def spread(ratios: np.ndarray, paper: float) -> str:
    """The mean and the standard deviation, in bold if the paper's figure is more than two of the latter away."""
    text = f"{ratios.mean():.2f} ± {ratios.std(ddof=1):.2f}"
    return f"**{text}**" if abs(ratios.mean() - paper) > 2 * ratios.std(ddof=1) + 0.005 else text


def progress(rows: Iterable[Any], name: str) -> Iterable[Any]:
    """The rows, with a progress bar on standard error."""
    return tqdm(rows, name, leave=False)


def check_against_r() -> None:
    """Compare our Sheather-Jones with R's, whose bins and tolerance are made fine."""
    if not shutil.which("Rscript"):
        print("R is not installed, so the check against bw.SJ is skipped.")
        return
    gaps = []
    for target in progress(TABLE_1.values(), "bw.SJ"):
        x = target.sample(1000, np.random.default_rng(0))
        script = 'cat(bw.SJ(scan(file("stdin"), quiet=TRUE), nb=100000L, tol=1e-8))'
        text = "\n".join(map(str, x))
        answer = subprocess.run(["Rscript", "-e", script], input=text, capture_output=True, text=True, check=True)
        gaps.append(abs(rivals.sheather_jones(x) / float(answer.stdout) - 1))
    print(f"Sheather-Jones differs from R's bw.SJ by at most {max(gaps):.2%} on the 16 densities.")


def examples(path: str) -> None:
    """Draw the paper's examples, and print what they show."""
    figure, rng = Figure((11, 8), layout="constrained"), np.random.default_rng(0)
    first, second, modes, ellipse = figure.subplots(2, 2).flat
    x, beta = np.linspace(0, 1, 1001), stats.beta(1, 4)

    samples = [beta.rvs(1000, random_state=rng) for _ in range(TRIALS)]
    heat = np.array([femkde.estimate_1d(s, (0, 1), bandwidth=0.05248).pdf(x) for s in samples])
    blind = np.array([rivals.gaussian_kde(s, 0.05248)(x) for s in samples])
    first.plot(x, beta.pdf(x), "k--", x, heat[0], x, blind[0])
    first.legend(["truth", "heat", "Gaussian"])
    first.set_title("Example 1: the boundary at 0")
    print(f"Example 1, at 0: truth 4, heat {spread(heat[:, 0], heat[:, 0].mean())}, Gaussian {blind[:, 0].mean():.2f}")

    waves = rng.random(1_100_000)
    waves = waves[rng.random(len(waves)) < (1 - np.cos(6 * np.pi * waves)) / 2][:500_000]
    typical = np.exp(-0.5 * np.mean(beta.logpdf(waves)))  # our bandwidth is the geometric mean of sqrt(t a / p)
    for root_time, target, name in [(4e-4, 1 - np.cos(6 * np.pi * x), "f"), (0.02, None, ""), (0.89, beta.pdf(x), "p")]:
        options = {"method": "diffusion", "alpha": 0, "pilot": beta.pdf, "bandwidth": root_time * typical}
        values = femkde.estimate_1d(waves, (0, 1), **options).pdf(x)
        second.plot(x, values, linewidth=0.8, label=f"√t = {root_time:g}")
        if target is not None:
            gap = np.linalg.norm(values - target) / np.linalg.norm(target)
            print(f"Example 2, sqrt(t) = {root_time:g}: {gap:.2%} from {name}")
    second.plot(x, beta.pdf(x), "k--", label="p")
    second.legend()
    second.set_title("Example 2: from f towards p")

    scenario, ratios = SCENARIOS["four-modes"], []
    for seed in progress(range(TRIALS), "four modes"):
        xy = scenario.sample(400, seed)
        density, reference = femkde.estimate(xy, scenario.domain, bandwidth="isj"), stats.gaussian_kde(xy.T)
        ratios.append(scenario.error(density.pdf) / scenario.error(lambda p, kde=reference: kde(p.T)))
    density.plot(modes, title="Four separated modes")
    print(f"Four modes, N = 400, error over the normal reference rule's: {spread(np.array(ratios), np.mean(ratios))}")

    uniform = Scenario(ELLIPSE, lambda p: np.ones(len(p)))
    times = [femkde.isj_bandwidth(uniform.sample(600, seed), ELLIPSE.bounds)[0] ** 2 for seed in range(100)]
    femkde.estimate(uniform.sample(600, 0), ELLIPSE, bandwidth=0.13**0.5).plot(
        ellipse, title="The ellipse", points=True
    )
    print(
        "Ellipse, t_x over 100 samples: quartiles {:.3f}, {:.3f}, {:.3f}".format(*np.quantile(times, [0.25, 0.5, 0.75]))
    )
    figure.savefig(path, dpi=90)


def main() -> None:
    """Run everything."""
    check_against_r()
    header("Case", "N", "Paper", "Ours", "Best possible")
    for case, n, paper in progress(PAPER_1, "Table 1"):
        best = trials(TABLE_1[case], n, table_1_best).mean()
        row(case, f"{n:,.0f}", paper, spread(trials(TABLE_1[case], n, table_1), paper), best)
    over_heat = "Over heat", "At the printed t*", "At the best t"
    header("Case", "N", "Paper I", "Ours I", "Paper II", "Ours II", "I, one bandwidth", *over_heat)
    for case, n, first, second in progress(PAPER_2, "Table 2"):
        ratios = trials(TABLE_2[case], n, table_2).T
        row(
            case,
            f"{n:,.0f}",
            first,
            spread(ratios[0], first),
            second,
            spread(ratios[1], second),
            *ratios[2:].mean(axis=1),
        )
    header("Case", "Paper", "Ours", *over_heat)
    for case, paper in progress(PAPER_3.items(), "Table 3"):
        ratios = trials(TABLE_3[case], N_3, table_3).T
        row(case, paper, spread(ratios[0], paper), *ratios[1:].mean(axis=1))
    print()
    examples(sys.argv[1] if len(sys.argv) > 1 else "paper.png")


if __name__ == "__main__":
    main()
