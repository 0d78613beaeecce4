"""The fields of a series: one density for each of its times."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from femkde.analysis.estimate import Estimate, RawPoints
from femkde.base.arrays import Array
from femkde.output.densities import GroupFields, observed_in
from femkde.output.fields import Map, NodalFrames, Style, Subject
from femkde.output.scales import Scale

SECONDS_IN_A_DAY = 86_400


class SeriesFields(GroupFields):
    """The frames by their labels, their `times` as numbers in the `unit`, and a `note` on all of them.

    If the times are days since 1970, `zone_mark` follows them in ISO 8601: "Z" for UTC, or "" for no known zone.
    The `points` are those of the whole series. If it is `dated`, its rates are for a day.
    """

    attribute = "time"

    def __init__(
        self,
        frames: Mapping[str, Estimate],
        times: list[float],
        unit: str,
        note: str,
        zone_mark: str | None,
        points: RawPoints | None,
        dated: bool,
    ) -> None:
        super().__init__(frames)
        self.times, self.unit, self.note = times, unit, note
        self.zone_mark = zone_mark
        self.points = points
        self.time_unit = "_per_day" if dated else "_per_time"

    @property
    def subjects(self) -> list[Subject]:
        """The frames count as one, each by its rate, so that a stray in a quiet month does not widen the view."""
        frames = super().subjects
        intensity = np.sum([frame.density.values for frame in frames], axis=0)
        occupied = np.any([frame.occupied for frame in frames], axis=0)
        return [Subject(replace(self.frame, values=intensity) if intensity.any() else self.frame, occupied)]

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        maps, scale = super().maps(style)
        return [replace(panel, note="") for panel in maps], scale

    def animation(self, style: Style) -> tuple[list[Map], Scale]:
        """Return the maps to show one after another."""
        return self.maps(style)

    def frames(self, style: Style) -> NodalFrames:
        """Return the times with their nodal fields, and a note on their units."""
        frames = zip(self.times, map(_nodal_fields, self.estimates.values()), strict=True)
        quantity = self.first.record.quantity
        return frames, f"density is probability per area, intensity is {quantity} per area, time is in {self.unit}"

    def zone_columns(self, polygons: Array, style: Style) -> dict[str, Array]:
        """Return the points of the whole series in each zone, and then the columns of each frame."""
        of_frames = super().zone_columns(polygons, style)
        if self.points is None:
            return of_frames
        return {"observed": observed_in(polygons, self.points, self.frame.domain)} | of_frames

    def time_spans(self) -> dict[str, tuple[str, str]]:
        """Give each frame of a series of dates the times that are nearest to it."""
        if self.zone_mark is None:
            return {}
        days = np.array(self.times)
        midpoints = (days[:-1] + days[1:]) / 2
        bounds = np.concatenate([days[:1], midpoints, days[-1:]])
        moments = np.round(bounds * SECONDS_IN_A_DAY).astype("M8[s]")
        texts = [f"{moment}{self.zone_mark}" for moment in moments]
        return dict(zip(self.estimates, pairwise(texts), strict=True))


def _nodal_fields(frame: Estimate) -> dict[str, Array]:
    return {"density": frame.surface.values, "intensity": frame.surface.values * frame.record.total_weight}
