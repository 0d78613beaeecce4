"""The fields of a local mean."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from femkde.analysis import regions
from femkde.analysis.mean import Mean
from femkde.analysis.surface import Surface
from femkde.analysis.zones import areas_inside, sums_in
from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh
from femkde.geometry.rings import polygonal
from femkde.io.geotiff import Grid
from femkde.io.vectors import Feature
from femkde.output import ratios
from femkde.output.densities import MOST_BANDS
from femkde.output.fields import Fields, Map, Style, Subject
from femkde.output.grid import at_centres, cells_for
from femkde.output.pictures import join_notes
from femkde.output.scales import Scale
from femkde.problem.posing import in_plane
from femkde.tables.source import Rows


class MeanFields(Fields):
    """A local mean, as the writers see it. Its points decide the view."""

    def __init__(self, mean: Mean) -> None:
        self.mean, self.frame = mean, mean.points
        self.note = f"{mean.record.described}, {mean.fit.described(self.frame.domain.metres)}"
        self._unit = f"mean {mean.observations.problem.source.value_name}"

    @property
    def subjects(self) -> list[Subject]:
        return [Subject(self.frame, self.frame.values > 0)]

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        mean = self.mean
        unknown = mean.shown.unknown
        panel = Map(
            mean.surface,
            title=None,
            note=join_notes(self.note, f"overall {mean.spread.mean:,.6g}"),
            points=ratios.points_to_draw(mean.observations.problem, style),
            greyed={} if unknown.is_empty else {"far from any point": unknown},
        )
        shown = mean.surface.values[mean.shown.nodes]
        limits = mean.spread.lowest, mean.spread.highest
        return [panel], Scale.of_means(shown, mean.spread.mean, limits, self._unit, style.cmap)

    def nodal(self, style: Style) -> tuple[Mesh, dict[str, Array], str]:
        fields = {"mean": self.mean.surface.values}
        if style.standard_error:
            fields["standard_error"] = self.mean.standard_error.values
        return self.frame.mesh, ratios.where_known(fields, self.mean.shown), "mean is in the unit of the values"

    def grids(self, style: Style) -> list[Grid]:
        bands: dict[str, Surface] = {self._unit: self.mean.surface}
        if style.standard_error:
            bands[f"standard error of {self._unit}"] = self.mean.standard_error
        cells = cells_for(self.frame, style, self.mean.fit.narrowest, len(bands))
        return at_centres(bands, cells, self.mean.shown.holds)

    def features(self, style: Style) -> list[Feature]:
        """Return filled contour bands between round levels, on the ground that is known."""
        surface, shown = self.mean.surface, self.mean.shown
        levels = _round_levels(surface.values[shown.nodes])
        features = []
        for band, lower, upper in zip(regions.bands(surface, levels), levels[:-1], levels[1:], strict=True):
            shape = regions.in_domain(surface, polygonal(band.difference(shown.unknown)))
            if not shape.is_empty:
                features.append((shape, {"lower": float(lower), "upper": float(upper), "unit": self._unit}))
        return features

    def zone_columns(self, polygons: Array, style: Style) -> dict[str, Array]:
        """Return the points in each zone, their plain mean, and the map's mean over the zone's known ground."""
        mean = self.mean
        sums = sums_in(in_plane(mean.observations.problem), polygons, _counts_and_sums, self.frame.domain)
        points, weights, totals = sums.T
        evenly = np.ones(len(self.frame.values))
        lowest = mean.spread.lowest  # measured from it, a mean that is 0 all over a zone has no round-off
        above_lowest = replace(mean.surface, values=mean.surface.values - lowest)
        known_areas = areas_inside(self.frame.domain, mean.shown.parts_of(polygons))
        return {
            "points": points.astype(int),
            "crude_mean": ratios.quotient(totals, weights),
            "mean": lowest + mean.shown.averages(above_lowest, evenly, polygons),
            "known_share": ratios.quotient(known_areas, areas_inside(self.frame.domain, polygons)).round(6),
        }


def _counts_and_sums(rows: Rows) -> Array:
    """Return (k, 3) a 1 for each row, its weight, and its weight times its value."""
    weights = rows.weights_or_ones
    return np.column_stack([np.ones(len(weights)), weights, weights * np.asarray(rows.values)])


def _round_levels(values: Array) -> Array:
    """Return round levels that span the values. A constant is its own two levels."""
    from matplotlib.ticker import MaxNLocator

    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        return np.array([values.min(), values.max()])
    ticks = MaxNLocator(MOST_BANDS).tick_values(values.min(), values.max())
    return np.array([float(f"{tick:.12g}") for tick in ticks])  # without the round-off of their steps
