"""Points in one arm of a horseshoe: a KDE that ignores the boundary leaks into the other arm. femkde does not."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import shapely
from scipy.spatial.distance import cdist

import femkde

domain = femkde.Domain.read(Path(__file__).parents[1] / "meshes" / "horseshoe.vtu")
points = np.random.default_rng(0).normal((2.0, 0.15), (0.55, 0.3), (1500, 2))
x, y = points.T
points = points[shapely.contains_xy(domain.shape, x, y) & (y > 0)]
bandwidth = 0.2

density = femkde.estimate(points, domain, bandwidth=bandwidth)

# An ordinary KDE for comparison: the sum of a Gaussian around each point, at the nodes of the same mesh.
squared_distances = cdist(density.nodes, points, "sqeuclidean")
gaussians = np.exp(-squared_distances / (2 * bandwidth**2)) / (2 * np.pi * bandwidth**2)
ordinary = gaussians.sum(axis=1)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.2), sharey=True, layout="compressed")
density.plot(right, title="femkde", points=True, log=True)
colour_scale = right.collections[0].norm
ordinary = ordinary.clip(min=colour_scale.vmin)
left.tripcolor(*density.nodes.T, density.triangles, ordinary, shading="gouraud", cmap="YlGnBu", norm=colour_scale)
left.plot(*domain.shape.exterior.xy, color="black", linewidth=0.5)
left.set_title("Gaussian KDE, same bandwidth", pad=18)
left.set(aspect="equal", xlim=right.get_xlim(), xlabel="x", ylabel="y")
figure.savefig("horseshoe.png", dpi=110)
