"""`estimate`: from points and a region to a density."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from femkde.arrays import Array
from femkde.bandwidth.options import Options
from femkde.bandwidth.plan import Plan
from femkde.density import Density, Record
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.points.inputs import as_source
from femkde.problem import find_domain, find_placement, gather_on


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
    """
    source = as_source(points, x, y, weights)
    domain = find_domain(domain, source, crs, points_crs, bandwidth)
    options = Options.checked(domain.metres, bandwidth, adjust, method, alpha, pilot, mesh_size)
    placement, coordinates = find_placement(source, domain, points_crs, outside)

    data = gather_on(source, domain, placement, automatic=options.rule != "given")
    plan = Plan(domain, data, options)
    mesh = plan.mesh()
    load = deposit(mesh, data.points, data.heaps)
    smoothing = plan.smoothing(mesh, load.body)
    values = smoothing.density(plane_space(mesh, smoothing.ratio), load.values)

    record = Record(data.n_points, data.n_outside, data.total_weight, source.quantity, plan.description, coordinates)
    return Density(domain, mesh, values, load, smoothing, record, (source, placement))
