"""Warnings about a bandwidth that the points or the mesh cannot support, and about options that cannot act."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from femkde.bandwidth.kernel import Kernel
from femkde.base.arrays import TINY, Array
from femkde.domains.globe import GlobeDomain
from femkde.domains.planar import PlanarDomain
from femkde.errors import advice, sentences, warn
from femkde.geometry.crs import format_length
from femkde.geometry.globe_mesh import LONGEST_EDGE
from femkde.geometry.mesh import Mesh
from femkde.model.grading import FINAL
from femkde.points.clumps import PROBED
from femkde.points.dataset import Dataset

SPECK = 2e-4  # of the domain's width: less than a pixel of a map
FAR_APART = 20  # bandwidths between neighbouring specks
SEVERAL = 20  # places, before their spacing says anything
REACH = 3.0  # bandwidths, beyond which a point adds next to nothing at another
ALONE = 0.15  # a share of the points that is too many to have no other within reach


def warn_if_specks(domain: PlanarDomain, data: Dataset, h: float) -> None:
    """Warn if a given bandwidth leaves each point an invisible speck, as it then nearly always has the wrong unit."""
    xy = data.sample.xy
    if len(xy) < SEVERAL or h >= SPECK * domain.width:
        return
    to_nearest, _ = KDTree(xy).query(xy, [2])
    spacing = float(np.median(to_nearest))
    if spacing > FAR_APART * h:
        width, apart = format_length(h, domain.metres), format_length(spacing, domain.metres)
        warn(f"The bandwidth {width} is far below the {apart} between neighbouring points. Check its unit.")


def warn_if_alone(data: Dataset, kernel: Kernel) -> None:
    """Warn if one chosen bandwidth suits a dense core, and leaves many other points out of each other's reach."""
    if not data.sufficient or data.resolution.any() or len(data.sample.xy) < SEVERAL:
        return
    xy = kernel.metric.to_round(data.sample.xy) / kernel.h
    probed = xy[:: len(xy) // PROBED + 1]
    to_nearest, _ = KDTree(xy).query(probed, [2], distance_upper_bound=REACH)
    alone = np.mean(np.isinf(to_nearest))
    if alone > ALONE:
        warn(
            f"The one bandwidth suits the densest points and leaves {alone:.0%} of them alone, each as a spike, so "
            "regions are too small. Use the default method, which adapts, or give a larger bandwidth (--bandwidth)."
        )


def warn_of_mesh_limit(h: float, metres: float | None) -> None:
    """Warn that the mesh resolves the bandwidth only where the points are dense."""
    _warn_of_choice(
        f"The bandwidth {format_length(h, metres)} meets the limit on the mesh, so isolated points are smoothed "
        "more than that."
    )


def warn_if_coarse(mesh: Mesh, load: Array, kernel: Kernel, metres: float | None) -> None:
    """Warn if the mesh cannot resolve the kernel where the points are."""
    corners = kernel.metric.to_round(mesh.nodes)[mesh.cells]
    sides = corners - np.roll(corners, 1, axis=1)
    edges = mesh.areas if mesh.dimension == 1 else np.sqrt(np.square(sides).sum(axis=2).mean(axis=1))
    density = load / np.maximum(mesh.node_areas, TINY)
    masses = mesh.areas * density[mesh.cells].mean(axis=1)
    typical_edge = math.exp(np.average(np.log(edges), weights=masses))
    if typical_edge > kernel.h:
        needed = format_length(kernel.h / kernel.metric.stretch / FINAL.edges_per_bandwidth, metres)
        warn(
            "The mesh is too coarse for the bandwidth: where the points are, its edges are "
            f"{typical_edge / kernel.h:.1f} bandwidths long. Give a larger bandwidth, or use a mesh with edges of "
            f"{needed} or less."
        )


def warn_if_merged(data: Dataset) -> None:
    """Warn if near copies were merged to choose the bandwidth."""
    if data.n_merged:
        _warn_of_choice(
            f"The points are near copies of {data.n_merged:,} places, and the bandwidth is chosen for those places, "
            "not for the scatter around each."
        )


def warn_of_floor(step: float | None, metres: float | None) -> None:
    """Warn that the bandwidth is held up by coordinates rounded to `step`, or else by the finest mesh."""
    cause = "The mesh can be no finer"
    if step:
        cause = f"The coordinates are rounded to steps of {format_length(step, metres)}"
    _warn_of_choice(f"{cause}, so the bandwidth is held at the least that this allows.")


def warn_of_idle_alpha() -> None:
    """Warn that alpha was given for an estimate that has no diffusion."""
    warn(
        "alpha (--alpha) shapes the diffusion, and this estimate is made of heat kernels, so it has no effect. Give "
        "method (--method) as 'diffusion', or leave alpha out."
    )


def warn_if_beyond_longest_edge(domain: PlanarDomain, edge: float) -> None:
    """Warn if the user asks for longer edges than a mesh of the globe has."""
    if isinstance(domain, GlobeDomain) and edge > LONGEST_EDGE * domain.radius:
        longest = format_length(LONGEST_EDGE * domain.radius, domain.metres)
        warn(f"Edges on the globe are at most {longest} long, so the mesh is finer than the size that was given.")


def warn_of_idle_mesh_size() -> None:
    """Warn that a mesh size was given for a domain that is a mesh."""
    warn(
        "The domain is a mesh, which is used as it is, so mesh_size (--mesh-size) has no effect. Leave mesh_size "
        "out; or, if the mesh is flat, give its outline as the domain."
    )


def _warn_of_choice(message: str) -> None:
    """Warn of something about a bandwidth that was chosen, and say that a given one overrides it."""
    warn(sentences(message, advice("bandwidth", "Give bandwidth (--bandwidth) to override that.")))
