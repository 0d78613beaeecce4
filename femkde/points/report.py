"""The warnings and errors about rows that cannot be used."""

from __future__ import annotations

from functools import partial

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, UnfitPointsError, counted, warn
from femkde.geometry.crs import fits_degrees, format_length
from femkde.geometry.interior import NOWHERE
from femkde.points.placement import Placement
from femkde.points.survey import Places, Survey
from femkde.tables.source import Rows, Source, warn_of_missing

CHOICES = "'drop' to leave them out quietly, 'snap' to move them to the boundary, or 'error' to refuse them"
SEVERAL = 10  # places, before any can be called remote
ORIGIN_AWAY, REMOTE = 3, 30  # times as far out as the rest, for (0, 0) and for any other place to be suspect


def report(
    source: Source, found: Survey, places: Places, placement: Placement, bounds: Array, metres: float | None
) -> None:
    """Warn of what is left out, or refuse. `bounds` (2, d) are the domain's, in the user's coordinates."""
    total, mode = found.inside + found.outside, placement.outside
    if not total:
        cause = f"all {counted(found.missing, 'row')} lack a coordinate or weight" if found.missing else "it is empty"
        raise UnfitPointsError(f"There are no points in the input: {cause}. Give at least one.")
    warn_of_missing(found.missing)
    share = (
        f"{found.outside:,} of {counted(total, 'point')} {'lies' if found.outside == 1 else 'lie'} outside the domain"
    )
    most, far = found.outside > found.inside, found.farthest > np.ptp(placement.box, axis=0).max()
    if (most and mode in ("warn", "error")) or (not found.inside and mode == "drop"):
        cause = _on_excluded_land(source, found, placement) or _diagnosis(found, placement, bounds)
        raise (InputError if mode == "error" else UnfitPointsError)(f"{share}. {cause}")
    on_map = found.farthest < NOWHERE / 2
    distance = format_length(found.farthest, metres) if on_map else "more than any map holds"
    if found.outside and mode == "error":
        raise InputError(f"{share}, the farthest by {distance}. Set outside (--outside) to 'drop' or 'snap' to go on.")
    if found.outside and mode == "warn":
        warn(f"{share}, the farthest by {distance}, and are left out. Set outside (--outside) to {CHOICES}.")
    if mode == "snap" and far:
        cure = _diagnosis(found, placement, bounds) if most else "Correct them, or set outside (--outside) to 'drop'."
        warn(f"{share}, and were moved by up to {distance}, which is more than its width. {cure}")
    _warn_of_placeholders(found, places, placement)
    if not found.weight > 0:
        raise UnfitPointsError(
            "The weights of the points in the domain are all zero. Give at least one a positive weight."
        )
    if not 0 < found.squares < np.inf:
        raise InputError("The weights are too large or too small to square. Rescale them to be nearer 1.")


def warn_of_untimed(count: int, total: int) -> None:
    """Warn of any rows that lack a time, and refuse if all do."""
    if count and count == total:
        raise UnfitPointsError(f"None of the {counted(total, 'row')} has a time. Choose another column.")
    if count:
        warn(f"Left out {counted(count, 'row')} with no time.")


def _warn_of_placeholders(found: Survey, places: Places, placement: Placement) -> None:
    """Warn of rows at (0, 0), or at another place so remote that it probably stands for 'unknown'."""
    real = places.xy[places.xy.any(axis=1)]
    if real.shape[1] == 1 or len(real) < SEVERAL:
        return
    centre = np.median(real, axis=0)
    apart = real - centre
    crs = placement.points_crs or placement.domain_crs
    if crs is not None and crs.is_geographic:
        apart[:, 0] = (apart[:, 0] + 180) % 360 - 180
    distance = np.abs(apart).max(axis=1)
    ordered = np.sort(distance)
    if found.zeros and np.abs(centre).max() > ORIGIN_AWAY * ordered[int(0.95 * len(real))]:
        used = placement.place(np.zeros((1, 2)))[1][0]
        if used or placement.outside != "drop":
            fate = "They are in the map" if used else "They are left out"
            warn(
                f"There are {counted(found.zeros, 'row')} at (0, 0), far from the rest, which usually stands for an "
                f"unknown position. {fate}; remove them from the input, or empty their coordinates."
            )
    outer = ordered[int(0.9 * len(real)) - 1 :]
    if len(gap := np.flatnonzero(outer[1:] > REMOTE * outer[:-1])) and placement.fitted:
        x, y = real[distance.argmax()]
        warn(
            f"A few points, such as ({x:.8g}, {y:.8g}), lie {outer[-1] / outer[gap[0]]:,.0f} times as far out as all "
            "the others, and stretch the map. If they stand for unknown positions, remove them or give a domain."
        )


def _on_excluded_land(source: Source, found: Survey, placement: Placement) -> str:
    """The cause and the cure if most of the points outside lie where the user has cut the domain, and else ''."""
    if not placement.excluded or placement.projection is None:
        return ""
    land = shapely.union_all([placement.projection.shape_to_plane(shape) for shape in placement.excluded])
    count = source.reduce(partial(_count_on, land.wkb, placement))
    if count <= found.outside / 2:
        return ""
    if not found.inside:
        return "They lie in the area to exclude. If that is the region where they belong, give it as the domain."
    return (
        f"{count:,} of them lie on the excluded land, as the fixes at a nest or a haul-out do. Set outside (--outside) "
        "to 'drop' to leave them out, or to 'snap' to move them to its edge."
    )


def _count_on(land: bytes, placement: Placement, rows: Rows) -> int:
    """How many of the rows lie on the land, which comes as WKB, so that no two threads share one geometry."""
    return int(shapely.contains_xy(shapely.from_wkb(land), *placement.to_plane(rows.xy).T).sum())


def _span(extent: Array) -> str:
    return " and ".join(f"{name} {low:.8g} to {high:.8g}" for name, low, high in zip("xy", *extent, strict=False))


def _diagnosis(found: Survey, placement: Placement, bounds: Array) -> str:
    extents = f"The points span {_span(found.extent)}; the domain spans {_span(bounds)}."
    if len(bounds[0]) == 1:
        return f"{extents} Check the bounds and the units."

    def overlaps(extent: Array) -> float:
        """The share of a grid over the extent that falls in the domain's box."""
        steps = np.indices((9, 9)).reshape(2, -1).T / 8
        plane = placement.to_plane(extent[0] + steps * (extent[1] - extent[0]))
        return float(((plane >= placement.box[0]) & (plane <= placement.box[1])).all(axis=1).mean())

    crs = placement.points_crs or placement.domain_crs
    as_given, swapped = overlaps(found.extent), overlaps(found.extent[:, ::-1])
    if swapped > max(as_given, 0.2):
        names = "Latitude and longitude" if crs is not None and crs.is_geographic else "The x and y columns"
        return f"{extents} {names} seem to be swapped: x or longitude comes first (--x and --y choose the columns)."
    if as_given > 0.2:
        return (
            f"{extents} If the outline is the land and the points are at sea, or the like, give it as exclude "
            "(--exclude), not as the domain. Else check for swapped columns or different coordinate systems. "
            "If the domain is meant to hold only some of the points, set outside (--outside) to 'drop'."
        )
    hint = ""
    if fits_degrees(found.extent.ravel()) and not fits_degrees(bounds.ravel()):
        hint = " The points look like degrees, which is EPSG:4326."
    return (
        f"{extents} They seem to be in different coordinate systems, unless the columns are swapped. "
        f"Name the points' system with points_crs (--points-crs), and the outline's with crs (--crs).{hint}"
    )
