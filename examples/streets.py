"""Crashes in a town with a river. Most are on the busy avenues, but the rate for the traffic is high somewhere else."""

import matplotlib.pyplot as plt
import numpy as np
import shapely

import femkde

rng = np.random.default_rng(0)
steps = np.arange(0, 2001, 100)
streets = shapely.get_parts(
    shapely.union_all(
        [shapely.LineString([(x, 0), (x, 1600)]) for x in steps]
        + [shapely.LineString([(0, y), (2000, y)]) for y in steps[:17]]
    )
)
x, y = shapely.get_coordinates(shapely.centroid(streets)).T
is_avenue = (x % 700 == 300) | (y == 400)
in_river = np.abs(y - 1000 - 150 * np.sin(x / 350)) < 110
streets, x, y, is_avenue = (each[is_avenue | ~in_river] for each in (streets, x, y, is_avenue))

traffic = np.where(is_avenue, 12_000, 1000)
danger = np.where(np.hypot(x - 650, y - 1400) < 230, 4, 1)
chances = traffic * danger / np.sum(traffic * danger)
crashes = shapely.line_interpolate_point(rng.choice(streets, 1500, p=chances), rng.uniform(0, 100, 1500))

town = femkde.Domain.network(shapely.transform(streets, lambda xy: xy + np.array([500_000, 5_000_000])), crs=32633)
crashes = shapely.get_coordinates(crashes) + np.array([500_000, 5_000_000])
density = femkde.estimate_on_network(crashes, town)
rate = femkde.estimate_on_network(crashes, town, population_column=traffic)

figure, (left, right) = plt.subplots(1, 2, figsize=(13, 4.8), layout="constrained")
density.plot(left, title="Crashes")
rate.plot(right, title="Crashes for the traffic")
figure.savefig("streets.png", dpi=110)
print(f"Half of the crashes are on {density.area(0.5):.1f} km of the {town.area / 1000:.0f} km of streets")
print(rate.clusters())
