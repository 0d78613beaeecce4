"""Thefts in a county of 300 wards. Most happen in the city, but people are most at risk in a town by the coast."""

import matplotlib.pyplot as plt
import numpy as np
import shapely

import femkde

county = shapely.Polygon([(0, 0), (10, 0), (12, 5), (8, 9), (3, 8), (-1, 4)])
rng = np.random.default_rng(0)
city = rng.normal((3.5, 3), 1.1, (60_000, 2))
town = rng.normal((9, 5.5), 0.7, (8000, 2))
countryside = rng.uniform((-1, 0), (12, 9), (45_000, 2))
homes = rng.permutation(np.vstack([city, town, countryside]))
homes = homes[shapely.contains_xy(county, *homes.T)]

cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(homes[:300]), extend_to=county))
wards = shapely.intersection(cells, county)
people = [shapely.contains_xy(ward, *homes.T).sum() for ward in wards]

is_by_the_coast = np.linalg.norm(homes - (9.3, 5.8), axis=1) < 1.1
thefts = homes[rng.random(len(homes)) < np.where(is_by_the_coast, 0.045, 0.015)]

density = femkde.estimate(thefts, county)
rate = femkde.estimate_rate(thefts, wards, population_column=people)
figure, (left, right) = plt.subplots(1, 2, figsize=(13.5, 5), layout="constrained")
density.plot(left, title="Where thefts happen")
rate.plot(right, title="Where people are most at risk")
figure.savefig("rate.png", dpi=100)
for cluster in rate.clusters():
    print(f"{cluster.observed:.0f} thefts where {cluster.expected:.0f} were expected, p = {cluster.p_value}.")
