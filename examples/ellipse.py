"""The paper's example: 600 uniform points in the ellipse x^2 + (4y)^2 <= 4, at t = 0.13."""

import numpy as np

import femkde

rng = np.random.default_rng(1)
radius = np.sqrt(rng.random(600))
angle = rng.uniform(0, 2 * np.pi, 600)
points = np.column_stack([2 * radius * np.cos(angle), 0.5 * radius * np.sin(angle)])

# The bandwidth is the square root of the paper's time t.
density = femkde.estimate(points, femkde.Domain.ellipse(2, 0.5), bandwidth=0.13**0.5)
density.write("ellipse.png", points=True, title="No dip at the boundary")
print(f"The density runs from {density.values.min():.3f} to {density.values.max():.3f}; the truth is {1 / np.pi:.3f}.")
