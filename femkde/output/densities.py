"""The fields of one density, or of several side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from femkde.analysis import history, regions
from femkde.analysis.along import Along
from femkde.analysis.estimate import Estimate, RawPoints
from femkde.analysis.probability import probabilities
from femkde.analysis.quantiles import weighted_quantile
from femkde.analysis.surface import Surface
from femkde.analysis.zones import areas_inside, weights_in
from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, warn
from femkde.geometry.cells import Cells
from femkde.geometry.crs import describe_bandwidth
from femkde.geometry.mesh import Mesh
from femkde.io.geotiff import Grid
from femkde.io.vectors import ColumnTypes, Feature
from femkde.model.grading import common_mesh
from femkde.output.fields import Fields, Map, NodalFrames, Style, Subject
from femkde.output.grid import at_centres, averaged, cells_for, share_on
from femkde.output.scales import Scale, scale_top
from femkde.points.dataset import used_points
from femkde.points.tracks.fixes import Fixes
from femkde.saved import archive
from femkde.tables.source import Edited

DRAWN_POINTS = 500_000  # at most: more would only blacken the map
RASTER_ERROR = 0.005  # of the total: cells whose centres miss it by more hold averages
NARROW = 0.1  # of the points, whose kernels may be narrower than what counts as the finest detail
MOST_BANDS = 10  # of filled contours
CONFIDENCE = 0.95  # of the intervals in files and summaries


class PointsOfFrame(RawPoints):
    """The points near the time of a series' frame. They can be drawn, but their count is not the frame's total."""


class GroupFields(Fields):
    """Named densities on one domain. A single density has the name None."""

    time_unit = ""  # such as "_per_day", in the names of the zones' columns that are rates in time
    with_intervals = True  # whether the regions' areas have them

    def __init__(self, estimates: Mapping[Any, Estimate]) -> None:
        self.estimates = estimates
        self.first = next(iter(estimates.values()))
        by_mesh: dict[Mesh, Array] = {}
        for surface in (estimate.surface for estimate in estimates.values()):
            by_mesh[surface.mesh] = by_mesh.get(surface.mesh, 0) + surface.values
        first = self.first.surface
        on_first_mesh = [Surface(first.domain, mesh, values).on(first.mesh) for mesh, values in by_mesh.items()]
        self.frame = replace(first, values=np.sum(on_first_mesh, axis=0))

    @cached_property
    def mesh(self) -> Mesh:
        """One mesh that is fine enough for all the densities."""
        surfaces = [estimate.surface for estimate in self.estimates.values()]
        return common_mesh(self.frame.domain, [(surface.mesh, surface.values) for surface in surfaces])

    def naming(self, name: Any) -> dict[str, Any]:
        """Return the attributes that tell which density a polygon belongs to."""
        return {} if name is None else {"group": name}

    @property
    def subjects(self) -> list[Subject]:
        """Each group counts by itself, so that the view leaves none out for being small."""
        return [_subject_of(estimate) for estimate in self.estimates.values()]

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        maps = [_map_of(estimate, name, style) for name, estimate in self.estimates.items()]
        surfaces = [panel.surface for panel in maps]
        return maps, Scale.of_densities(surfaces, _unit_of(self.first, style), style.cmap, style.scale_kind)

    def nodal(self, style: Style) -> tuple[Mesh, dict[str, Array], str]:
        fields = {}
        for name, estimate in self.estimates.items():
            suffix = "" if name is None else f"_{name}"
            for field, values in _fields_on(self.mesh, estimate, style).items():
                fields[field + suffix] = values
        per = f"per {self.frame.domain.measure}"
        return self.mesh, fields, f"density is probability {per}, intensity is {self.first.record.quantity} {per}"

    def grids(self, style: Style) -> list[Grid]:
        bands = self._bands(style)
        bandwidth = min(estimate.fit.kernel_on_mesh.widths.min() for estimate in self.estimates.values())
        cells = cells_for(self.frame, style, bandwidth, len(bands))
        if style.like is not None:
            self._check_cover(cells)
            return averaged(bands, cells)
        grids = at_centres(bands, cells)
        if all(map(_keeps_the_total, grids, bands.values(), repeat(cells))):
            return grids
        del grids  # many bands take hundreds of megabytes
        return averaged(bands, cells)

    def features(self, style: Style) -> list[Feature]:
        """Return the regions if any are asked for, and else filled contour bands."""
        features = []
        for name, estimate in self.estimates.items():
            in_plane = self._regions(estimate, style) if style.levels else _contour_bands(estimate, style)
            for region, attributes in in_plane:
                shape = regions.in_domain(estimate.surface, region)
                if not shape.is_empty:
                    features.append((shape, self.naming(name) | attributes))
        return features

    def feature_types(self, style: Style) -> ColumnTypes:
        has_intervals = style.levels and self.with_intervals and not self.frame.domain.is_network
        return {"area_low": float, "area_high": float} if has_intervals else {}

    @property
    def narrowest(self) -> float:
        fits = [estimate.fit for estimate in self.estimates.values()]
        return min(float(weighted_quantile(fit.local_bandwidth, NARROW, fit.load.values)) for fit in fits)

    def line_columns(self, along: Along, style: Style) -> dict[str, Array]:
        """Return the points on each row, and the estimate's count and mean intensity there."""
        columns = {}
        for name, estimate in self.estimates.items():
            suffix = "" if name is None else f"_{name}"
            if estimate.points is not None:
                used = Edited((estimate.points.source, estimate.points.placement.used))
                columns[f"observed{suffix}"] = along.weights(used)
            probability = np.maximum(along.sums(along.integrals(estimate.surface)), 0)
            columns[f"expected{suffix}"] = probability * estimate.record.total_weight
            intensity = along.means(_as_intensity(estimate.surface, estimate, style))
            columns[f"intensity{suffix}"] = np.maximum(intensity, 0)
            if style.standard_error:
                columns[f"std_error{suffix}"] = along.means(_as_intensity(estimate.standard_error, estimate, style))
        return columns | {"unit": np.full(along.n_rows, _unit_of(self.first, style), object)}

    def zone_columns(self, polygons: Array, style: Style) -> dict[str, Array]:
        """Return the points in each zone, and the estimate's count, probability and mean intensity there."""
        domain = self.frame.domain
        unit_area, _ = domain.unit(style.per)
        areas = areas_inside(domain, polygons) / unit_area
        columns = {}
        for name, estimate in self.estimates.items():
            suffix = "" if name is None else f"_{name}"
            if estimate.points is not None and not isinstance(estimate.points, PointsOfFrame):
                columns[f"observed{suffix}"] = observed_in(polygons, estimate.points, domain)
            probability = probabilities(estimate.surface, polygons)
            expected = probability * estimate.record.total_weight
            columns[f"expected{self.time_unit}{suffix}"] = expected
            columns[f"probability{suffix}"] = probability
            columns[f"intensity{self.time_unit}{suffix}"] = expected / np.where(areas > 0, areas, np.nan)
        return columns

    def _regions(self, estimate: Estimate, style: Style) -> Iterator[Feature]:
        """Yield the smallest region of the plane for each level, with its area."""
        domain = estimate.surface.domain
        _, unit_name = domain.unit(style.per)
        for level in style.levels:
            areas = area_attributes(estimate, level, style, self.with_intervals)
            yield estimate.region(level), {"level": level, **areas, domain.unit_key: unit_name}

    def _bands(self, style: Style) -> dict[str, Surface]:
        """Return the bands of a raster by their labels: all the intensities, and then any standard errors."""
        intensities, errors = {}, {}
        for name, estimate in self.estimates.items():
            unit = _unit_of(estimate, style)
            label = unit if name is None else f"{name}: {unit}"
            intensities[label] = _as_intensity(estimate.surface, estimate, style)
            if style.standard_error:
                errors[f"standard error of {label}"] = _as_intensity(estimate.standard_error, estimate, style)
        return intensities | errors

    def _check_cover(self, cells: Cells) -> None:
        """Warn if another raster's cells leave out part of a density, and refuse them if they miss it."""
        share = min(share_on(estimate.surface, cells) for estimate in self.estimates.values())
        if not share:
            raise InputError("The grid of like (--like) lies away from the density. Check its coordinate system.")
        if share < 1 - RASTER_ERROR:
            warn(f"The grid of like (--like) holds only {share:.0%} of the total, as it does not cover the domain.")


class DensityFields(GroupFields):
    """One density, which also has its flow, its rows and its saved form."""

    def __init__(self, estimate: Estimate) -> None:
        super().__init__({None: estimate})

    def frames(self, style: Style) -> NodalFrames:
        """Return the whole flow as times with nodal fields, and a note on their units."""
        frames = ((time, {"density": values}) for time, values in history.frames(self.first.fit))
        return frames, f"density is probability per {self.frame.domain.measure}, time is the squared bandwidth"

    def write_table(self, path: Path, style: Style) -> None:
        """Write the rows of the points as CSV, with the density at each."""
        from femkde.output.rows import write_rows  # loads Arrow

        estimate = self.first
        source, placement = estimate.raw_points("The density at the points")
        if isinstance(source, Fixes):
            source = source.given  # with every row and column
        column = _unit_of(estimate, style).replace("²", "2").replace(" ", "_")
        fields = {"density": estimate.surface.values, column: _as_intensity(estimate.surface, estimate, style).values}
        if style.standard_error:
            fields["standard_error"] = estimate.standard_error.values
        write_rows(path, self.frame.mesh, source, placement, fields)

    def save(self, path: Path) -> None:
        """Write the `.npz`."""
        archive.save(path, self.first)


def observed_in(polygons: Array, points: RawPoints, domain: PlanarDomain) -> Array:
    """Return the number (k,) of the points that are used in each polygon of the plane, or their weight."""
    used = Edited((points.source, points.placement.used))
    return as_counts(weights_in(used, polygons, domain), points)


def as_counts(sums: Array, points: RawPoints) -> Array:
    """Return sums of the points' weights as whole numbers, if they count rows."""
    is_count = points.source.quantity == "points" and (sums == np.rint(sums)).all()
    return sums.astype(int) if is_count else sums


def _keeps_the_total(grid: Grid, band: Surface, cells: Cells) -> bool:
    total = band.masses.sum()
    return bool(abs(np.nansum(grid.values) * cells.size**2 - total) <= RASTER_ERROR * total)


def _as_intensity(surface: Surface, estimate: Estimate, style: Style) -> Surface:
    """Convert a surface in the unit of the estimate's density to its intensity, in the unit of area asked for."""
    unit_area, _ = surface.domain.unit(style.per)
    return replace(surface, values=surface.values * (estimate.record.total_weight * unit_area))


def _unit_of(estimate: Estimate, style: Style) -> str:
    """Return the unit of the intensity in words, such as 'points per km²'."""
    _, area_name = estimate.surface.domain.unit(style.per)
    return f"{estimate.record.quantity} per {area_name}"


def _subject_of(estimate: Estimate) -> Subject:
    """Return the points as they decide the view of a picture."""
    intensity = replace(estimate.surface, values=estimate.surface.values * (estimate.record.total_weight or 1))
    return Subject(intensity, estimate.fit.load.values > 0)


def _map_of(estimate: Estimate, title: str | None, style: Style) -> Map:
    """Return one panel, with the points and the regions that the style asks for."""
    points = None
    if style.points:
        source, placement = estimate.raw_points("Drawing the points")
        points = used_points(source, placement, every=1 + estimate.record.n_points // DRAWN_POINTS)
    outlined = {f"{level * 100:g}% region": estimate.region(level) for level in style.levels}

    bandwidth = describe_bandwidth(estimate.fit.kernel.widths, estimate.surface.domain.metres)
    if estimate.fit.method != "heat":
        bandwidth = f"adaptive {bandwidth}"
    note = f"{estimate.record.described}, {bandwidth}"
    return Map(_as_intensity(estimate.surface, estimate, style), title, note, points, outlined)


def _fields_on(mesh: Mesh, estimate: Estimate, style: Style) -> dict[str, Array]:
    """Return the fields (n,) of one estimate on a mesh that may not be its own, where its mass is still 1."""
    surface = estimate.surface
    density = surface.density_on(mesh)
    fields = {
        "density": density,
        "intensity": density * estimate.record.total_weight,
        "bandwidth": replace(surface, values=estimate.fit.local_bandwidth).on(mesh),
    }
    if style.standard_error:
        fields["standard_error"] = estimate.standard_error.on(mesh)
    return fields


def area_attributes(estimate: Estimate, level: float, style: Style, with_interval: bool = True) -> dict[str, Any]:
    """Return the area of a region, and the ends of its interval. Those are None if the estimate can have none.

    On a network, return only its length.
    """
    domain = estimate.surface.domain
    unit_area, _ = domain.unit(style.per)
    attributes: dict[str, Any] = {domain.measure: estimate.region(level).area / unit_area}
    if not with_interval or domain.is_network:
        return attributes
    if estimate.why_no_interval:
        return attributes | {"area_low": None, "area_high": None}
    low, high = estimate.area_interval(level, CONFIDENCE)
    return attributes | {"area_low": low / unit_area, "area_high": high / unit_area}


def _contour_bands(estimate: Estimate, style: Style) -> Iterator[Feature]:
    """Yield the bands of the plane between round levels of the intensity. The last one reaches its peak."""
    from matplotlib.ticker import MaxNLocator

    intensity, unit = _as_intensity(estimate.surface, estimate, style), _unit_of(estimate, style)
    if not intensity.values.any():
        return
    ticks = MaxNLocator(MOST_BANDS).tick_values(0, scale_top(intensity))
    levels = np.array([float(f"{tick:.12g}") for tick in ticks])  # without the round-off of their steps
    levels[-1] = max(levels[-1], intensity.values.max())
    for band, lower, upper in zip(regions.bands(intensity, levels), levels[:-1], levels[1:], strict=True):
        yield band, {"lower": float(lower), "upper": float(upper), "unit": unit}
