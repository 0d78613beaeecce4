"""Rounded points on a surface or a network. The cells of their lattice do not lie along that, so they are repeats."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

from femkde.errors import advice, sentences, warn
from femkde.points.lattice import find_lattice
from femkde.points.survey import Survey

MANY_REPEATS = 2  # rows for each place, from which the bandwidth is noticeably too wide


def warn_if_rounded(survey: Survey) -> None:
    """Warn if many points share their places: on a network, or with two of their three coordinates on a lattice."""
    n_places = len(survey.places.xy) / survey.sampled_fraction
    if survey.totals.inside < MANY_REPEATS * n_places:
        return
    cure = advice("bandwidth", "Otherwise, give bandwidth (--bandwidth).")
    if survey.places.xy.shape[1] == 2:
        cause = (
            f"The {survey.totals.inside:,} points lie at only {n_places:,.0f} places, as those do that were rounded or "
            "put at junctions. They are taken as repeats, so the map may be far too smooth."
        )
        warn(sentences(cause, "Give their true places, if you have them.", cure))
    elif any(_has_lattice(survey, axes) for axes in combinations(range(3), 2)):
        cause = "The points seem to be rounded. With a z they are taken as repeats, so the map may be too smooth."
        warn(sentences(cause, "On a terrain, give only x and y.", cure))


def _has_lattice(survey: Survey, axes: tuple[int, ...]) -> bool:
    along_axes = replace(survey.places, xy=survey.places.xy[:, axes])
    return find_lattice(replace(survey, places=along_axes)) is not None
