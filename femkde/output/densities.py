"""The fields of one density, or of several side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from femkde.analysis import history, regions
from femkde.analysis.surface import Surface
from femkde.analysis.uncertainty import standard_error
from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.geometry.crs import describe_bandwidth, parse_area
from femkde.geometry.mesh import Mesh
from femkde.io.geotiff import Grid
from femkde.io.vectors import Feature
from femkde.model import saved
from femkde.model.fit import Fit
from femkde.model.grading import common_mesh
from femkde.output.fields import Fields, Map, Style, Subject
from femkde.output.grid import at_centres, averaged, cells_for, share_on
from femkde.output.scales import Scale, scale_top
from femkde.points.dataset import used_points
from femkde.points.placement import Placement
from femkde.problem import Record
from femkde.tables.source import Source

DRAWN_POINTS = 500_000  # at most: more would only blacken the map
RASTER_ERROR = 0.005  # of the total: cells whose centres miss it by more hold averages


@dataclass(frozen=True, eq=False)
class Estimate:
    """One density with all that is known of it. What is costly is worked out once."""

    surface: Surface
    fit: Fit
    record: Record
    points: tuple[Source, Placement] | None
    _regions: dict[float, shapely.Geometry] = field(default_factory=dict, init=False)

    @cached_property
    def noise(self) -> Array:
        """(n,) standard error."""
        return standard_error(self.fit)

    @property
    def note(self) -> str:
        """What a picture says under its title."""
        width = describe_bandwidth(self.fit.kernel.widths, self.surface.domain.metres)
        return f"{self.record.described}, {'adaptive ' * (self.fit.flows[0].pilot is not None)}{width}"

    @property
    def subject(self) -> Subject:
        """The points, as they decide the view of a picture."""
        intensity = replace(self.surface, values=self.surface.values * self.record.total_weight)
        return Subject(intensity, self.fit.load.values > 0)

    def region(self, level: float) -> shapely.Geometry:
        """The smallest region of the plane with that share of the mass."""
        if level not in self._regions:
            self._regions[level] = regions.smallest_region(self.surface, level)
        return self._regions[level]

    def shown(self, style: Style, values: Array | None = None) -> Surface:
        """The density, or other nodal values in its unit, as an intensity in the unit of area asked for."""
        factor = self.record.total_weight * parse_area(style.per, self.surface.domain.metres)[0]
        return replace(self.surface, values=(self.surface.values if values is None else values) * factor)

    def label(self, style: Style) -> str:
        """What `shown` is, such as 'points per km²'."""
        return f"{self.record.quantity} per {parse_area(style.per, self.surface.domain.metres)[1]}"

    def raw(self, purpose: str) -> tuple[Source, Placement]:
        """The points, if they are still known."""
        if self.points is None:
            raise InputError(f"{purpose} needs the raw points, which a saved density does not keep. Estimate it again.")
        return self.points


class GroupFields(Fields):
    """Named densities on one domain."""

    attribute = "group"  # of a polygon, which holds the name

    def __init__(self, estimates: Mapping[Any, Estimate]) -> None:
        self.estimates, self.first = estimates, next(iter(estimates.values()))
        mesh = self.first.surface.mesh
        self.frame = replace(
            self.first.surface, values=np.sum([e.surface.on(mesh) for e in estimates.values()], axis=0)
        )

    @cached_property
    def mesh(self) -> Mesh:
        """One mesh that is fine enough for all."""
        return common_mesh(self.frame.domain, [estimate.surface.mesh for estimate in self.estimates.values()])

    @property
    def subjects(self) -> list[Subject]:
        """Each group counts by itself, so that the view leaves none out for being small."""
        return [estimate.subject for estimate in self.estimates.values()]

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        maps = []
        for name, one in self.estimates.items():
            every = 1 + one.record.n_points // DRAWN_POINTS
            points = used_points(*one.raw("Drawing the points"), every) if style.points else None
            outlined = {f"{level * 100:g}% region": one.region(level) for level in style.levels}
            maps.append(Map(one.shown(style), name, one.note, points, outlined))
        surfaces = [panel.surface for panel in maps]
        return maps, Scale.of_densities(surfaces, self.first.label(style), style.cmap, style.scale_kind)

    def nodal(self, style: Style) -> tuple[Mesh, dict[str, Array], str]:
        fields: dict[str, Array] = {}
        for name, one in self.estimates.items():
            values = one.surface.on(self.mesh)
            values = values / Surface(self.frame.domain, self.mesh, values).masses.sum()
            rest = {"bandwidth": one.fit.local_bandwidth} | (
                {"standard_error": one.noise} if style.standard_error else {}
            )
            own = {"density": values, "intensity": values * one.record.total_weight}
            own |= {key: replace(one.surface, values=found).on(self.mesh) for key, found in rest.items()}
            fields |= {key if name is None else f"{key}_{name}": found for key, found in own.items()}
        return self.mesh, fields, f"density is probability per area, intensity is {self.first.record.quantity} per area"

    def grids(self, style: Style) -> list[Grid]:
        named = {("" if name is None else f"{name}: ") + one.label(style): one for name, one in self.estimates.items()}
        bands = {label: one.shown(style) for label, one in named.items()}
        if style.standard_error:
            bands |= {f"standard error of {label}": one.shown(style, one.noise) for label, one in named.items()}
        bandwidth = min(one.fit.kernel.widths.min() / one.fit.friction for one in named.values())
        cells = cells_for(self.frame, style, bandwidth, len(bands))
        if style.like is not None:
            if (share := min(share_on(one.surface, cells) for one in named.values())) < 1 - RASTER_ERROR:
                if not share:
                    raise InputError(
                        "The grid of like (--like) lies away from the density. Check its coordinate system."
                    )
                warn(f"The grid of like (--like) holds only {share:.0%} of the total, as it does not cover the domain.")
            return averaged(bands, cells)
        found, pixel = at_centres(bands, cells), cells.size**2
        totals = (
            np.nansum(grid.values) * pixel / band.masses.sum() for grid, band in zip(found, bands.values(), strict=True)
        )
        return found if all(abs(total - 1) < RASTER_ERROR for total in totals) else averaged(bands, cells)

    def features(self, style: Style) -> list[Feature]:
        """The regions if any are asked for, else filled contour bands."""
        features = []
        for name, one in self.estimates.items():
            for region, facts in _regions(one, style) if style.levels else _bands(one, style):
                if not (shape := regions.in_domain(one.surface, region)).is_empty:
                    features.append((shape, ({} if name is None else {self.attribute: name}) | facts))
        return features


class DensityFields(GroupFields):
    """One density, which also has its flow, its rows and its saved form."""

    def __init__(self, estimate: Estimate) -> None:
        super().__init__({None: estimate})

    def frames(self, style: Style) -> tuple[Iterator[tuple[float, dict[str, Array]]], str]:
        """Times with nodal fields, and a note on their units."""
        frames = ((time, {"density": values}) for time, values in history.frames(self.first.fit))
        return frames, "density is probability per area, time is the squared bandwidth"

    def rows(self, style: Style) -> tuple[Source, Placement, dict[str, Array]]:
        """The points, and the nodal fields to give at each."""
        one = self.first
        unit = one.label(style).replace("²", "2").replace(" ", "_")
        fields = {"density": one.surface.values, unit: one.shown(style).values}
        return *one.raw("The density at the points"), fields | (
            {"standard_error": one.noise} if style.standard_error else {}
        )

    def save(self, path: Path) -> None:
        """Write the `.npz`."""
        saved.save(path, self.frame.domain, self.first.fit, self.first.surface.values, self.first.record)


def _regions(one: Estimate, style: Style) -> Iterator[Feature]:
    size, unit = parse_area(style.per, one.surface.domain.metres)
    for level in style.levels:
        yield one.region(level), {"level": level, "area": one.region(level).area / size, "area_unit": unit}


def _bands(one: Estimate, style: Style) -> Iterator[Feature]:
    from matplotlib.ticker import MaxNLocator

    shown = one.shown(style)
    levels = np.array([float(f"{value:.12g}") for value in MaxNLocator(10).tick_values(0, scale_top(shown))])
    levels[-1] = max(levels[-1], shown.values.max())
    for band, lower, upper in zip(regions.bands(shown, levels), levels[:-1], levels[1:], strict=True):
        yield band, {"lower": float(lower), "upper": float(upper), "unit": one.label(style)}
