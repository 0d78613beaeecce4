"""`Estimate`: one density with all that is known of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import shapely

from femkde.analysis import regions
from femkde.analysis.intervals import area_interval, is_blurred, why_no_interval
from femkde.analysis.surface import Surface
from femkde.analysis.uncertainty import standard_error
from femkde.base.steps import step
from femkde.errors import InputError, warn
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
            for message in self.warnings_of_region(level):
                warn(message)
            self._regions[level] = regions.smallest_region(self.surface, level)
        return self._regions[level]

    @property
    def why_no_interval(self) -> str:
        """The reason why the areas have no interval, or '' if they have one."""
        return why_no_interval(self.fit, self.record)

    def area_interval(self, level: float, confidence: float) -> tuple[float, float]:
        """Return the ends of a confidence interval for the true area of the region, in the unit of the plane."""
        if self.why_no_interval:
            raise InputError(self.why_no_interval)
        return area_interval(self.surface, self.fit, self.record, level, self.region(level).area, confidence)

    def warnings_of_region(self, level: float) -> list[str]:
        """Return what is wrong with the region: that the box around the points cuts it, or that it is mostly blur."""
        name = f"The {level * 100:g}% region"
        messages = []
        if regions.is_cut_by_box(self.surface, level):
            messages.append(
                f"{name} reaches the edge of the box that was laid around the points, so its area is too small. Give "
                "the real outline, or a wider one, as domain (--domain)."
            )
        if is_blurred(self.surface, self.fit, self.record, level):
            messages.append(
                f"{name} is far larger than the ground that holds that share of the fixes, as it is around a nest or "
                "a den. Its area shows the smoothing, and even its interval may be too high. Leave out the fixes at "
                "that spot, or report a larger region."
            )
        return messages

    def raw_points(self, purpose: str) -> RawPoints:
        """Return the points, or say that the `purpose` needs them if they are not known."""
        if self.points is None:
            raise InputError(f"{purpose} needs the raw points, which a saved density does not keep. Estimate it again.")
        return self.points
