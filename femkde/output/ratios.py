"""What the fields of a rate, a risk and a mean share: clusters on maps and as polygons, and ground that is unknown."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from femkde.analysis.along import Along
from femkde.analysis.clusters import SHOWN_LEVEL, SIDES, Search
from femkde.analysis.known import Known
from femkde.base.arrays import Array
from femkde.io.vectors import ColumnTypes, Feature
from femkde.output.densities import DRAWN_POINTS
from femkde.output.fields import Style
from femkde.points.dataset import used_points
from femkde.problem.posing import Problem

CLUSTER_TYPES: ColumnTypes = {
    "kind": str,
    "observed": float,
    "expected": float,
    "ratio": float,
    "rel_risk": float,  # a Shapefile holds ten letters
    "p_value": float,
    "area": float,
    "area_unit": str,
}


def cluster_outlines(search: Search) -> dict[str, shapely.Geometry]:
    """Return the clusters of each side that has any, as one shape of the plane under its label."""
    outlines = {}
    for side in SIDES:
        shapes = [found.in_plane for found in search.clusters(SHOWN_LEVEL, side)]
        if shapes:
            outlines[f"{side} cluster"] = shapely.multipolygons(shapely.get_parts(shapes))
    return outlines


def cluster_note(search: Search) -> str:
    """Return what a caption says of the clusters, which is nothing if there are some to see."""
    return "" if search.shown else "no cluster"


def cluster_features(search: Search) -> list[Feature]:
    """Return the clusters as polygons, with the attributes of `CLUSTER_TYPES`."""
    features = []
    for found in search.shown:
        facts = found.facts(search.domain)
        facts |= {"kind": f"{facts['side']} cluster", "rel_risk": facts["relative_risk"]}
        features.append((found.cluster.shape, {name: facts[name] for name in CLUSTER_TYPES}))
    return features


def cluster_columns(search: Search, along: Along) -> dict[str, Array]:
    """Return the side and the p-value of any cluster that holds most of each row along a network."""
    sides, p_values = np.full(along.n_rows, None, object), np.full(along.n_rows, np.nan)
    shown = search.shown
    holder = along.mostly_in([found.in_plane for found in shown])
    for number, found in enumerate(shown):
        is_inside = holder == number
        sides[is_inside], p_values[is_inside] = found.cluster.side, found.cluster.p_value
    return {"cluster": sides, "cluster_p": p_values}


def cluster_facts(search: Search) -> list[dict[str, Any]]:
    """Return the clusters as plain values, for a summary."""
    return [found.facts(search.domain) for found in search.shown]


def points_to_draw(problem: Problem, style: Style) -> Array | None:
    """Return the problem's points (k, 2) in the plane, if the style asks for them."""
    if not style.points:
        return None
    return used_points(problem.source, problem.placement, every=1 + problem.record.n_points // DRAWN_POINTS)


def where_known(fields: dict[str, Array], known: Known) -> dict[str, Array]:
    """Return nodal fields with NaN where they are unknown, and a further field that is 1 where they are known."""
    masked = {name: np.where(known.nodes, values, np.nan) for name, values in fields.items()}
    return masked | {"known": known.nodes.astype(float)}


def quotient(numerator: Array, denominator: Array) -> Array:
    """Divide columns (k,) of a table, with NaN where the denominator is not above 0."""
    return np.divide(numerator, denominator, out=np.full(len(numerator), np.nan), where=denominator > 0)
