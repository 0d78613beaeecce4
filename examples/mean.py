"""House prices on the two banks of a river. They fall with the distance from a park, which only one bank enjoys."""

import numpy as np
import shapely

import femkde

along = np.linspace(-1, 11, 60)
river = shapely.LineString(np.column_stack([along, 3.5 + 0.8 * np.sin(along)])).buffer(0.12)
town = shapely.box(0, 0, 10, 7).difference(river)

rng = np.random.default_rng(0)
sales = rng.normal((4, 3.5), (1.7, 1.6), (1500, 2))
sales = sales[shapely.contains_xy(town, *sales.T)]
x, y = sales.T
is_north = y > 3.5 + 0.8 * np.sin(x)
nearness = np.exp(-np.linalg.norm(sales - (4.7, 3.3), axis=1) / 1.5)
prices = rng.normal(np.where(is_north, 220 + 250 * nearness, 200), 40)

mean = femkde.estimate_mean(sales, town, values=prices)
mean.write("mean.png", title="The mean price of a house, in thousands")
park = (4.7, 3.3)
print(f"By the park the mean is {mean.value(park):.0f}, with a standard error of {mean.standard_error(park):.0f}.")
