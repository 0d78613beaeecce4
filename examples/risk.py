"""Cases and controls from one population, with the risk raised threefold around a source."""

import numpy as np
import shapely

import femkde

county = shapely.Polygon([(0, 0), (10, 0), (12, 5), (8, 9), (3, 8), (-1, 4)])
rng = np.random.default_rng(0)
people = np.vstack([rng.normal((3.5, 3), 1.3, (9000, 2)), rng.normal((7.5, 4.5), 1.2, (7000, 2))])
people = rng.permutation(people[shapely.contains_xy(county, *people.T)])
source = (8, 5)
distance = np.linalg.norm(people - source, axis=1)
chance = np.where(distance < 1, 0.06, 0.02)
ill = rng.random(len(people)) < chance
cases = people[ill]
controls = people[~ill][:2000]

risk = femkde.relative_risk(cases, controls, county)
risk.write("risk.png", title=f"A source at {source}")
ratio = np.exp(risk.log_ratio(source))
print(f"At the source the risk is {ratio:.1f} times the average, p = {risk.p_value(source):.4f}.")
