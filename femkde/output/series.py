"""The fields of a series, or of one for each group: a density for each stretch of time, and the totals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from femkde.analysis.estimate import Estimate, RawPoints
from femkde.analysis.zones import sums_in
from femkde.base.arrays import TINY, Array
from femkde.output.densities import GroupFields, as_counts
from femkde.output.fields import Map, NodalFrames, Style, Subject, Totals
from femkde.output.scales import Scale
from femkde.points.recording import Recording
from femkde.tables.account import AS_WRITTEN
from femkde.tables.calendar import SECONDS
from femkde.tables.source import Edited, Rows
from femkde.tables.stretches import TO, Stretches

FRAMES_IN_A_PASS = 24  # whose rows are counted in the zones together, which bounds the memory


@dataclass(frozen=True)
class Strand:
    """The `frames` of one series, its weight in a unit of time in each slot, as `rates`, and its `points`."""

    frames: list[Estimate]
    rates: Array
    points: RawPoints | None


class SeriesFields(GroupFields):
    """The `strands` by their groups' names, or one with the name None. They share their frames' `stretches`."""

    with_intervals = False  # a frame draws on the events of other times, so they could not be calibrated

    def __init__(
        self, strands: Mapping[Any, Strand], recording: Recording, stretches: Stretches, note: str, zone: str | None
    ) -> None:
        self._namings: dict[str, dict[str, str]] = {}
        estimates = {}
        for group, strand in strands.items():
            for label, frame in zip(stretches.labels, strand.frames, strict=True):
                name = _name(group, label)
                estimates[name] = frame
                self._namings[name] = {"time": label} if group is None else {"group": group, "time": label}
        super().__init__(estimates)
        self.strands, self.stretches, self.note = strands, stretches, note
        self._recording, self._line, self._zone = recording, recording.line, zone
        self.time_unit = "_per_day" if self._line.clock.dated else "_per_time"

    def naming(self, name: Any) -> dict[str, Any]:
        return self._namings[name]

    @property
    def subjects(self) -> list[Subject]:
        """Groups count alike, and frames by their rates, so a stray in a quiet month does not widen the view."""
        mesh = self.frame.mesh
        intensity, occupied = np.zeros(len(mesh.nodes)), np.zeros(len(mesh.nodes), bool)
        for strand in self.strands.values():
            surface = strand.frames[0].surface
            rates = np.array([frame.record.total_weight for frame in strand.frames]) + TINY
            mean = np.average([frame.surface.values for frame in strand.frames], axis=0, weights=rates)
            intensity += replace(surface, values=mean).on(mesh)
            loaded = np.any([frame.fit.load.values > 0 for frame in strand.frames], axis=0)
            occupied |= replace(surface, values=loaded.astype(float)).on(mesh) > 0
        return [Subject(replace(self.frame, values=intensity), occupied)]

    @property
    def totals(self) -> Totals:
        """The totals through time, with the frames and any gaps."""
        stretches, recording = self.stretches, self._recording
        return Totals(
            edges=recording.slots.edges,
            rates={group: strand.rates for group, strand in self.strands.items()},
            unit=self.first.record.quantity,
            starts=stretches.starts,
            ends=stretches.ends,
            labels=stretches.labels,
            short_labels=[label.partition(TO)[0] for label in stretches.labels],
            gaps=recording.unrecorded,
        )

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        maps, scale = super().maps(style)
        return [replace(panel, note="") for panel in maps], scale

    def animation(self, style: Style) -> tuple[list[Map], Scale]:
        """Return the maps to show one after another."""
        return self.maps(style)

    def frames(self, style: Style) -> NodalFrames:
        """Return the times with their nodal fields, and a note on their units."""
        line, times = self._line, self.stretches.times
        unit = "days since 1970" if line.clock.dated else "their own unit"
        if line.period:
            times = times - line.start
            unit = "days of the cycle" if line.clock.dated else unit
        frames = zip(times.tolist(), map(self._nodal_fields, range(len(times))), strict=True)
        quantity = self.first.record.quantity
        return frames, f"density is probability per area, intensity is {quantity} per area, time is in {unit}"

    def zone_columns(self, polygons: Array, style: Style) -> dict[str, Array]:
        """Return the points of each whole series in each zone, and then the columns of each frame."""
        of_frames = super().zone_columns(polygons, style)
        lengths = self.stretches.ends - self.stretches.starts
        totals, columns = {}, {}
        for group, strand in self.strands.items():
            observed = None if strand.points is None else self._observed(polygons, strand.points)
            if observed is not None:
                totals["observed" if group is None else f"observed_{group}"] = observed.sum(axis=1)
            for number, label in enumerate(self.stretches.labels):
                name = _name(group, label)
                if observed is not None:
                    columns[f"observed_{name}"] = observed[:, number]
                columns[f"expected_{name}"] = of_frames[f"expected{self.time_unit}_{name}"] * lengths[number]
                for column in (f"expected{self.time_unit}", "probability", f"intensity{self.time_unit}"):
                    columns[f"{column}_{name}"] = of_frames[f"{column}_{name}"]
        return totals | columns

    def time_spans(self) -> dict[str, tuple[str, str]]:
        if not self._line.clock.dated or self._line.period:
            return {}
        zone_mark = "" if self._zone == AS_WRITTEN else "Z"
        moments = np.round(self.stretches.bounds * SECONDS).astype("M8[s]")
        spans = list(pairwise(f"{moment}{zone_mark}" for moment in moments))
        return dict(zip(self.estimates, spans * len(self.strands), strict=True))

    def _nodal_fields(self, number: int) -> dict[str, Array]:
        """Return the fields (n,) of that frame of each group, on the mesh that they share."""
        fields: dict[str, Array] = {}
        for group, strand in self.strands.items():
            frame, suffix = strand.frames[number], "" if group is None else f"_{group}"
            density = frame.surface.density_on(self.mesh)
            fields |= {f"density{suffix}": density, f"intensity{suffix}": density * frame.record.total_weight}
        return fields

    def _observed(self, polygons: Array, points: RawPoints) -> Array:
        """Return the number (k, frames) of the points in each polygon and frame, or their weight."""
        used = Edited((points.source, points.placement.used))
        sums = []
        for first in range(0, len(self.stretches), FRAMES_IN_A_PASS):
            numbers = np.arange(first, min(first + FRAMES_IN_A_PASS, len(self.stretches)))
            sums.append(sums_in(used, polygons, partial(_by_frame, self.stretches, numbers), self.frame.domain))
        return as_counts(np.hstack(sums), points)


def _name(group: str | None, label: str) -> str:
    return label if group is None else f"{group}, {label}"


def _by_frame(stretches: Stretches, numbers: Array, rows: Rows) -> Array:
    """Return the rows' weights (n, frames) in the columns of those frames to which they belong."""
    return (stretches.frame_of(np.asarray(rows.time))[:, None] == numbers) * rows.weights_or_ones[:, None]
