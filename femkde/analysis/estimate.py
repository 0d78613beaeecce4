"""`Estimate`: one density with all that is known of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import shapely

from femkde.analysis import regions
from femkde.analysis.surface import Surface
from femkde.analysis.uncertainty import standard_error
from femkde.base.steps import step
from femkde.errors import InputError
from femkde.model.fit import Fit
from femkde.points.placement import Placement
from femkde.problem.posing import Problem
from femkde.problem.record import Record
from femkde.tables.source import Source


class RawPoints(NamedTuple):
    """The points as they were given, and their way into the domain."""

    source: Source
    placement: Placement


@dataclass(frozen=True, eq=False)
class Estimate:
    """The density as a `surface`, the `fit` that gave it, and the `record` of its points.

    What is costly is worked out once. An estimate that was saved or pickled has no raw `points`.
    """

    surface: Surface
    fit: Fit
    record: Record
    points: RawPoints | None
    _regions: dict[float, shapely.Geometry] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, problem: Problem, fit: Fit) -> Estimate:
        """Run the fit of a problem."""
        with step("running the flow"):
            surface = Surface(problem.domain, fit.mesh, fit.run())
        return cls(surface, fit, problem.record, RawPoints(problem.source, problem.placement))

    @property
    def standard_error(self) -> Surface:
        """The sampling noise of the density."""
        return Surface(self.surface.domain, self.surface.mesh, standard_error(self.fit))

    def region(self, level: float) -> shapely.Geometry:
        """Return the smallest region of the plane with that share of the mass."""
        if level not in self._regions:
            self._regions[level] = regions.smallest_region(self.surface, level)
        return self._regions[level]

    def raw_points(self, purpose: str) -> RawPoints:
        """Return the points, or say that the `purpose` needs them if they are not known."""
        if self.points is None:
            raise InputError(f"{purpose} needs the raw points, which a saved density does not keep. Estimate it again.")
        return self.points
