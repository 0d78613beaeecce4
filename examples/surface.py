"""Flaws on a rolled sheet of metal. Those on one turn of the roll give no density to the turn that lies over them."""

import meshio
import numpy as np

import femkde


def rolled(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return x, y and z in cm for places on the sheet, which makes one and a quarter turns."""
    angle = 2.5 * np.pi * along
    radius = 10 - 3 * along
    return np.column_stack([radius * np.cos(angle), 16 * across, radius * np.sin(angle)])


along, across = np.meshgrid(np.linspace(0, 1, 141), np.linspace(0, 1, 33), indexing="ij")
node = np.arange(along.size).reshape(along.shape)
corners = [node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]]
sheet = meshio.Mesh(rolled(along.ravel(), across.ravel()), [("quad", np.stack(corners, axis=-1).reshape(-1, 4))])

rng = np.random.default_rng(0)
at_the_end = np.abs(rng.normal((0, 0.3), (0.06, 0.12), (500, 2)))
on_the_side = rng.normal((0.3, 0.6), (0.04, 0.12), (300, 2))
flaws = rolled(*np.vstack([at_the_end, on_the_side]).T) + rng.normal(0, 0.05, (800, 3))

density = femkde.estimate(flaws, sheet)
density.write("surface.png", title="Flaws on a rolled sheet", regions=[0.95])
density.write("surface.vtu")
print(f"95% of the flaws lie on {density.area():.0f} cm² of the sheet's {density.domain.area:.0f}")
