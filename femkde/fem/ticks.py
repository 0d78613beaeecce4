"""Points deposited on a mesh and on even ticks of time, and the heat kernel in time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.geometry.mesh import Mesh
from femkde.points.placement import Placement
from femkde.points.survey import hash_rows
from femkde.tables.source import Rows, Source
from femkde.tables.timeline import Timeline

IMAGE_REACH = 6  # bandwidths within which the kernel's images are summed; beyond, it is under 2e-8 of its peak
FLAT_BANDWIDTH = 2  # lengths of the timeline: a wider kernel is no flatter, and would only need more images
MOST_SQUARED_DISTANCE = 200  # in bandwidths: the kernel stays above 0, so a time far from all events still has a frame


@dataclass(frozen=True)
class Ticks:
    """The events of a series, each shared between the nodes of its triangle and the two ticks around its time."""

    times: Array  # (ticks,) evenly spaced
    loads: sparse.csr_array  # (nodes, ticks), adding to 1
    places: Array  # (k, 2) some of the events' places, in the order of their hashes
    place_loads: sparse.csr_array  # (k, ticks) the part of the loads that comes from each of those

    @cached_property
    def totals(self) -> Array:
        """The share of the weight at each tick (ticks,)."""
        return self.loads.sum(axis=0)


def kernel_in_time(line: Timeline, times: Array, sources: Array, bandwidth: float) -> Array:
    """Return the density (k, m) at the `times` (k,) of heat from the `sources` (m,).

    The heat goes round a timeline that has a period, and reflects at the ends of any other.
    """
    bandwidth = min(bandwidth, FLAT_BANDWIDTH * line.length)
    heights = np.zeros((len(times), len(sources)))
    for image in _images(line, sources, bandwidth):
        squared_distance = ((times[:, None] - line.start - image) / bandwidth) ** 2
        heights += np.exp(-0.5 * np.minimum(squared_distance, MOST_SQUARED_DISTANCE))
    return heights / (bandwidth * math.sqrt(2 * math.pi))


def mean_kernel_in_time(line: Timeline, start: float, end: float, sources: Array, bandwidth: float) -> Array:
    """Return the mean (m,) of `kernel_in_time` between two times."""
    bandwidth = min(bandwidth, FLAT_BANDWIDTH * line.length)
    masses = np.full(len(sources), math.exp(-0.5 * MOST_SQUARED_DISTANCE))
    for image in _images(line, sources, bandwidth):
        low, high = ((time - line.start - image) / bandwidth for time in (start, end))
        masses += np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))  # each tail keeps its digits
    return masses / (end - start)


def _images(line: Timeline, sources: Array, bandwidth: float) -> Iterator[Array]:
    """Yield the sources (m,), as times since the start, in each turn of a cycle or each reflection at the ends."""
    sources = sources - line.start
    if line.period:
        cycle, originals = line.length, [sources]
    else:
        cycle, originals = 2 * line.length, [sources, -sources]
    turns = math.ceil(IMAGE_REACH * bandwidth / cycle) + 1
    for original in originals:
        for turn in range(-turns, turns + 1):
            yield original + turn * cycle


@step("depositing the points in time")
def deposit_in_time(source: Source, placement: Placement, mesh: Mesh, times: Array, places: Array) -> Ticks:
    """Deposit the points in one pass. The loads of the `places` (k, 2), in the plane, are also kept apart."""
    keys, first = np.unique(hash_rows(places), return_index=True)
    _ = mesh.locator  # built once here, not by each thread
    node_count = len(mesh.nodes)
    sums = source.reduce(partial(_sums, placement, mesh, times, keys))
    loads = sparse.csr_array(sums / sums[:node_count].sum())
    return Ticks(times, loads[:node_count], places[first], loads[node_count:])


def _sums(placement: Placement, mesh: Mesh, times: Array, keys: Array, rows: Rows) -> sparse.csr_array:
    """Return a chunk's weight (nodes + places, ticks) on each node, and below that at each place with those keys."""
    rows = placement.used(rows)
    on_nodes = mesh.interpolation_matrix(rows.xy).T
    return sparse.vstack([on_nodes, _at_places(rows.xy, keys)], "csr") @ _on_ticks(rows, times)


def _on_ticks(rows: Rows, times: Array) -> sparse.csr_array:
    """Return the matrix (rows, ticks) that shares each row's weight between the ticks before and after its time."""
    position = (rows.time - times[0]) / (times[1] - times[0])
    position = np.clip(position, 0, len(times) - 1 - 1e-9)  # so that the last time too has a tick after it
    before = position.astype(np.intp)
    weights = np.column_stack([1 - position + before, position - before])
    if rows.weights is not None:
        weights *= rows.weights[:, None]
    columns = np.column_stack([before, before + 1])
    row_starts = 2 * np.arange(len(rows.xy) + 1)
    return sparse.csr_array((weights.ravel(), columns.ravel(), row_starts), (len(rows.xy), len(times)))


def _at_places(xy: Array, keys: Array) -> sparse.csr_array:
    """Return the matrix (places, points) that is 1 where a point lies at the place with one of the sorted keys."""
    point_keys = hash_rows(xy)
    points = np.flatnonzero(np.isin(point_keys, keys))
    places = np.searchsorted(keys, point_keys[points])
    return sparse.csr_array((np.ones(len(points)), (places, points)), (len(keys), len(xy)))
