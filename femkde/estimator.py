"""`estimate`: from points and a region to a density."""

from __future__ import annotations

from dataclasses import replace
from datetime import tzinfo
from typing import Any

from femkde.density import Density
from femkde.domains.covariates import opened, read_under
from femkde.io.inputs import as_source
from femkde.model.estimators import fit
from femkde.model.options import RULES, Options, given_widths
from femkde.model.track import fit_track
from femkde.points.tracks import weighed
from femkde.problem import find_domain, placed, pose, slowed, with_rasters
from femkde.tables.options import TRACK, TimeOptions
from femkde.tables.source import Source

READING = ("x", "y", "weights", "points_layer", "points_where")  # the options that say how to read the points


def estimate(
    points: Any,
    domain: Any = None,
    *,
    bandwidth: Any = "auto",
    adjust: float = 1.0,
    method: str = "auto",
    alpha: float = 0.5,
    pilot: Any = None,
    weights: Any = None,
    outside: str = "warn",
    mesh_size: float | str | None = None,
    crs: Any = None,
    points_crs: Any = None,
    x: str | None = None,
    y: str | None = None,
    points_layer: str | None = None,
    points_where: Any = None,
    exclude: Any = None,
    barriers: Any = None,
    friction: Any = None,
    track: Any = None,
    date_order: str | None = None,
    time_zone: str | tzinfo | None = None,
    pilot_counts: bool = False,
) -> Density:
    """Estimate the density of points inside a region.

    Args:
        points: An array (n, 2) of x then y, or longitude then latitude; a pandas, polars or Dask frame; a Dask
            array; shapely or GeoPandas points; or the path of a table.
        domain: A `Domain`, what `Domain` takes, or a path. None is the points' box, padded by a quarter.
        bandwidth: "auto", "isj", "cv", or the kernel's standard deviation: h, (hx, hy) or text such as "5km";
            or its covariance matrix (2, 2).
        adjust: A factor on the bandwidth.
        method: "heat", or the adaptive "diffusion". "auto" is diffusion with bandwidth "auto" or a pilot, else heat.
        alpha: The diffusion's a = p**alpha, from 0 (Abramson's law) to 1 (data sharpening).
        pilot: A function p(xy) or a raster's path, such as a population map, in place of the estimated pilot.
        weights: An array (n,), or the name of a column.
        outside: What to do with points outside the domain: "warn", "drop", "snap" or "error".
        mesh_size: The edge length of an even mesh. By default the mesh follows the bandwidth and the points.
        crs: The outline's coordinate system, in place of the one that it carries; or "planar".
        points_crs: The points' coordinate system, if it differs and they do not carry it.
        x, y: The coordinate columns of a table, if their names do not tell.
        points_layer: The layer or the sheet of a file that holds the points.
        points_where: Conditions on a table's rows: {"visible": "true"}, or texts such as "sex!=male" and "mag>=2.5".
        exclude: Polygons to cut out of the domain, such as land; shapes, a frame or a path.
        barriers: Lines that no mass crosses; the same.
        friction: A function f(xy) or a raster's path. A step there counts f times as far.
        track: A column, the columns of their parts, or an array of times, if the rows are fixes of one moving animal.
        date_order: "dmy", "mdy" or "ymd", for ambiguous dates.
        time_zone: A zone such as "America/Denver": the clock of labels and periods, and of times that name no zone.
        pilot_counts: Whether the pilot's raster holds counts per cell, as population grids do, and not a density.

    >>> density = femkde.estimate([(0.5, 0.5)], [(0, 0), (1, 0), (1, 1), (0, 1)], bandwidth=0.1)
    >>> round(float(density.pdf((0.5, 0.5))))  # 1 / (2 pi h^2)
    16
    """
    reading = {"x": x, "y": y, "weights": weights, "layer": points_layer, "where": points_where}
    pilot, friction = opened(pilot, "pilot", pilot_counts), opened(friction, "friction")
    source = read_points(points, track, TimeOptions.checked(TRACK, date_order, time_zone), bandwidth, **reading)
    domain = find_domain(domain, source, crs, points_crs, given_widths(bandwidth), exclude, barriers, track is not None)
    read_under(domain, pilot, friction)
    options = Options.checked(domain.metres, bandwidth, adjust, method, alpha, pilot, mesh_size)
    if track is None:
        problem = pose(source, domain, points_crs, outside, automatic=options.rule != "given")
        found = fit(slowed(problem, friction), options)
    else:
        timed, fixes = weighed(source, placed(source, domain, points_crs, outside))
        problem = pose(timed, domain, points_crs, outside, automatic=options.rule != "given" and not fixes.memory)
        found = fit_track(slowed(problem, friction), options, fixes)
        fixes.warn_if_unknown()
        problem = replace(problem, source=source, record=replace(problem.record, effective_fixes=fixes.n_eff))
    return Density.of(with_rasters(problem, pilot=pilot, friction=friction), found)


def read_points(points: Any, track: Any, times: TimeOptions, bandwidth: Any, by: Any = None, **reading: Any) -> Source:
    """The source, with its times if it is a track. If it is one and is not given so, an automatic bandwidth warns."""
    source = as_source(points, **reading, times=track, options=times)
    if track is not None:
        return source
    if hasattr(source, "table") and isinstance(bandwidth, str) and bandwidth in RULES:
        from femkde.tables.unmarked import warn_if_track  # loads Arrow

        warn_if_track(source, by if isinstance(by, str) else None)  # type: ignore[arg-type]
    return source
