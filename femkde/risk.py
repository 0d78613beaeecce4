"""Relative risk: where cases are more common than controls would lead one to expect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from femkde.base.aliases import PathLike
from femkde.base.arrays import Array
from femkde.domains.covariates import opened, read_under
from femkde.errors import InputError, counted, lacking, prefixed
from femkde.io.inputs import as_positions, as_source
from femkde.model.estimators import fit
from femkde.model.options import Options, given_widths
from femkde.model.risk import fit_risk
from femkde.output import writers
from femkde.output.fields import Style
from femkde.output.risks import RiskFields
from femkde.problem import Record, find_domain, pooled, pose, slowed, with_rasters
from femkde.tables.options import TimeOptions
from femkde.tables.source import Edited

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_POINTS = 5  # in each group


class RelativeRisk:
    """The log ratio of the density of cases to that of controls. `relative_risk` makes one."""

    def __init__(self, fields: RiskFields, record: Record, n_cases: int) -> None:
        self.fields, self._record, self.domain = fields, record, fields.frame.domain
        self.bandwidth = tuple(fields.fit.kernel.widths.tolist())
        self.n_cases, self.n_controls = n_cases, record.n_points - n_cases

    def __repr__(self) -> str:
        return f"<RelativeRisk of {self.fields.note}>"

    def log_ratio(self, xy: Any) -> Array:
        """The natural logarithm of the relative risk at points (..., 2). It is NaN outside the domain."""
        return self.fields.log_ratio.at(as_positions(xy, self.domain.crs), np.nan)

    def p_value(self, xy: Any) -> Array:
        """The one-sided p-value for a raised risk, at each point by itself. It is NaN outside the domain."""
        return self.fields.p_value.at(as_positions(xy, self.domain.crs), np.nan)

    def summary(self) -> dict[str, Any]:
        """The facts as plain values, as `femkde risk --json` prints them."""
        return {
            "points": self._record.n_points,
            "cases": self.n_cases,
            "controls": self.n_controls,
            "outside": self._record.n_outside,
            "coordinates": self._record.coordinates,
            "read": self._record.reading(self.domain),
            "bandwidth_rule": self.fields.fit.rule,
            "bandwidth": list(self.bandwidth),
            "nodes": len(self.fields.frame.values),
            "mass": float(self.fields.frame.masses.sum()),
            "raised_share": self.fields.raised.area / self.domain.area,
        }

    def plot(
        self,
        ax: Axes | None = None,
        *,
        title: str | None = None,
        cmap: Any = None,
        extent: Sequence[float] | str | None = None,
    ) -> Axes:
        """Map the risk, with the contour of p = 0.05, and grey where the points are too few. Returns the axes."""
        from femkde.output.maps import plot

        return plot(self.fields, Style(title, cmap, extent=extent), ax)[0]

    def explore(self, **options: Any) -> Any:
        """The web map, which a notebook shows in place. It takes the options of `plot`, and `basemap`."""
        return writers.explore(self.fields, Style.of(options))

    def write(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        cmap: Any = None,
        cell_size: Any = None,
        like: Any = None,
        basemap: str | None = None,
        extent: Sequence[float] | str | None = None,
    ) -> None:
        """Write a figure, a web page, a mesh or a raster of `log_ratio` and `p_value`, or polygons of raised risk."""
        style = Style(title, cmap, cell_size=cell_size, like=like, basemap=basemap, extent=extent)
        writers.write(path, self.fields, style)


def relative_risk(
    cases: Any,
    controls: Any,
    domain: Any = None,
    *,
    bandwidth: Any = "auto",
    adjust: float = 1.0,
    outside: str = "warn",
    mesh_size: float | str | None = None,
    crs: Any = None,
    points_crs: Any = None,
    points_where: Any = None,
    exclude: Any = None,
    barriers: Any = None,
    friction: Any = None,
    date_order: str | None = None,
    time_zone: str | tzinfo | None = None,
) -> RelativeRisk:
    """Compare cases with controls, on one mesh and with one heat kernel. The arguments are those of `estimate`.

    A bandwidth that is not given comes from the pooled points and the two counts, never from which is which, so the
    p-values stay exact.

    >>> rng = np.random.default_rng(0)
    >>> risk = femkde.relative_risk(rng.normal(0, 0.5, (50, 2)), rng.normal(0, 1, (500, 2)))
    >>> bool(risk.log_ratio((0, 0)) > 0), bool(risk.p_value((0, 0)) < 0.05)
    (True, True)
    """
    times, friction = TimeOptions.checked("", date_order, time_zone), opened(friction, "friction")
    with lacking(x="Give just the two columns, x then y.", points_layer="Give a file with one layer of points."):
        given = {"cases": cases, "controls": controls}
        sources = {name: as_source(points, where=points_where, options=times) for name, points in given.items()}
    everyone = Edited(*((source, lambda rows: rows) for source in sources.values()))
    domain = find_domain(domain, everyone, crs, points_crs, given_widths(bandwidth), exclude, barriers)
    read_under(domain, friction)
    options = Options.checked(domain.metres, bandwidth, adjust, "heat", mesh_size=mesh_size)
    groups = []
    for name, source in sources.items():
        with prefixed(f"The {name}"):
            groups.append(pose(source, domain, points_crs, outside, automatic=False))
            if (count := groups[-1].record.n_points) < LEAST_POINTS:
                raise InputError(f"{counted(count, 'point')} in the domain is too few. Give at least {LEAST_POINTS}.")
    problem, n_cases = pooled(groups), groups[0].record.n_points
    found = fit(slowed(problem, friction), options, partial(fit_risk, share=n_cases / problem.record.n_points))
    read, of_controls = (group.record.read for group in groups)
    read = read if of_controls == read else read | {"controls": of_controls}
    record = with_rasters(replace(problem, record=replace(problem.record, read=read)), friction=friction).record
    return RelativeRisk(RiskFields(problem, groups[0], groups[1], found), record, n_cases)
