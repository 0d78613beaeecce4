"""Points that are in another unit of length than their surface, as millimetres are beside a mesh in metres."""

from __future__ import annotations

import numpy as np

from femkde.base.arrays import Array
from femkde.domains.surface import NearSurface, OverTerrain
from femkde.errors import InputError, advice, sentences, warn
from femkde.points.placement import Placement
from femkde.points.survey import Survey

RATIOS = {
    1e6: "metres and micrometres, or kilometres and millimetres",
    1000: "metres and millimetres, or kilometres and metres",
    304.8: "feet and millimetres",
    100: "metres and centimetres",
    1 / 0.0254: "metres and inches",
    25.4: "inches and millimetres",
    12: "feet and inches",
    10: "centimetres and millimetres",
    1 / 0.3048: "metres and feet",
    2.54: "inches and centimetres",
}
PROBED = 100  # points of each chunk that are tried in other units
LEAST_POINTS = 10  # fewer may fit in another unit by chance
NEARLY_ALL = 0.9  # of the points, which must be inside in the other unit
OFF = 0.01  # of their own extent: points that are nearer to the surface on average lie on it
BETTER = 5  # times nearer than that, for their extent, which they must be in the other unit
SPECK = 0.02  # of the surface's extent: so small a patch of points is suspect even if it lies on the surface
FILLING = 0.5  # of that extent, which such a patch must span in the other unit


def refuse_other_unit(survey: Survey, bounds: Array) -> None:
    """Refuse points that fit a surface, within those `bounds` (2, 3), only once they are converted to another unit.

    A speck that does lie on the surface may be meant. That gets only a warning, if `outside` is set to go on.
    """
    placement, totals = survey.placement, survey.totals
    if not isinstance(placement.region, NearSurface | OverTerrain) or placement.projection is None:
        return
    size = np.ptp(totals.extent, axis=0).max()
    if totals.inside + totals.outside < LEAST_POINTS or not size:
        return
    surface_size = np.ptp(bounds, axis=0).max()
    misfit = np.inf if totals.outside > totals.inside else totals.gap_sum / totals.inside / size
    lies_on_it = misfit < OFF
    is_speck = size < SPECK * surface_size
    if lies_on_it and not is_speck:
        return

    probes = survey.source.probes(PROBED)
    candidates = []
    for ratio, units in RATIOS.items():
        for factor, verb in ((ratio, "multiplied"), (1 / ratio, "divided")):
            new_size = factor * size
            new_misfit = _mean_gap(placement, factor * probes) / new_size
            fills = FILLING * surface_size < new_size
            comes_nearer = not lies_on_it and new_misfit < misfit / BETTER
            is_large_enough = fills or (_has_heights(placement) and new_size > SPECK * surface_size)
            fits_better = (comes_nearer and is_large_enough) or (is_speck and fills)
            if new_misfit < OFF and fits_better:
                candidates.append((new_misfit, -new_size, f"{verb} by {ratio:g}, as between {units}"))
    if not candidates:
        return
    *_, conversion = min(candidates)
    fit = "cover" if lies_on_it else "lie on"
    message = (
        f"The points seem to be in another unit than the mesh. They span {size:.4g}, and it spans {surface_size:.4g}. "
        f"They would {fit} it if they were {conversion}. Give both in one unit."
    )
    if not lies_on_it:
        raise InputError(message)
    if placement.outside not in ("drop", "snap"):
        override = advice("outside", "If they already are, set outside (--outside) to 'drop'.")
        raise InputError(sentences(message, override))
    warn(message)


def _has_heights(placement: Placement) -> bool:
    """Return whether the points have a z, so that to lie on the surface at all is evidence."""
    return isinstance(placement.region, NearSurface)


def _mean_gap(placement: Placement, points: Array) -> float:
    """Return how far the points are from the surface on average, or infinity unless nearly all are inside."""
    gaps = placement.gaps(placement.to_plane(points))
    is_inside = np.isfinite(gaps)
    return float(gaps[is_inside].mean()) if is_inside.mean() >= NEARLY_ALL else np.inf
