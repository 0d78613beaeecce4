"""`estimate`: from points and a region to a density."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from femkde.arrays import Array
from femkde.density import Density
from femkde.model.estimators import fit
from femkde.model.options import Options, given_widths
from femkde.points.inputs import as_source
from femkde.problem import find_domain, pose


def estimate(
    points: Any,
    domain: Any = None,
    *,
    bandwidth: Any = "auto",
    adjust: float = 1.0,
    method: str = "auto",
    alpha: float = 0.5,
    pilot: Callable[[Array], Any] | None = None,
    weights: Any = None,
    outside: str = "warn",
    mesh_size: float | str | None = None,
    crs: Any = None,
    points_crs: Any = None,
    x: str | None = None,
    y: str | None = None,
    points_layer: str | None = None,
) -> Density:
    """Estimate the density of points inside a region.

    Args:
        points: An array (n, 2) of x then y, or longitude then latitude; a pandas, polars or Dask frame; a Dask
            array; shapely or GeoPandas points; or the path of a table.
        domain: A `Domain`, what `Domain` takes, or a path. None is the points' box, padded by a quarter.
        bandwidth: "auto", "isj", "cv", or the kernel's standard deviation: h, (hx, hy), or text such as "5km".
        adjust: A factor on the bandwidth.
        method: "heat", or the adaptive "diffusion". "auto" is diffusion with bandwidth "auto" or a pilot, else heat.
        alpha: The diffusion's a = p**alpha, from 0 (Abramson's law) to 1 (data sharpening).
        pilot: A function p(xy) of points (k, 2), such as a population map, in place of the estimated pilot.
        weights: An array (n,), or the name of a column.
        outside: What to do with points outside the domain: "warn", "drop", "snap" or "error".
        mesh_size: The edge length of an even mesh. By default the mesh follows the bandwidth and the points.
        crs: The outline's coordinate system, in place of the one that it carries; or "planar".
        points_crs: The points' coordinate system, if it differs and they do not carry it.
        x, y: The coordinate columns of a table, if their names do not tell.
        points_layer: The layer or the sheet of a file that holds the points.
    """
    source = as_source(points, x, y, weights, points_layer)
    domain = find_domain(domain, source, crs, points_crs, given_widths(bandwidth))
    options = Options.checked(domain.metres, bandwidth, adjust, method, alpha, pilot, mesh_size)
    problem = pose(source, domain, points_crs, outside, automatic=options.rule != "given")
    return Density.of(problem, fit(problem, options))
