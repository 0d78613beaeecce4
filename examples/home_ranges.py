"""Core areas and home ranges of two tracked animals that keep to their own shores of a lake."""

import numpy as np
import shapely

import femkde

lake = shapely.LineString([(2500, 1500), (4500, 4000), (5000, 6500)]).buffer(400)
forest = femkde.Domain(shapely.Point(5000, 4000).buffer(4000), crs="EPSG:3035", exclude=lake)
dens = {"Lynx 1": np.array([3200, 4200]), "Lynx 2": np.array([5800, 3200])}
start = np.datetime64("2024-05-01T00:00:00")
rng = np.random.default_rng(0)

# Each hour an animal takes a random step with a pull towards its den, unless that would leave the land.
table = {"animal": [], "time": [], "x": [], "y": []}
for animal, den in dens.items():
    here = den
    for hour in range(1200):
        there = here + 0.05 * (den - here) + rng.normal(0, 220, 2)
        if forest.shape.contains(shapely.LineString([here, there])):
            here = there
        table["animal"].append(animal)
        table["time"].append(start + np.timedelta64(hour, "h"))
        table["x"].append(here[0])
        table["y"].append(here[1])

ranges = femkde.estimate_groups(table, forest, by="animal", track="time")
ranges.write("home_ranges.png", regions=[0.5, 0.95], points=True)
for name, density in ranges.items():
    low, high = density.area_interval(0.95)
    print(f"{name}: core area {density.area(0.5):.1f} km²")
    print(f"{name}: home range {density.area(0.95):.1f} km² (95% interval {low:.1f} to {high:.1f})")
print(f"Overlap: {ranges.overlap()[0, 1]:.2f}")
