"""`Job`: the opened inputs of an estimate. Every estimator and the command start from one."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from femkde.base.steps import step
from femkde.domains.covariates import open_covariate, read_under
from femkde.domains.lines import warn_if_fallen_apart
from femkde.domains.network import NetworkDomain
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.io.inputs import as_source
from femkde.points.placement import Placement
from femkde.points.tracks.fixes import Fixes
from femkde.problem.curved import refuse_what_needs_a_plane, with_reach
from femkde.problem.lengths import is_rule
from femkde.problem.region import Boxing, find_domain, open_outline, system_beside
from femkde.problem.tracks import all_fixes, screen_tracks
from femkde.request import Request
from femkde.tables.choices import Heights
from femkde.tables.options import TIME, TRACK, TimeOptions
from femkde.tables.source import Source


@dataclass(frozen=True)
class Job:
    """The points ready to be read, their domain, and any pilot and friction as a function or an opened raster.

    If the points are fixes, `tracks` holds those of each group by its name, or those of the one track under None.
    """

    request: Request
    source: Source
    domain: PlanarDomain
    pilot: Any
    friction: Any
    tracks: dict[Any, Fixes] = field(default_factory=dict)
    boxing: Boxing | None = None  # if the domain is a box that was laid around the points

    def grown(self, times: int) -> Job:
        """Return the job in its box, grown so many times."""
        assert self.boxing is not None
        domain = self.boxing.around(all_fixes(self.tracks, self.source), times)
        refuse_what_needs_a_plane(domain, self.request)
        read_under(domain, self.pilot, self.friction)
        return replace(self, domain=domain)


@step("opening the points")
def open_points(points: Any, request: Request, outline: PlanarDomain | None = None, on_workers: bool = False) -> Source:
    """Open the user's points with the reading options of the request, and with the coordinates that the outline takes.

    Dask's workers read them if that is asked.
    """
    if request["time"] is not None:
        option, times = TIME, request["time"]
    else:
        option, times = TRACK, request["track"]
    time_options = TimeOptions.checked(
        option, request["date_order"], request["time_zone"], request["period"], request["time_bandwidth"]
    )
    return as_source(
        points,
        x=request["x"],
        y=request["y"],
        weights=request["weights"],
        layer=request["points_layer"],
        where=request["points_where"],
        times=times,
        options=time_options,
        on_workers=on_workers,
        values=request["values"],
        z=request["z"],
        heights=Heights.NONE if outline is None else outline.heights,
    )


def open_points_or_polygons(points: Any, request: Request, outline: PlanarDomain | None) -> Source:
    """Open the points of a rate, a mean or a risk, which may also be districts."""
    from femkde.io.features import polygons_as_places  # loads Arrow

    with polygons_as_places():
        return open_points(points, request, outline)


def job_for(points: Any, domain: Any, request: Request) -> Job:
    """Open the user's domain and points, and prepare their job."""
    outline = open_outline(domain, request)
    return prepare(open_points(points, request, outline), outline, request)


def prepare(source: Source, outline: PlanarDomain | None, request: Request) -> Job:
    """Fit the outline to the opened points, and open the rasters. One that is past its limit is refused here."""
    pilot = open_covariate(request["pilot"], "pilot", request["pilot_counts"])
    friction = open_covariate(request["friction"], "friction")
    is_track = request["track"] is not None
    if request["max_speed"] is not None and not is_track:
        raise InputError("max_speed (--max-speed) needs the times of the fixes. Name them with track (--track).")

    boxing = None
    if outline is None:
        boxing = Boxing.of(request)
        tracks = screen_tracks(source, boxing.system_of(source), request) if is_track else {}
        planar = boxing.around(all_fixes(tracks, source))
        refuse_what_needs_a_plane(planar, request)
    else:
        planar = find_domain(outline, source, request)
        refuse_what_needs_a_plane(planar, request)
        tracks = {}
        if is_track:
            system = system_beside(planar, source, request)
            tracks = screen_tracks(source, system, request, Placement.on(planar, request["outside"], system))
    planar = with_reach(planar, request)
    if isinstance(planar, NetworkDomain):
        warn_if_fallen_apart(planar)
    read_under(planar, pilot, friction)
    return Job(request, source, planar, pilot, friction, tracks, boxing)


def warn_if_unmarked_track(job: Job) -> None:
    """Warn if a table's rows look like the fixes of a track, while the bandwidth is chosen for independent points."""
    source, request = job.source, job.request
    if request["track"] is not None or not is_rule(request["bandwidth"]) or not hasattr(source, "table"):
        return
    if not job.domain.is_flat:  # which takes no track
        return
    from femkde.tables.unmarked import warn_if_track  # loads Arrow, which arrays do not need

    group_column = request["by"] if isinstance(request["by"], str) else None
    warn_if_track(source, group_column)  # type: ignore[arg-type]
