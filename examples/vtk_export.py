"""A density on the nodes of a ready-made mesh, and the steps of its smoothing, as files for ParaView."""

from pathlib import Path

import numpy as np

import femkde

mesh = Path(__file__).parents[1] / "meshes" / "ponds.vtu"
points = np.random.default_rng(0).normal((1, 0.7), 0.3, (800, 2))

density = femkde.estimate(points, mesh, outside="drop")
density.write("ponds_density.vtu", standard_error=True)
density.write("ponds_flow.pvd")
print(density)
