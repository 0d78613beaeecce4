"""An outbreak that moves around a lake, as panels and as an animation."""

import numpy as np
import shapely

import femkde

county = shapely.Point(0, 0).buffer(10).difference(shapely.Point(0, 0).buffer(3))
rng = np.random.default_rng(0)
days = rng.integers(0, 180, 2500)
dates = np.datetime64("2024-01-01") + days
angle = days / 45
centres = 6 * np.column_stack([np.cos(angle), np.sin(angle)])
cases = centres + rng.normal(0, 1.3, (2500, 2))

series = femkde.estimate_over_time(cases, county, time=dates, steps=6, outside="drop")
series.write("outbreak.png")
series.write("outbreak.gif")
print(f"Cases a day at the start of March: {series.frame('2024-03-01').total_weight:.0f}")
