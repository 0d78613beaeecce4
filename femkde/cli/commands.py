"""What each command does: check what it can, read, estimate, and write."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from femkde.cli.outputs import Outputs, refuse_replacing_inputs
from femkde.cli.parser import COMMAND_OPTIONS
from femkde.cli.scheduling import scheduled
from femkde.domains.building import read_domain, refuse_cuts_in_a_network
from femkde.domains.lines import read_network
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, without_options
from femkde.estimator import density_for
from femkde.estimator import estimate as estimate_density
from femkde.geometry.crs import parse_length
from femkde.geometry.sizing import Sizing
from femkde.groups import estimate_groups, groups_for, split
from femkde.io import meshes
from femkde.io.files import atomic, together, writable
from femkde.model.cautions import warn_if_beyond_longest_edge
from femkde.model.grading import FINAL
from femkde.output.densities import DensityFields
from femkde.output.group_table import TabledGroupFields
from femkde.output.risks import RiskFields
from femkde.output.series import SeriesFields
from femkde.output.writers import write_nodal
from femkde.problem.job import Job, open_points, open_points_or_polygons, prepare
from femkde.problem.region import open_outline
from femkde.request import DECLARATIONS, OPTIONS, Request, request_for
from femkde.results.base import write_result
from femkde.risk import risk_for
from femkde.tables.split import split_cases
from femkde.tables.stretches import checked_steps
from femkde.temporal import estimate_over_time, series_for

MOST_OVERLAPS = 24  # groups whose overlaps the summary gives


class Summary(NamedTuple):
    """The facts that a command prints, and the metres in their unit of length."""

    facts: dict[str, Any]
    metres: float | None


def estimate(args: Namespace) -> Summary:
    """Run `femkde estimate`, which gives a series with --time, groups with --by, and else one density."""
    request = _request(args)
    if request["by"] is not None and args.scheduler is not None:
        raise InputError("--by splits the table on this machine, so it takes no --scheduler. Leave one of them out.")
    if args.combined and (request["by"] is None or request["time"] is not None):
        raise InputError("--combined is the mean of the groups of a still map. Give --by, and no --time.")
    if request["time"] is not None:
        return _series(args, request)
    if args.combined:
        return _combined(args, request)
    if request["by"] is not None:
        return _groups(args, request)
    return _density(args, request)


def _density(args: Namespace, request: Request) -> Summary:
    DECLARATIONS[estimate_density].check(request, "A single map")
    outputs = Outputs.checked(args, DensityFields)
    with scheduled(args.scheduler):
        job = _job(args, request)
        outputs.check_size(job.domain, panels=1)
        return Summary(outputs.write(density_for(job, outputs.style.levels)), job.domain.metres)


def _groups(args: Namespace, request: Request) -> Summary:
    DECLARATIONS[estimate_groups].check(request, "A map of each group (--by)")
    outputs = Outputs.checked(args, TabledGroupFields)
    job = _job(args, request)
    sources = split(job)
    outputs.check_size(job.domain, panels=len(sources))

    groups = groups_for(job, sources, outputs.levels_of_groups)
    overlaps = {"overlap": groups.overlap().tolist()} if 1 < len(groups) <= MOST_OVERLAPS else {}
    return Summary(outputs.write(groups) | overlaps, job.domain.metres)


def _combined(args: Namespace, request: Request) -> Summary:
    """Write the groups' one combined density. A CSV still holds the table of the groups, unless it is of zones."""
    DECLARATIONS[estimate_groups].check(request, "A map of combined groups (--combined)")
    outputs = Outputs.checked(args, DensityFields)
    tables, levels = outputs.csv_paths, outputs.levels_of_groups
    outputs = replace(outputs, paths=[path for path in outputs.paths if path not in tables])
    job = _job(args, request)
    outputs.check_size(job.domain, panels=1)

    groups = groups_for(job, split(job), levels)
    with together():
        facts = outputs.write(groups.combined())
        for path in tables:
            write_result(groups, path, outputs.style)
    of_groups = groups.summary()
    return Summary(facts | {key: of_groups[key] for key in ("groups", "skipped")}, job.domain.metres)


def _series(args: Namespace, request: Request) -> Summary:
    DECLARATIONS[estimate_over_time].check(request, "A series (--time)")
    outputs = Outputs.checked(args, SeriesFields)
    with scheduled(args.scheduler):
        job = _job(args, request)
        steps = checked_steps(request["steps"])
        outputs.check_size(job.domain, panels=steps if isinstance(steps, int) else 1)  # before any row is read
        series = series_for(job, check_size=partial(outputs.check_size, job.domain))
        return Summary(outputs.write(series), job.domain.metres)


def risk(args: Namespace) -> Summary:
    """Run `femkde risk`."""
    request = _request(args)
    outputs = Outputs.checked(args, RiskFields)
    outline = _given_outline(args)
    with without_options("track", "time"):
        source = open_points_or_polygons(args.points, request, outline)
    cases, controls, others = split_cases(source, args.by, args.cases)
    job = prepare(source, outline, request)
    outputs.check_size(job.domain, panels=1)
    labels = {"labels": {"cases": args.cases, "controls": others}}
    return Summary(outputs.write(risk_for(job, cases, controls)) | labels, job.domain.metres)


def rate(args: Namespace) -> Summary:
    """Run `femkde rate`."""
    from femkde.output.rates import RateFields  # these load the readers of populations
    from femkde.population.opening import open_population
    from femkde.rate import rate_for, rate_on_network, refuse_conditions_on_one_file

    request = _request(args)
    _check_source_of_population(args)
    refuse_conditions_on_one_file(args.points, args.population, request)
    outputs = Outputs.checked(args, RateFields)
    with without_options(*OPTIONS.keys() - COMMAND_OPTIONS["rate"].keys()):
        outline = _given_outline(args)
        source = open_points_or_polygons(args.points, request, outline)
        census = None
        if args.network is None:
            column, layer = request["population_column"], request["population_layer"]
            census = open_population(args.population, column, layer, source.dimension)
            outline = outline or open_outline(census.outline, request)
        job = prepare(source, outline, request)
        outputs.check_size(job.domain, panels=1)
        result = rate_on_network(job) if census is None else rate_for(job, census, args.domain is not None)
    return Summary(outputs.write(result), job.domain.metres)


def _check_source_of_population(args: Namespace) -> None:
    """Refuse a rate that has no population, or that has another one than its network's own lines."""
    if args.network is None and args.population is None:
        raise InputError("A rate needs --population, or else --network with a --population-column of its lines.")
    if args.network and args.population and Path(args.population).resolve() != Path(args.network).resolve():
        raise InputError(
            "On a network, the population is a column of its own lines. Leave out --population, and name that column "
            "with --population-column."
        )


def mean(args: Namespace) -> Summary:
    """Run `femkde mean`."""
    from femkde.mean import estimate_mean, mean_for
    from femkde.output.means import MeanFields

    request = _request(args)
    DECLARATIONS[estimate_mean].check(request, "A mean")
    outputs = Outputs.checked(args, MeanFields)
    with without_options(*OPTIONS.keys() - COMMAND_OPTIONS["mean"].keys()):
        outline = _given_outline(args)
        job = prepare(open_points_or_polygons(args.points, request, outline), outline, request)
        outputs.check_size(job.domain, panels=1)
        result = mean_for(job)
    return Summary(outputs.write(result), job.domain.metres)


def mesh(args: Namespace) -> Summary:
    """Run `femkde mesh`."""
    targets = [writable(path, meshes.FORMATS) for path in args.output]
    refuse_replacing_inputs(targets, args)
    domain = _outline(args)
    edge = domain.breadth / FINAL.edges_across if args.size is None else parse_length(args.size, domain.metres, "size")
    if args.size is not None:
        warn_if_beyond_longest_edge(domain, edge)
    with without_options("bandwidth"):
        made = domain.triangulate(Sizing(edge))
    with together():
        for target in targets:
            with atomic(target) as draft:
                write_nodal(draft, domain, made, {}, "a mesh")

    outline = domain.account()
    facts = {
        "nodes": len(made.nodes),
        "triangles": len(made.triangles),
        "area": float(made.areas.sum()),
        "coordinates": domain.coordinates,
        "read": {"rasters": outline.pop("rasters"), "domain": outline},
    }
    return Summary(facts, domain.metres)


def _request(args: Namespace) -> Request:
    """Return the request for the command's flags."""
    return request_for({name: getattr(args, name) for name in COMMAND_OPTIONS[args.command]})


def _job(args: Namespace, request: Request) -> Job:
    """Open the outline and the points of `femkde estimate`, and prepare their job."""
    outline = _given_outline(args)
    return prepare(open_points(args.points, request, outline, on_workers=args.scheduler is not None), outline, request)


def _given_outline(args: Namespace) -> PlanarDomain | None:
    """Return the domain of --domain or --network, from whose file --where and --layer choose, or else None."""
    if args.network is not None:
        if args.domain is not None:
            raise InputError("--network is the domain, so it takes no --domain. Choose among its lines with --where.")
        refuse_cuts_in_a_network(args.exclude, args.barriers)
        return read_network(args.network, args.crs, args.where, args.layer)
    if args.domain is not None:
        return _outline(args)
    if args.where or args.layer:
        raise InputError("--where and --layer choose from an outline. Give one with --domain.")
    return None


def _outline(args: Namespace) -> PlanarDomain:
    return read_domain(args.domain, args.crs, args.exclude, args.barriers, args.where, args.layer)
