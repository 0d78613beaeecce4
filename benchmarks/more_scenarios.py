"""Further known densities, on other kinds of domain. They guard the default against fitting `scenarios.py` alone."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import shapely
from scenarios import COAST, Field, Scenario, bump


def towns(domain: shapely.Geometry, count: int, smallest: float, largest: float, rural: float, seed: int) -> Field:
    """Gaussian towns of random place, width and size, over an even background that holds the share `rural`."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(*np.reshape(domain.bounds, (2, 2)), (50 * count, 2))
    centres = xy[shapely.contains_xy(domain, *xy.T)][:count]
    widths = np.exp(rng.uniform(np.log(smallest), np.log(largest), count))
    sizes = (1 - rural) * rng.dirichlet(np.full(count, 2.0))
    return lambda p: (
        rural / domain.area + sum(s * bump(p, c, w) for c, w, s in zip(centres, widths, sizes, strict=True))
    )


def fractal_coast(vertices: int) -> shapely.Polygon:
    """An island with detail down to every vertex."""
    k = np.arange(2, vertices // 3)
    spectrum = np.zeros(vertices // 2 + 1, complex)
    spectrum[k] = 0.15 * vertices * k**-1.15 * np.exp(1j * k**2)
    angle, radius = np.linspace(0, 2 * np.pi, vertices, endpoint=False), np.exp(np.fft.irfft(spectrum, vertices))
    return shapely.Polygon(np.column_stack([np.cos(angle), np.sin(angle)]) * radius[:, None])


_along = np.linspace(0, 6, 200)
_outline = json.loads((Path(__file__).parents[1] / "examples" / "italy.geojson").read_text())["features"][0]["geometry"]

SQUARE = shapely.box(0, 0, 1, 1)
RIVER = shapely.LineString(np.column_stack([_along, np.sin(4 * _along)])).buffer(0.14)
PONDS = SQUARE.difference(
    shapely.union_all(shapely.buffer(shapely.points(np.random.default_rng(3).uniform(size=(40, 2))), 0.045))
)
ITALY = shapely.transform(shapely.geometry.shape(_outline).buffer(0), lambda p: (p - (12, 42)) * (0.74, 1))

MORE_SCENARIOS = {
    "river-waves": Scenario(RIVER, lambda p: 1.2 + np.sin(1.7 * p[:, 0])),
    "river-spill": Scenario(RIVER, lambda p: 0.1 + np.exp(-np.abs(p[:, 0] - 2.2) * 2)),
    "ponds-slope": Scenario(PONDS, lambda p: 0.2 + p[:, 0] + p[:, 1] ** 2),
    "ponds-flocks": Scenario(PONDS, towns(PONDS, 5, 0.04, 0.12, 0.2, 1)),
    "italy-cities": Scenario(ITALY, towns(ITALY, 12, 0.08, 0.6, 0.3, 2)),
    "italy-north": Scenario(ITALY, lambda p: np.exp(0.3 * p[:, 1])),
    "coast-villages": Scenario(COAST, towns(COAST, 40, 0.025, 0.05, 0.1, 3)),
    "coast-hot-spot": Scenario(COAST, lambda p: np.exp(p[:, 0]) / 3.5 + 0.06 * bump(p, (0.1, 0.2), 0.02)),
    "square-normal": Scenario(SQUARE, lambda p: bump(p, (0.5, 0.5), 0.12)),
    "square-step": Scenario(SQUARE, lambda p: 1 + 3.0 * (np.hypot(*(p - 0.4).T) < 0.25)),
    "square-road": Scenario(SQUARE, lambda p: 0.3 + 4 * np.exp(-0.5 * ((p[:, 1] - 0.2 - 0.6 * p[:, 0]) / 0.03) ** 2)),
    "square-bands": Scenario(SQUARE, lambda p: 1.3 + np.cos(14 * p[:, 0])),
}

ATOLL = shapely.Point(0, 0).buffer(1).difference(shapely.Point(0.1, 0).buffer(0.55))
CORNER = shapely.box(0, 0, 2, 2).difference(shapely.box(0.8, 0.8, 3, 3))

# No constant was chosen on these. Once one is, they are no longer a test, and need replacing.
UNSEEN_SCENARIOS = {
    "atoll-current": Scenario(ATOLL, lambda p: np.exp(1.2 * np.cos(np.arctan2(p[:, 1], p[:, 0]) - 1))),
    "corner-decay": Scenario(CORNER, lambda p: 0.05 + np.exp(-2.5 * np.hypot(*(p - (0.8, 0.8)).T))),
    "square-banana": Scenario(
        SQUARE, lambda p: 0.05 + bump(p - np.outer(3 * (p[:, 0] - 0.5) ** 2, (0, 1)), (0.5, 0.3), 0.2, 0.05)
    ),
    "coast-tilted": Scenario(COAST, lambda p: 0.05 + bump(p @ [[0.8, -0.6], [0.6, 0.8]], (0, 0), 0.5, 0.12)),
    "square-heavy": Scenario(SQUARE, lambda p: (1 + np.square((p - (0.4, 0.6)) / 0.06).sum(axis=1)) ** -1.5),
    "corner-hamlets": Scenario(CORNER, towns(CORNER, 9, 0.05, 0.25, 0.15, 7)),
}
