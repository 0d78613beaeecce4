"""Rounded points on a surface or a network. The cells of their lattice do not lie along that, so they are repeats."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

from femkde.errors import advice, sentences, warn
from femkde.points.lattice import find_lattice
from femkde.points.survey import Survey

MANY_REPEATS = 2  # rows for each place, from which the bandwidth is noticeably too wide


def warn_if_rounded(survey: Survey) -> None:
    """Warn if many points share their places, and two of their coordinates lie on a lattice."""
    n_places = len(survey.places.xy) / survey.sampled_fraction
    if survey.totals.inside < MANY_REPEATS * n_places:
        return
    dimension = survey.places.xy.shape[1]
    if any(_has_lattice(survey, axes) for axes in combinations(range(dimension), 2)):
        where, cure = ("With a z", "On a terrain, give only x and y.")
        if dimension == 2:
            where, cure = "On a network", "Give more digits, if you have them."
        cause = f"The points seem to be rounded. {where} they are taken as repeats, so the map may be too smooth."
        warn(sentences(cause, cure, advice("bandwidth", "Otherwise, give bandwidth (--bandwidth).")))


def _has_lattice(survey: Survey, axes: tuple[int, ...]) -> bool:
    along_axes = replace(survey.places, xy=survey.places.xy[:, axes])
    return find_lattice(replace(survey, places=along_axes)) is not None
