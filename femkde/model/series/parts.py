"""The maps of the flares, and the pooled map of all the other events."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.fem.deposit import Load
from femkde.fem.flow import ROUGH, Flow
from femkde.geometry.mesh import Mesh
from femkde.model.fit import Fit, Refitter
from femkde.model.series.events import Events
from femkde.model.series.flares import Flares
from femkde.problem.posing import Problem, in_plane
from femkde.tables.source import Rows

AT_EACH_PLACE = 5  # events of a flare in a table of counts, from which each of its places is known to flare
TOWNS_WIDTH = 1 / 8  # of the way to the next place, for such a flare's kernel, so that nearly all stays at its own
RUNG = 2**0.5  # between the flares' bandwidths, so that many share one factorisation


class Parts(NamedTuple):
    """The density (n,) of the `rest` of the events, and that of each of the `flares`."""

    rest: Array
    flares: list[Array]


def split_off_flares(problem: Problem, pooled: Fit, values: Array, events: Events, flares: Flares) -> Parts:
    """Return the parts of the pooled fit, whose density (n,) is `values`. That takes a pass over the rows."""
    if not flares:
        return Parts(values, [])
    with step("setting the flares apart"):
        loads = in_plane(problem).reduce(partial(_loads_of_chunk, pooled.mesh, events, flares))
    with step("mapping the other events"):
        rest = loads[[0]].toarray()[0]
        total = loads.sum()
        heaped = np.minimum(pooled.load.heaped * total, rest) if pooled.load.has_heaps else 0.0
        density = rerun(pooled, rest, rest.sum() / total, heaped)
    return Parts(density, _maps_of_flares(pooled, loads[1:], events, flares))


@step("mapping the flares")
def _maps_of_flares(pooled: Fit, loads: sparse.csr_array, events: Events, flares: Flares) -> list[Array]:
    """Return the density (n,) of each flare, from their loads (flares, n). Only one factorisation is held at a time."""
    widths = np.array([_width(pooled, events, flares.of_cell == number) for number in range(len(flares))])
    maps = {}
    for width in np.unique(widths):
        flow = Flow(pooled.space, width**2)
        for number in np.flatnonzero(widths == width).tolist():
            load = loads[[number]].toarray()[0]
            maps[number] = flow.solve(load / load.sum(), tolerance=ROUGH).density(width**2, quiet=True)
        del flow
    return [maps[number] for number in range(len(flares))]


def rerun(
    pooled: Fit, load: Array, fraction: float, heaped: Array | float = 0.0, tolerance: float | None = None
) -> Array:
    """Return the density (n,) of a load (n,) that is that `fraction` of the events, with all the fit's choices kept."""
    part = Load(load / load.sum(), pooled.load.variance, heaped / load.sum())
    refit = replace(pooled, load=part) if pooled.origins is None else Refitter(pooled).fit_for(part, fraction)
    return refit.run(tolerance=tolerance)


def _loads_of_chunk(mesh: Mesh, events: Events, flares: Flares, rows: Rows) -> sparse.csr_array:
    """Return the loads (1 + flares, n) of the rows' weight that is in no flare, and then of that in each."""
    cell, number = events.cells_of(rows), np.arange(len(rows.xy))
    in_flare = rows.weights_or_ones * flares.share[cell]
    part = np.append(np.zeros(len(cell), np.intp), flares.of_cell[cell] + 1)
    weights = np.append(rows.weights_or_ones - in_flare, in_flare)
    by_row = sparse.csr_array((weights, (part, np.tile(number, 2))), (len(flares) + 1, len(cell)))
    return by_row @ mesh.interpolation_matrix(rows.xy).maximum(0)


def _width(pooled: Fit, events: Events, cells: Array) -> float:
    """Return the normal reference bandwidth for a flare's cells (k,). One in a table's towns stays near them."""
    xy, weight = events.xy[cells], events.weight[cells]
    places = np.unique(events.place[cells])
    if events.is_a_table and weight.sum() >= AT_EACH_PLACE * events.lump * len(places):
        to_the_next, _ = events.tree.query(events.places_xy[places], [2])
        reference = min(TOWNS_WIDTH * float(np.median(to_the_next)), pooled.kernel_on_mesh.h)
    else:
        variances = np.average((xy - np.average(xy, axis=0, weights=weight)) ** 2, axis=0, weights=weight)
        reference = math.sqrt(variances.mean()) * events.records[cells].sum() ** (-1 / 6)
    rungs = round(math.log(max(reference / pooled.peak_width, 1), RUNG))
    return pooled.peak_width * RUNG**rungs
