"""Simulated networks in metres, and events along them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import shapely

Intensity = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of points (k, 2), and of the line that each is on


def grid(blocks: int, side: float = 100.0, seed: int = 0) -> np.ndarray:
    """Return the streets of a town, one line from each junction to the next, with a bend in each."""
    rng = np.random.default_rng(seed)
    corners = side * (
        np.indices((blocks + 1, blocks + 1)).transpose(1, 2, 0) + rng.uniform(-0.2, 0.2, (blocks + 1, blocks + 1, 2))
    )
    starts = np.vstack([corners[:-1].reshape(-1, 2), corners[:, :-1].reshape(-1, 2)])
    ends = np.vstack([corners[1:].reshape(-1, 2), corners[:, 1:].reshape(-1, 2)])
    bends = (starts + ends) / 2 + rng.normal(0, 0.03 * side, starts.shape)
    return shapely.linestrings(np.stack([starts, bends, ends], axis=1))


def river(forks: int = 7, seed: int = 0) -> np.ndarray:
    """Return the winding reaches of a river that forks so many times. The branches of reach k are 2k + 1 and 2k + 2."""
    rng = np.random.default_rng(seed)
    reaches, waiting = [], [(np.zeros(2), np.pi / 2, 0)]
    for start, heading, depth in waiting:
        headings = heading + np.cumsum(rng.normal(0, 0.12, 20))
        steps = 250 * 0.75**depth * rng.uniform(0.7, 1.3) * np.column_stack([np.cos(headings), np.sin(headings)])
        vertices = np.vstack([start, start + np.cumsum(steps, axis=0)])
        reaches.append(shapely.LineString(vertices))
        if depth < forks:
            waiting += [(vertices[-1], heading + turn * rng.uniform(0.3, 0.7), depth + 1) for turn in (-1, 1)]
    return np.array(reaches)


def evenly(lines: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return points that are spread evenly by length, and the line that each is on."""
    lengths = shapely.length(lines)
    line = rng.choice(len(lines), count, p=lengths / lengths.sum())
    return shapely.get_coordinates(
        shapely.line_interpolate_point(lines[line], rng.random(count), normalized=True)
    ), line


def draw(lines: np.ndarray, intensity: Intensity, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return events with that intensity along the lines."""
    xy, line = evenly(lines, max(40 * count, 200_000) if count < 50_000 else 4 * count, rng)
    weights = intensity(xy, line)
    return xy[np.argsort(rng.exponential(size=len(xy)) / weights)[:count]]


def spots(lines: np.ndarray, widths: tuple[float, ...], background: float, rng: np.random.Generator) -> Intensity:
    """Return hot spots of those widths that hold equal shares of the events, above an even share of the rest."""
    centres, _ = evenly(lines, len(widths), rng)

    def intensity(xy: np.ndarray, _: np.ndarray) -> np.ndarray:
        bumps = [np.exp(-np.sum((xy - at) ** 2, axis=1) / (2 * h**2)) for at, h in zip(centres, widths, strict=True)]
        return background + (1 - background) * sum(bump / bump.mean() for bump in bumps) / len(bumps)

    return intensity


def busy_lines(lines: np.ndarray, rng: np.random.Generator) -> Intensity:
    """Return an intensity that differs at random from line to line."""
    levels = rng.lognormal(0, 1.2, len(lines))
    return lambda _, line: levels[line]


def main_roads(xy: np.ndarray, _: np.ndarray) -> np.ndarray:
    """Return ten times as much along every seventh street of a grid."""
    return 1 + 9.0 * (np.abs((xy + 350) % 700 - 350) < 25).any(axis=1)


def downstream(_: np.ndarray, line: np.ndarray) -> np.ndarray:
    """Return an intensity that halves at each fork of a river."""
    return 0.5 ** np.floor(np.log2(line + 1))


def scenarios(seed: int) -> dict[str, tuple[np.ndarray, Intensity]]:
    """Return the lines and the intensity of each case."""
    rng = np.random.default_rng(seed)
    streets, reaches = grid(20, seed=seed), river(seed=seed)
    return {
        "grid, even": (streets, lambda xy, _: np.ones(len(xy))),
        "grid, two broad hills": (streets, spots(streets, (300, 400), 0.05, rng)),
        "grid, five hot spots": (streets, spots(streets, (40, 60, 100, 150, 250), 0.2, rng)),
        "grid, main roads": (streets, main_roads),
        "river, more downstream": (reaches, downstream),
        "river, three shoals": (reaches, spots(reaches, (300, 600, 1200), 0.1, rng)),
        "river, reach by reach": (reaches, busy_lines(reaches, rng)),
    }
