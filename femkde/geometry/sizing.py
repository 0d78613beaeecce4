"""How long the edges of a mesh should be, and how many nodes it may have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array, Field
from femkde.errors import InputError, advice
from femkde.geometry.metric import ROUND, Metric

MAX_NODES = 2_000_000  # in any one mesh, which bounds the memory of its factorisations
SHORTEST_REFINED = 1 / 64  # in finest edges: angles are not mended below this, or a sliver would take millions of nodes
FRICTION_HALVINGS = 2  # at most: ground that is slower still is all but a wall
ROUND_UP = 0.6  # added before the halvings are rounded down, so that a friction of about 4/3 earns the first


class TooManyNodesError(InputError):
    """The mesh would exceed the limit on nodes."""

    def __init__(self, message: str | None = None) -> None:
        """Word the error, unless it comes with its `message` from another process."""
        length = advice("bandwidth", "bandwidth or mesh size", "size (--size)")
        super().__init__(
            message
            or f"The mesh would need more than {MAX_NODES:,} nodes, or edges below a millionth of the domain. Give a "
            f"larger {length}, in the units of the coordinates (metres for longitude and latitude)."
        )


@dataclass(frozen=True)
class Sizing:
    """The lengths of a mesh's edges, as measured in the `metric`."""

    edge: float  # the finest length
    metric: Metric = ROUND
    levels: int = 0  # how often that length may be doubled
    size: Field | None = None  # the length that is wanted at points of the plane; None for an even mesh
    shortest_refined: float = (
        SHORTEST_REFINED  # in finest edges: the shortest edge that is still split to mend a poor angle
    )

    @property
    def coarsest(self) -> float:
        """The length of the longest edges."""
        return self.edge * 2**self.levels

    def at(self, xy: Array) -> Array:
        """Return (n,) the edge length that is wanted at points (n, 2) of the plane."""
        if self.size is None:
            return np.full(len(xy), self.edge)
        return np.clip(self.size(xy), self.edge, self.coarsest)

    def with_friction(self, friction: Field, most: float) -> Sizing:
        """Return a sizing that is finer by the friction, where that is above 1. `most` is its highest known value."""
        halvings = int(np.clip(np.log2(most) + ROUND_UP, 0, FRICTION_HALVINGS))
        if not halvings:
            return self

        def size(xy: Array) -> Array:
            return self.at(xy) / friction(xy).clip(1, 2**halvings)

        return Sizing(self.edge / 2**halvings, self.metric, self.levels + halvings, size)
