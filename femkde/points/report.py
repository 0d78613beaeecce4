"""The warnings and errors about rows that cannot be used."""

from __future__ import annotations

from functools import partial

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.surface import NearSurface
from femkde.errors import InputError, UnfitPointsError, advice, counted, sentences, warn
from femkde.geometry.crs import describe, fits_degrees, format_length
from femkde.geometry.interior import NOWHERE, Near
from femkde.geometry.sphere import OnSphere, Sphere
from femkde.points.placement import Placement
from femkde.points.survey import Survey
from femkde.points.units import refuse_other_unit
from femkde.tables.source import Rows, warn_of_missing

CHOICES = "'drop' to leave them out quietly, 'snap' to move them to {}, or 'error' to refuse them"
MAX_DISTANCE = "max_distance (--max-distance) changes that."
WIDEN_BOUNDS = "Widen the bounds, or remove those points."  # the cure where there is no option `outside`

# Places that probably stand for an unknown position.
LEAST_PLACES = 10  # before any can be called remote
BULK = 0.95  # of the places: the distance within which these lie is the size of the data, whatever the strays
ORIGIN_AWAY = 3  # times that size, for (0, 0) to be suspect; it is a common stand-in, so little evidence is needed
INNER = 0.9  # of the places, which are never called remote
REMOTE = 30  # times as far out as all nearer places, for any other place to be suspect

# Why most of the points are outside.
OVERLAP = 0.2  # of the points' extent in the domain's box, which different coordinate systems would hardly give
OVERLAP_PROBES = 9  # along each axis of the extent, enough to measure that


def report(survey: Survey, bounds: Array, metres: float | None) -> None:
    """Warn of what is left out, or refuse. `bounds` (2, d) are the domain's, in the user's coordinates."""
    totals = survey.totals
    if survey.source.value_name:
        from femkde.tables.table_source import report_values  # loads Arrow, which plain arrays do not need

        report_values(survey.source)
    if not totals.inside + totals.outside:
        cause = f"all {counted(totals.missing, 'row')} lack a coordinate or weight" if totals.missing else "it is empty"
        raise UnfitPointsError(f"There are no points in the input: {cause}. Give at least one.")
    warn_of_missing(totals.missing)
    refuse_other_unit(survey, bounds)
    if totals.outside:
        _report_outside(survey, bounds, metres)
    _warn_of_placeholders(survey)
    if not totals.weight > 0:
        raise UnfitPointsError(
            "The weights of the points in the domain are all zero. Give at least one a positive weight."
        )
    if not 0 < totals.squares < np.inf:
        raise InputError("The weights are too large or too small to square. Rescale them to be nearer 1.")


def warn_of_untimed(count: int, total: int) -> None:
    """Warn of any rows that lack a time, and refuse if all do."""
    if count and count == total:
        raise UnfitPointsError(f"None of the {counted(total, 'row')} has a time. Choose another column.")
    if count:
        warn(f"Left out {counted(count, 'row')} with no time.")


def _report_outside(survey: Survey, bounds: Array, metres: float | None) -> None:
    """Warn of the points outside the domain, or refuse them, as the option `outside` asks."""
    totals, mode = survey.totals, survey.placement.outside
    verb = "lies" if totals.outside == 1 else "lie"
    outside = f"{totals.outside:,} of {counted(totals.inside + totals.outside, 'point')} {verb} outside the domain"
    mostly_outside = totals.outside > totals.inside
    # A feed of the whole world is mostly on land, or mostly at sea, and to exclude that part is no slip.
    is_of_the_world = isinstance(survey.placement.region, OnSphere) and totals.inside > 0
    if mostly_outside and mode == "warn" and is_of_the_world and _on_excluded_land(survey):
        mostly_outside = False
        outside += ", most of them in the area to exclude"
    if (mostly_outside and mode in ("warn", "error")) or (not totals.inside and mode == "drop"):
        cause = _on_excluded_land(survey) or _diagnosis(survey, bounds, metres)
        # One unfit group does not stop the others, but the user who asks for an error gets one.
        error = InputError if mode == "error" else UnfitPointsError
        raise error(f"{outside}. {cause}")

    on_map = totals.farthest < NOWHERE / 2
    distance = format_length(totals.farthest, metres) if on_map else "more than any map holds"
    if mode == "error":
        raise InputError(
            f"{outside}, the farthest by {distance}. Set outside (--outside) to 'drop' or 'snap' to go on."
        )
    if mode == "warn":
        region = survey.placement.region
        choices = CHOICES.format(region.noun if isinstance(region, Near) else "the boundary")
        cure = advice("outside", f"Set outside (--outside) to {choices}.", WIDEN_BOUNDS)
        cure = sentences(_reach_in_words(survey.placement, metres), cure)
        fate = "is left out" if totals.outside == 1 else "are left out"
        warn(f"{outside}, the farthest by {distance}, and {fate}. {cure}")
    if mode == "snap" and totals.farthest > np.ptp(survey.placement.box, axis=0).max():
        cure = "Correct them, or set outside (--outside) to 'drop'."
        if mostly_outside:
            cure = _diagnosis(survey, bounds, metres)
        warn(f"{outside}, and were moved by up to {distance}, which is more than its width. {cure}")


def _reach_in_words(placement: Placement, metres: float | None) -> str:
    """Say how near a surface or a network a point must be, or return '' for any other domain."""
    region = placement.region
    if not isinstance(region, Near):
        return ""
    reach = format_length(region.tolerance, metres)
    return sentences(f"A point must be within {reach} of {region.noun}.", advice("max_distance", MAX_DISTANCE))


def _warn_of_placeholders(survey: Survey) -> None:
    """Warn of rows at (0, 0), or at another place so remote that it probably stands for 'unknown'."""
    xy = survey.places.xy[survey.places.xy.any(axis=1)]  # without (0, 0)
    if xy.shape[1] == 1 or len(xy) < LEAST_PLACES:
        return
    centre = np.median(xy, axis=0)
    offsets = xy - centre
    if survey.placement.in_degrees:
        offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
    distances = np.abs(offsets).max(axis=1)
    rising = np.sort(distances)

    if survey.totals.zeros and np.abs(centre).max() > ORIGIN_AWAY * rising[int(BULK * len(xy))]:
        _warn_of_origin(survey.totals.zeros, survey.placement, xy.shape[1])
    outer = rising[int(INNER * len(xy)) - 1 :]
    before_gaps = outer[:-1][outer[1:] > REMOTE * outer[:-1]]
    if len(before_gaps) and survey.placement.fitted:
        x, y = xy[distances.argmax()]
        warn(
            f"A few points, such as ({x:.8g}, {y:.8g}), lie {outer[-1] / before_gaps[0]:,.0f} times as far out as all "
            "the others, and stretch the map. If they stand for unknown positions, remove them or give a domain."
        )


def _warn_of_origin(count: int, placement: Placement, dimension: int) -> None:
    """Warn of rows at (0, 0), unless they are outside the domain and the user has asked to drop such rows."""
    _, (used,) = placement.place(np.zeros((1, dimension)))
    if used or placement.outside != "drop":
        fate = "They are in the map" if used else "They are left out"
        warn(
            f"There are {counted(count, 'row')} at (0, 0), far from the rest, which usually stands for an "
            f"unknown position. {fate}; remove them from the input, or empty their coordinates."
        )


def _on_excluded_land(survey: Survey) -> str:
    """Return the cause and the cure if most of the points outside lie where the user has cut the domain, else ''."""
    placement = survey.placement
    if not placement.excluded or placement.projection is None:
        return ""
    land = shapely.union_all([placement.projection.shape_to_plane(shape) for shape in placement.excluded])
    count = survey.source.reduce(partial(_count_on, land.wkb, placement))
    if count <= survey.totals.outside / 2:
        return ""
    if not survey.totals.inside:
        return "They lie in the area to exclude. If that is the region where they belong, give it as the domain."
    return (
        f"{count:,} of them lie on the excluded land, as the fixes at a nest or a haul-out do. Set outside (--outside) "
        "to 'drop' to leave them out, or to 'snap' to move them to its edge."
    )


def _count_on(land: bytes, placement: Placement, rows: Rows) -> int:
    """Count the rows that lie on the land. That comes as WKB, so that no two threads share one geometry."""
    plane = placement.to_plane(rows.xy)
    if isinstance(placement.projection, Sphere):
        plane = placement.projection.flattened(plane)
    return int(shapely.contains_xy(shapely.from_wkb(land), *plane.T).sum())


def _diagnosis(survey: Survey, bounds: Array, metres: float | None) -> str:
    """Return both extents in words, and the likely reason why most of the points are outside the domain."""
    extent, placement = survey.totals.extent, survey.placement
    extents = f"The points span {_describe_extent(extent)}; the domain spans {_describe_extent(bounds)}."
    if bounds.shape[1] == 1:
        return f"{extents} Check the bounds and the units."

    if isinstance(placement.region, NearSurface):
        check = "Check that both have the same unit, origin and order of axes."
        return sentences(extents, check, _reach_in_words(placement, metres))
    overlap = _overlap(extent, placement)
    if _overlap(extent[:, ::-1], placement) > max(overlap, OVERLAP):
        names = "Latitude and longitude" if placement.in_degrees else "The x and y columns"
        swapped = f"{names} seem to be swapped: x or longitude comes first"
        return sentences(extents, advice("x", f"{swapped} (--x and --y choose the columns).", f"{swapped}."))
    drop = "If the domain is meant to hold only some of the points, set outside (--outside) to 'drop'."
    if isinstance(placement.region, Near) and (overlap > OVERLAP or _are_close(extent, placement)):
        return sentences(extents, _reach_in_words(placement, metres), drop)
    if overlap > OVERLAP:
        at_sea = (
            "If the outline is the land and the points are at sea, or the like, give it as exclude (--exclude), not as "
            "the domain. Else check for swapped columns or different coordinate systems."
        )
        return sentences(
            extents,
            advice("exclude", at_sea, "Check for swapped columns or different units."),
            advice("outside", drop, WIDEN_BOUNDS),
        )

    is_domain_in_degrees = placement.domain_crs is not None and placement.domain_crs.is_geographic
    if is_domain_in_degrees and placement.in_degrees and fits_degrees(extent.ravel()):
        elsewhere = "They seem to be of different places. Check both files, and the signs of the coordinates."
        return sentences(extents, elsewhere)
    if placement.points_crs is not None and (fits_degrees(extent.ravel()) or not placement.in_degrees):
        systems = f"Each is in its own system: {describe(placement.points_crs)}, and {describe(placement.domain_crs)}."
        return sentences(extents, systems, "They seem to be of different places, unless a system is wrongly named.")
    name_both = "Name the points' system with points_crs (--points-crs), and the outline's with crs (--crs)."
    cure = advice("points_crs", name_both, "Give the points in the outline's system.")
    if fits_degrees(extent.ravel()) and not fits_degrees(bounds.ravel()) and not placement.in_degrees:
        cause = "They seem to be in different coordinate systems."
        return sentences(extents, cause, advice("crs", cure), "The points look like degrees, which is EPSG:4326.")
    cause = (
        "Check that both are of the same place. If so, they seem to be in different coordinate systems, unless the "
        "columns are swapped."
    )
    return sentences(extents, cause, advice("crs", cure))


def _are_close(extent: Array, placement: Placement) -> bool:
    """Return whether the middle of the points' extent is within the domain's own width of its box."""
    middle = placement.to_plane(extent.mean(axis=0, keepdims=True))
    beyond = np.abs(middle - middle.clip(*placement.box)).max()
    return bool(beyond < np.ptp(placement.box, axis=0).max())


def _describe_extent(extent: Array) -> str:
    """Return the corners (2, d) in words, such as 'x 0 to 1 and y 2 to 3'."""
    return " and ".join(f"{name} {low:.8g} to {high:.8g}" for name, low, high in zip("xyz", *extent, strict=False))


def _overlap(extent: Array, placement: Placement) -> float:
    """Return the share of an extent (2, 2), in the points' coordinates, that falls in the domain's box."""
    low, high = extent
    fractions = np.indices((OVERLAP_PROBES, OVERLAP_PROBES)).reshape(2, -1).T / (OVERLAP_PROBES - 1)
    plane = placement.to_plane(low + fractions * (high - low))
    box_low, box_high = placement.box
    return float(((plane >= box_low) & (plane <= box_high)).all(axis=1).mean())
