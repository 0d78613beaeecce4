"""Slow and obvious truths, and samples, that share no code with the package."""

from itertools import accumulate

import numpy as np
import shapely

SQUARE = shapely.box(0, 0, 1, 1)
TWO_ROOMS = shapely.box(0, 0, 2, 1).difference(shapely.box(0.999, 0.05, 1.001, 1.1))
ISLANDS = shapely.MultiPolygon([SQUARE.difference(shapely.box(0.4, 0.4, 0.6, 0.6)), shapely.box(1.01, 0, 1.5, 0.5)])


def cosine_series(points, at, size, bandwidth, weights=None, terms=120):
    """The heat estimate on the box from the origin to `size`, at the points `at`."""
    k = np.arange(terms) * np.pi
    data, place = [], []
    for axis in range(2):
        damping = np.where(k > 0, 2, 1) * np.exp(-0.5 * (k * bandwidth[axis] / size[axis]) ** 2) / size[axis]
        data.append(np.cos(np.outer(points[:, axis], k) / size[axis]) * damping)
        place.append(np.cos(np.outer(at[:, axis], k) / size[axis]))
    weights = np.ones(len(points)) if weights is None else weights
    return ((place[0] @ (data[0].T * (weights / weights.sum()) @ data[1])) * place[1]).sum(axis=1)


def pixels(bounds, count=100):
    x0, y0, x1, y1 = bounds
    return (np.indices((count, count)).reshape(2, -1).T + 0.5) / count * (x1 - x0, y1 - y0) + (x0, y0)


def distance(found, truth):
    """Relative L2."""
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def mean_exceeds(bound, errors, count):
    """Tell whether the mean of `count` errors is above the bound. None is negative, so the first few may settle it."""
    return any(total / count > bound for total in accumulate(errors))


def areas(nodes, triangles):
    (ax, ay), (bx, by) = ((nodes[triangles[:, k]] - nodes[triangles[:, 0]]).T[:2] for k in (1, 2))
    return (ax * by - ay * bx) / 2


def mass(density):
    return areas(density.nodes, density.triangles) @ density.values[density.triangles].mean(axis=1)


def scatter(shape, n, seed=0, centre=None, width=None):
    """Points in the shape: uniform, or a Gaussian cut off by it."""
    rng, kept = np.random.default_rng(seed), np.empty((0, 2))
    while len(kept) < n:
        size = (2 * n + 10, 2)
        xy = rng.uniform(*np.reshape(shape.bounds, (2, 2)), size) if centre is None else rng.normal(centre, width, size)
        kept = np.vstack([kept, xy[shapely.contains_xy(shape, *xy.T)]])
    return kept[:n]


def blob(n, seed=0):
    return scatter(SQUARE, n, seed, (0.4, 0.55), 0.15)


def unit_vectors(degrees):
    """Return (n, 3) the directions of longitudes and latitudes (n, 2)."""
    lon, lat = np.radians(np.reshape(degrees, (-1, 2))).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def lon_lat(vectors):
    """Return (n, 2) the longitudes and latitudes of directions (n, 3) of any length."""
    x, y, z = np.transpose(vectors)
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def legendre_series(cosines, bandwidth):
    """The heat kernel of the unit sphere, at places with those cosines of the angle from its centre."""
    degree = np.arange(int(8 / bandwidth) + 8)
    terms = (2 * degree + 1) / (4 * np.pi) * np.exp(-degree * (degree + 1) * bandwidth**2 / 2)
    return np.polynomial.legendre.legval(cosines, terms)


def integral_in_space(nodes, triangles, values):
    """The integral of a piecewise linear field over triangles in three dimensions."""
    a, b, c = (nodes[triangles[:, k]] for k in range(3))
    return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2 @ values[triangles].mean(axis=1)


def everywhere(count, seed=0):
    """Return longitudes and latitudes that are spread evenly over the globe."""
    return lon_lat(np.random.default_rng(seed).normal(size=(count, 3)))


def around(place, count, degrees, seed=0):
    """Return longitudes and latitudes that are scattered round a place, by so many degrees."""
    return lon_lat(unit_vectors(place) + np.radians(degrees) * np.random.default_rng(seed).normal(size=(count, 3)))
