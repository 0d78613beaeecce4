"""A fence with a gate. The herd is west of it, and its density reaches the east only through the gate."""

import numpy as np
import shapely

import femkde

reserve = shapely.box(0, 0, 10, 7)
fence = [shapely.LineString([(5, -1), (5, 3.2)]), shapely.LineString([(5, 3.8), (5, 8)])]
herd = np.random.default_rng(0).normal((4.4, 3.5), (0.9, 1.2), (600, 2))
x, y = herd.T
herd = herd[(x < 5) & shapely.contains_xy(reserve, x, y)]

density = femkde.estimate(herd, reserve, barriers=fence, bandwidth=0.6)
density.write("fence.png", title="A fence with a gate")
print(f"East of the fence: {density.probability(shapely.box(5, 0, 10, 7)):.1%}")
