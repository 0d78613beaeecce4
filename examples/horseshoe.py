"""Points in one arm of a horseshoe: a boundary-blind KDE leaks into the other arm, and femkde does not."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import shapely
from scipy.spatial.distance import cdist

import femkde

domain = femkde.Domain.read(Path(__file__).parents[1] / "meshes" / "horseshoe.vtu")
points = np.random.default_rng(0).normal((2.0, 0.15), (0.55, 0.3), (1500, 2))
points = points[shapely.contains_xy(domain.shape, *points.T) & (points[:, 1] > 0)]
h = 0.2

density = femkde.estimate(points, domain, bandwidth=h)
blind = np.exp(-cdist(density.nodes, points, "sqeuclidean") / (2 * h**2)).sum(axis=1) / (2 * np.pi * h**2)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.2), sharey=True, layout="compressed")
density.plot(right, title="femkde", points=True, log=True)
scale = right.collections[0].norm
left.tripcolor(
    *density.nodes.T, density.triangles, blind.clip(scale.vmin), shading="gouraud", cmap="YlGnBu", norm=scale
)
left.plot(*domain.shape.exterior.xy, color="black", linewidth=0.5)
left.set_title("Gaussian KDE, same bandwidth", pad=18)
left.set(aspect="equal", xlim=right.get_xlim(), xlabel="x", ylabel="y")
figure.savefig("horseshoe.png", dpi=110)
