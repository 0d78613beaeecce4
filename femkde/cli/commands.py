"""What each command does."""

from __future__ import annotations

import math
import os
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import shapely

import femkde
from femkde.base.steps import step
from femkde.domains.building import read_domain
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, require
from femkde.estimator import read_points
from femkde.geometry.crs import parse_area, parse_length
from femkde.geometry.meshing import Sizing
from femkde.groups import estimate_each
from femkde.io import meshes
from femkde.io.files import atomic, together, writable
from femkde.io.inputs import as_source
from femkde.io.rasters import describe_grid
from femkde.model.grading import FINAL, breadth
from femkde.model.options import given_widths
from femkde.output import writers
from femkde.output.basemaps import find_basemap
from femkde.output.densities import DensityFields, GroupFields
from femkde.output.extent import check_extent, checked_extent
from femkde.output.fields import Fields, Style, check_panels
from femkde.output.grid import cells_like, check_pixels
from femkde.output.risks import RiskFields
from femkde.output.series import SeriesFields
from femkde.problem import find_domain
from femkde.tables.options import TIME, TRACK, TimeOptions
from femkde.tables.source import Source
from femkde.tables.split import split_cases, split_groups

Summary = tuple[dict[str, Any], float | None]  # the facts, and the metres in their unit of length
CONNECT_SECONDS = 10
MOST_OVERLAPS = 24  # groups whose overlaps the summary gives


def estimate(args: Namespace) -> Summary:
    """`femkde estimate`."""
    timing = {
        name: getattr(args, name) for name in ("time_bandwidth", "period", "steps") if getattr(args, name) is not None
    }
    if args.time is None and timing:
        raise InputError(f"--{min(timing).replace('_', '-')} is for a series. Name the column of times with --time.")
    if args.time is not None and (args.by is not None or args.track is not None):
        raise InputError("--time takes neither --by nor --track. Pick one group with --points-where, or drop --time.")
    _check_outputs(args, SeriesFields if args.time else DensityFields if args.by is None else GroupFields)
    style = {
        name: getattr(args, name)
        for name in ("title", "cmap", "log", "per", "cell_size", "standard_error", "like", "scale", "basemap", "extent")
    }
    style |= {"points": args.show_points, "regions": _levels(args.regions)}
    Style(**style)  # which checks them
    if args.by is not None and args.scheduler:
        raise InputError("--by splits the table on this machine, so it takes no --scheduler. Leave one of them out.")
    option, times = (TRACK, args.track) if args.time is None else (TIME, args.time)
    reading = TimeOptions.checked(option, args.date_order, args.time_zone, args.period, args.time_bandwidth)
    with _scheduled(args.scheduler):
        source = _source(args, args.weights, times, reading)
        if args.by is not None:
            source = read_points(source, args.track, reading, args.bandwidth, args.by)
        domain = _domain(args, source)
        parse_area(args.per, domain.metres)
        options = _smoothing(args) | {
            "method": args.method,
            "alpha": args.alpha,
            "pilot": args.pilot,
            "pilot_counts": args.pilot_counts,
            "track": args.track,
        }
        groups = None if args.by is None else split_groups(source, args.by)
        _check_sizes(args, domain, len(groups) if groups else args.steps or 1, 1 + args.standard_error)
        result: Any
        if args.time is not None:
            result = femkde.estimate_over_time(source, domain, time=args.time, **timing, **options)
        else:
            result = (
                femkde.estimate(source, domain, **options) if groups is None else estimate_each(groups, domain, options)
            )
        facts = _with_grid(result.summary(), args)
        if args.regions:
            facts["regions"] = [attributes for _, attributes in result.fields.features(Style(**style))]
        if isinstance(result, femkde.Groups) and 1 < len(result) <= MOST_OVERLAPS:
            facts["overlap"] = result.overlap().tolist()
        _write(args, result, style)
    return facts, domain.metres


def risk(args: Namespace) -> Summary:
    """`femkde risk`."""
    _check_outputs(args, RiskFields)
    style = {name: getattr(args, name) for name in ("title", "cmap", "cell_size", "like", "basemap", "extent")}
    Style(**style)  # which checks them
    source = _source(args, None, None, TimeOptions.checked("", args.date_order, args.time_zone))
    cases, controls = split_cases(source, args.by, args.cases)
    domain = _domain(args, source)
    _check_sizes(args, domain, 1, 3)
    result = femkde.relative_risk(cases, controls, domain, **_smoothing(args))
    facts = _with_grid(result.summary(), args)
    _write(args, result, style)
    return facts, domain.metres


def mesh(args: Namespace) -> Summary:
    """`femkde mesh`."""
    _check_outputs(args, None)
    domain = _outline(args)
    default = breadth(domain) / FINAL.edges_across
    made = domain.triangulate(Sizing(default if args.size is None else parse_length(args.size, domain.metres, "size")))
    with together():
        for path in args.output:
            with atomic(writable(path, meshes.FORMATS)) as draft:
                writers.write_nodal(draft, domain, made, {}, "a mesh")
    facts = {"nodes": len(made.nodes), "triangles": len(made.triangles), "area": float(made.areas.sum())}
    outline = domain.account()
    read = {"rasters": outline.pop("rasters"), "domain": outline}
    return facts | {"coordinates": domain.coordinates, "read": read}, domain.metres


def _check_outputs(args: Namespace, kind: type[Fields] | None) -> None:
    """Find what would stop an output before the work starts."""
    named = [getattr(args, name, None) for name in ("points", "domain", "friction", "pilot", "like")]
    inputs = [path for path in (*named, *(args.exclude or ()), *(args.barriers or ())) if path and os.path.exists(path)]
    for path in args.output:
        target = writable(path, meshes.FORMATS) if kind is None else writers.check(path, kind)
        if target.exists() and any(target.samefile(other) for other in inputs):
            raise InputError(f"The output {target} is also an input, and would replace it. Choose another name.")
    if getattr(args, "basemap", None):
        with warnings.catch_warnings(action="ignore"):  # the writer gives them
            find_basemap(args.basemap)
    if getattr(args, "cmap", None):
        from femkde.output.canvas import colour_map

        colour_map(args.cmap)


def _check_sizes(args: Namespace, domain: PlanarDomain, panels: int, bands: int) -> None:
    """Refuse an output that cannot hold the domain, or is past its limit with so many panels and bands for each."""
    for path in args.output:
        writers.check_domain(path, domain)
    check_extent(domain, checked_extent(args.extent))
    needs = {writers.WRITERS[Path(path).suffix.lower()].needs for path in args.output}
    if any(Path(path).suffix.lower() in (".png", ".pdf", ".svg") for path in args.output):
        check_panels(panels)
    if args.like is not None:
        if "grids" not in needs:
            raise InputError("--like sets the grid of a raster, and no output is one. Add -o NAME.tif.")
        cells_like(args.like, domain, args.cell_size, panels * bands)
    elif args.cell_size is not None:
        size = parse_length(args.cell_size, domain.metres, "cell size")
        if "grids" in needs:  # a raster may leave out empty islands, so only the largest part is sure to be in it
            largest = max(shapely.get_parts(domain.interior.shape), key=shapely.area)
            check_pixels(np.ptp(np.reshape(largest.bounds, (2, 2)), axis=0), size, panels * bands)


def _write(args: Namespace, result: Any, style: dict[str, Any]) -> None:
    with together():
        for path in args.output:
            result.write(path, **style)


def _with_grid(facts: dict[str, Any], args: Namespace) -> dict[str, Any]:
    """The facts, with the raster of --like among those that were read."""
    if args.like not in (None, "domain"):
        facts["read"]["rasters"].append(describe_grid(args.like, "like"))
    return facts


def _source(args: Namespace, weights: str | None, times: str | None, options: TimeOptions) -> Source:
    with step("opening the points"):
        on_workers = getattr(args, "scheduler", None) is not None
        layer, where = args.points_layer, args.points_where
        return as_source(args.points, args.x, args.y, weights, layer, where, times, options, on_workers)


def _domain(args: Namespace, source: Source) -> PlanarDomain:
    if args.domain is None and (args.where or args.layer):
        raise InputError("--where and --layer choose from an outline. Give one with --domain.")
    outline, cuts = (
        (None, (args.exclude, args.barriers, source.clock is not None and not args.time))
        if args.domain is None
        else (_outline(args), ())
    )
    return find_domain(outline, source, args.crs, args.points_crs, given_widths(args.bandwidth), *cuts)


def _outline(args: Namespace) -> PlanarDomain:
    options = {name: getattr(args, name) for name in ("where", "layer", "exclude", "barriers")}
    return read_domain(args.domain, args.crs, **options)


def _smoothing(args: Namespace) -> dict[str, Any]:
    return {
        name: getattr(args, name) for name in ("bandwidth", "adjust", "outside", "mesh_size", "points_crs", "friction")
    }


def _levels(text: str | None) -> list[float]:
    """Percentages, or shares if all are below 1."""
    try:
        values = [float(part.strip().removesuffix("%")) for part in text.split(",")] if text is not None else []
    except ValueError:
        values = [math.nan]
    if not all(0 < value < 100 for value in values):
        raise InputError(f"--regions takes percentages between 0 and 100, such as 50,95, not {text!r}.")
    shares = max(values, default=0) < 1 and "%" not in (text or "")
    return values if shares else [value / 100 for value in values]


@contextmanager
def _scheduled(scheduler: str | None) -> Iterator[None]:
    """Within this block, Dask uses that scheduler."""
    if scheduler is None:
        yield
        return
    dask = require("dask", "dask", "--scheduler")
    if scheduler in ("threads", "processes", "synchronous"):
        connection = dask.config.set(scheduler=scheduler)
    else:
        try:
            connection = require("distributed", "dask", "--scheduler").Client(scheduler, timeout=CONNECT_SECONDS)
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler!r}. Give its address, as tcp://host:8786, or 'processes'."
            ) from error
    with connection:
        yield
