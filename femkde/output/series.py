"""The fields of a series: one density for each of its times."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from femkde.base.arrays import Array
from femkde.output.densities import Estimate, GroupFields
from femkde.output.fields import Map, Style, Subject
from femkde.output.scales import Scale


class SeriesFields(GroupFields):
    """The frames by their labels, their `times` as numbers in the `unit`, and a `note` on all of them.

    If the times are days since 1970, `zone_mark` follows them in ISO 8601: "Z" for UTC, or "" for no known zone.
    """

    attribute = "time"

    def __init__(
        self, frames: Mapping[str, Estimate], times: list[float], unit: str, note: str, zone_mark: str | None
    ) -> None:
        super().__init__(frames)
        self.times, self.unit, self.note = times, unit, note
        self.zone_mark = zone_mark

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
        """The same maps, to show one after another."""
        return self.maps(style)

    def frames(self, style: Style) -> tuple[Iterator[tuple[float, dict[str, Array]]], str]:
        """Times with nodal fields, and a note on their units."""
        frames = (
            (time, {"density": one.surface.values, "intensity": one.surface.values * one.record.total_weight})
            for time, one in zip(self.times, self.estimates.values(), strict=True)
        )
        quantity = self.first.record.quantity
        return frames, f"density is probability per area, intensity is {quantity} per area, time is in {self.unit}"
