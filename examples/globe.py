"""A fleet that fishes right across the Pacific, and calls at one small port. No flat map holds all of it."""

import numpy as np

import femkde

rng = np.random.default_rng(0)
tropics = rng.normal((-170, 0), (45, 5), (2500, 2))
south = rng.normal((60, -42), (25, 3), (1000, 2))
port = rng.normal((178.42, -18.15), 0.03, (300, 2))
lon, lat = np.vstack([tropics, south, port]).T

density = femkde.estimate({"lon": (lon + 180) % 360 - 180, "lat": lat})
density.write("globe.png", title="A fishing fleet", regions=[0.95])
print(f"95% of the fleet is within {density.area() / 1e6:.0f} million km²")
