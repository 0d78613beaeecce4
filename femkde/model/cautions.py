"""Warnings about a bandwidth that the points or the mesh cannot support."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from femkde.bandwidth.kernel import Kernel
from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import warn
from femkde.geometry.crs import format_length
from femkde.geometry.mesh import Mesh
from femkde.model.grading import FINAL
from femkde.points.clumps import PROBED
from femkde.points.dataset import Dataset

SPECK = 2e-4  # of the domain's width: less than a pixel of a map
FAR_APART, SEVERAL = 20, 20  # bandwidths between specks, and their least number
ALONE, REACH = 0.15, 3.0  # a share of the points that is too many to have no other within so many bandwidths
OVERRIDE = "Give bandwidth (--bandwidth) to override that."


def warn_if_specks(domain: PlanarDomain, data: Dataset, h: float) -> None:
    """A given bandwidth that leaves each point an invisible speck is nearly always in the wrong unit."""
    xy = data.sample.xy
    if len(xy) >= SEVERAL and h < SPECK * math.sqrt(domain.area):
        spacing = float(np.median(KDTree(xy).query(xy, [2])[0]))
        if spacing > FAR_APART * h:
            found, apart = (format_length(length, domain.metres) for length in (h, spacing))
            warn(f"The bandwidth {found} is far below the {apart} between neighbouring points. Check its unit.")


def warn_if_alone(data: Dataset, kernel: Kernel) -> None:
    """Warn if one chosen bandwidth suits a dense core, and leaves many other points out of each other's reach."""
    if not data.sufficient or data.resolution.any():
        return
    xy = kernel.metric.to_round(data.sample.xy) / kernel.h
    alone = np.mean(np.isinf(KDTree(xy).query(xy[:: len(xy) // PROBED + 1], [2], distance_upper_bound=REACH)[0]))
    if alone > ALONE and len(xy) >= SEVERAL:
        warn(
            f"The one bandwidth suits the densest points and leaves {alone:.0%} of them alone, each as a spike, so "
            "regions are too small. Use the default method, which adapts, or give a larger bandwidth (--bandwidth)."
        )


def warn_of_mesh_limit(h: float, metres: float | None) -> None:
    """Warn that the mesh resolves the bandwidth only where the points are dense."""
    warn(
        f"The bandwidth {format_length(h, metres)} meets the limit on the mesh, so isolated points are smoothed "
        f"more than that. {OVERRIDE}"
    )


def warn_if_coarse(mesh: Mesh, load: Array, kernel: Kernel, metres: float | None) -> None:
    """Warn if the mesh cannot resolve the kernel where the points are."""
    corners = kernel.metric.to_round(mesh.nodes)[mesh.triangles]
    edges = np.sqrt(np.square(corners - np.roll(corners, 1, axis=1)).sum(axis=2).mean(axis=1))
    widths = math.exp(np.average(np.log(edges), weights=load[mesh.triangles].sum(axis=1))) / kernel.h
    if widths > 1:
        needed = format_length(kernel.h / kernel.metric.stretch / FINAL.edges_per_bandwidth, metres)
        warn(
            f"The mesh is too coarse for the bandwidth: where the points are, its edges are {widths:.1f} bandwidths "
            f"long. Give a larger bandwidth, or estimate again with edges of {needed} or less."
        )


def warn_if_merged(data: Dataset) -> None:
    """Warn if near copies were merged."""
    if data.merged:
        warn(
            f"The points are near copies of {data.merged:,} places, and the bandwidth is chosen for those places, "
            f"not for the scatter around each. {OVERRIDE}"
        )


def warn_of_floor(step: float | None, metres: float | None) -> None:
    """Warn that the bandwidth is held up by coordinates rounded to `step`, or else by the finest mesh."""
    cause = (
        f"The coordinates are rounded to steps of {format_length(step, metres)}" if step else "The mesh can be no finer"
    )
    warn(f"{cause}, so the bandwidth is held at the least that this allows. {OVERRIDE}")
