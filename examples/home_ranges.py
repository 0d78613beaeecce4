"""Core areas and home ranges of two animals that keep to their own shores of a lake."""

import numpy as np
import shapely

import femkde

lake = shapely.LineString([(2.5, 1.5), (4.5, 4), (5, 6.5)]).buffer(0.4)
forest = shapely.Point(5, 4).buffer(4).difference(lake)
rng = np.random.default_rng(0)
fixes = np.vstack([rng.normal((3.2, 4.2), (0.6, 0.9), (400, 2)), rng.normal((5.8, 3.2), (0.9, 0.7), (400, 2))])
animal = np.repeat(["Lynx 1", "Lynx 2"], 400)
on_own_shore = (fixes[:, 1] > 1.25 * fixes[:, 0] - 1.6) == (animal == "Lynx 1")

ranges = femkde.estimate_groups(fixes[on_own_shore], forest, by=animal[on_own_shore], outside="drop")
ranges.write("home_ranges.png", regions=[0.5, 0.95], points=True)
for name, density in ranges.items():
    print(f"{name}: core area {density.region(0.5).area:.2f}, home range {density.region(0.95).area:.2f}")
