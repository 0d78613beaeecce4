"""Seals at sea, from a polygon of the land. None of their density lies on the land or crosses it."""

from pathlib import Path

import numpy as np
import shapely

import femkde

land = Path(__file__).with_name("italy.geojson")
rng = np.random.default_rng(0)
fixes = np.vstack([rng.normal((15.55, 38.45), 0.22, (500, 2)), rng.normal((16.7, 38.7), 0.12, (200, 2))])
on_land = shapely.intersects_xy(femkde.Domain.read(land).shape, *fixes.T)
lon, lat = fixes[~on_land].T

density = femkde.estimate({"lon": lon, "lat": lat}, exclude=land)
density.write("seals.png", title="Seals off Calabria", regions=[0.95])
print(f"95% of the time is spent in {density.area():,.0f} km² of sea")
