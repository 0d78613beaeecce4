"""One bandwidth cannot suit a village and a sprawl. The default has one for each place."""

import matplotlib.pyplot as plt
import numpy as np

import femkde

rng = np.random.default_rng(0)
towns = [((0.25, 0.7), 0.02, 900), ((0.7, 0.75), 0.05, 900), ((0.55, 0.3), 0.14, 1500)]
points = np.vstack([*(rng.normal(centre, width, (size, 2)) for centre, width, size in towns), rng.random((400, 2))])
county = femkde.Domain.rectangle(0, 0, 1, 1)

figure, axes = plt.subplots(1, 2, figsize=(11, 4.6), layout="compressed")
for ax, method in zip(axes, ["heat", "auto"], strict=True):
    femkde.estimate(points, county, method=method, outside="drop").plot(
        ax, title=method.replace("auto", "default"), log=True
    )
figure.savefig("towns.png", dpi=100)
