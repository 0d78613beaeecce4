"""One bandwidth cannot suit both a village and a sprawling city. The default adapts it to each place."""

import matplotlib.pyplot as plt
import numpy as np

import femkde

rng = np.random.default_rng(0)
village = rng.normal((0.25, 0.7), 0.02, (900, 2))
town = rng.normal((0.7, 0.75), 0.05, (900, 2))
city = rng.normal((0.55, 0.3), 0.14, (1500, 2))
countryside = rng.random((400, 2))
points = np.vstack([village, town, city, countryside])
county = femkde.Domain.rectangle(0, 0, 1, 1)

figure, axes = plt.subplots(1, 2, figsize=(11, 4.6), layout="compressed")
heat = femkde.estimate(points, county, method="heat", outside="drop")
heat.plot(axes[0], title="heat", log=True)
default = femkde.estimate(points, county, outside="drop")
default.plot(axes[1], title="default", log=True)
figure.savefig("towns.png", dpi=100)
