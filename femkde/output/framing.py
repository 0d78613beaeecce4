"""Choosing the view: the user's extent, the whole domain, or the part of it where the points are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.geometry.mesh import Mesh
from femkde.geometry.projection import Atlas
from femkde.output.extent import ORDER, Box, Extent, left_to_right
from femkde.output.fields import Subject
from femkde.output.scales import STRAY, pictured
from femkde.output.sheets import Sheet, middle_longitude, sheet_for
from femkde.output.view import View

WORTH_ZOOMING = 3  # the default view leaves the whole domain only for one that is this many times narrower
MANY_STRAYS, FAR = 0.06, 4  # it leaves out that share, and not just STRAY, if this makes it FAR times narrower again
SURROUNDINGS = 2  # points within this many times the radius of the bulk are its outskirts, and not strays
TAIL = 1e-3  # of the bulk's mass, which may lie beyond each side of its box: three standard deviations of a Gaussian
BORDER = 0.07  # of the box's longer side, left clear all round it
SQUAREST = 0.6  # a box's shorter side is widened to this share of its longer one, as far as the domain goes
SAMPLES = 33  # along each side of an extent, to follow it into other coordinates
SMALLEST = 1e-12  # of the coordinates: a narrower extent is lost in round-off


def choose_view(subjects: list[Subject], extent: Extent, web: bool, landmarks: Array) -> View:
    """Choose the view of the subjects, for a still map or a `web` map.

    The default view also takes in the `landmarks` (k, 2), which are points of the plane.
    """
    densities = [subject.density for subject in subjects]
    domain, mesh = densities[0].domain, densities[0].mesh
    if isinstance(extent, Box):
        return _view_of_box(domain, mesh, extent, web)
    if extent == "domain":
        return _framing(domain, mesh, mesh.nodes, web)
    if extent == "points":
        bulks = [_bulk(density, np.ones(len(density.values), bool)) for density in densities]
        occupied = np.vstack([subject.density.mesh.nodes[subject.occupied] for subject in subjects])
        return _closing_in(densities, bulks, occupied, web)

    shown = [pictured(density) for density in densities]
    nodes = np.vstack([density.mesh.nodes[kept] for density, kept in zip(densities, shown, strict=True)])
    whole = _framing(domain, mesh, nodes, web)
    bulks = [_bulk(density, kept) for density, kept in zip(densities, shown, strict=True)]
    close = _closing_in(densities, bulks, landmarks, web)
    return close if WORTH_ZOOMING * _reach(close) < _reach(whole) else whole


def node_masses(density: Surface) -> Array:
    """Return the mass (n,) that each node stands for."""
    return density.mesh.node_areas * np.maximum(density.values, 0)


def box_of_mass(xy: Array, masses: Array) -> Array:
    """Return the corners (2, 2) of the box that holds all but the far tails of the masses at points (n, 2)."""
    return np.quantile(xy, [TAIL, 1 - TAIL], axis=0, weights=masses, method="inverted_cdf")


def _bulk(density: Surface, shown: Array) -> Array:
    """Return the mass (n,) at each of the `shown` nodes, with 0 for far strays."""
    nodes = density.mesh.nodes
    masses = node_masses(density) * shown
    centre = np.quantile(nodes, 0.5, axis=0, weights=masses, method="inverted_cdf")
    distances = np.linalg.norm(nodes - centre, axis=1)
    wide, narrow = np.quantile(distances, [1 - STRAY, 1 - MANY_STRAYS], weights=masses, method="inverted_cdf")
    radius = narrow if FAR * narrow < wide else wide
    return masses * (distances <= SURROUNDINGS * radius)


def _closing_in(densities: list[Surface], bulks: list[Array], landmarks: Array, web: bool) -> View:
    """Return the view of each density's bulk and of the landmarks, with a border."""
    domain, mesh = densities[0].domain, densities[0].mesh
    cores = [_core(density.mesh, masses) for density, masses in zip(densities, bulks, strict=True)]
    sheet = sheet_for(domain, mesh, np.vstack([*cores, landmarks]), web)
    corners = [sheet.place(landmarks)]
    for density, masses in zip(densities, bulks, strict=True):
        nodes = sheet.mesh(density.mesh).nodes[: len(masses)]
        corners.append(box_of_mass(nodes, masses))
        # With the triangles around the peak, even a mass on one node has a box.
        peak = np.argmax(density.values * (masses > 0))
        around = density.mesh.triangles[(density.mesh.triangles == peak).any(axis=1)]
        corners.append(nodes[around.ravel()])
    tight = _around(sheet, np.vstack(corners))

    longer = tight.size.max()
    size = np.maximum(tight.size, SQUAREST * longer) + 2 * BORDER * longer
    half = size / (1, tight.aspect) / 2
    limits = _around(sheet, sheet.mesh(mesh).nodes)
    low = np.maximum(tight.centre - half, limits.low)
    high = np.minimum(tight.centre + half, limits.high)
    is_whole = (low == limits.low).all() and (high == limits.high).all()
    return View(sheet, low, high, zoomed=not is_whole)


def _core(mesh: Mesh, masses: Array) -> Array:
    """Return the nodes (k, 2) that hold all but a trace of the masses (n,)."""
    order = np.argsort(masses)
    return mesh.nodes[order[np.cumsum(masses[order]) > TAIL * masses.sum()]]


def _framing(domain: PlanarDomain, mesh: Mesh, shown: Array, web: bool) -> View:
    """Return the view that just holds the points (k, 2) of the plane."""
    sheet = sheet_for(domain, mesh, shown, web)
    return _around(sheet, sheet.place(shown))


def _around(sheet: Sheet, xy: Array) -> View:
    xy = xy[np.isfinite(xy).all(axis=1)]
    return View(sheet, xy.min(axis=0), xy.max(axis=0))


def _reach(view: View) -> float:
    """Return the longer side of the view, in a unit that is the same on all the sheets of a domain."""
    return float(view.size.max()) * (view.sheet.metres_per_unit(view.centre) or 1)


def _view_of_box(domain: PlanarDomain, mesh: Mesh, given: Box, web: bool) -> View:
    """Return the view of the user's box. On a sheet in other coordinates, it is the rectangle around that box."""
    in_degrees = domain.crs is not None and domain.crs.is_geographic
    box = left_to_right(given, in_degrees)
    low, high = np.reshape(box, (2, 2))
    if (high - low < SMALLEST * np.abs(domain.shape.bounds).max()).any():
        raise InputError(f"The extent (--extent) {given} is too narrow to draw. Give a wider one.")
    middle = (box.x0 + box.x1) / 2 if in_degrees else None
    if given.x0 > given.x1:
        _check_direction(domain, mesh, given, box)
    own = View(Sheet(domain, domain.crs, middle), low, high, zoomed=True)

    samples = own.samples(SAMPLES)
    # The mesh may leave out an islet, or a cap at a pole, so the outline is tried too: just within the box's edges.
    plane = domain.projection.to_plane(own.centre + (samples - own.centre) * (1 - 1 / SAMPLES))
    seen = mesh.triangles[own.areas(mesh).any(axis=1)]
    shown = np.vstack([mesh.nodes[np.unique(seen)], plane[domain.interior.covers(plane)]])
    if not len(shown):
        raise InputError(
            f"The extent (--extent) {given} shows nothing of the domain, which lies within {_bounds(domain, mesh)}. "
            f"Give {ORDER} in those coordinates, or 'points' or 'domain'."
        )

    sheet = sheet_for(domain, mesh, shown, web, middle)
    if in_degrees and sheet.middle is not None:
        corners = sheet.from_degrees(np.array([low, high]))
    else:
        corners = sheet.from_user(samples)
    return replace(_around(sheet, corners), zoomed=True)


def _check_direction(domain: PlanarDomain, mesh: Mesh, given: Box, eastward: Box) -> None:
    """Refuse a box with x0 > x1 that goes most of the way round the globe, for a domain that does not."""
    bounds = _bounds(domain, mesh)
    width = eastward.x1 - eastward.x0
    if width > max(180, 2 * (bounds.x1 - bounds.x0)):
        raise InputError(
            f"The extent (--extent) {given} has x0 > x1, so it would run {width:g}° eastward round the globe. "
            "Give the western longitude first."
        )


def _bounds(domain: PlanarDomain, mesh: Mesh) -> Box:
    """Return the domain's bounds in the user's coordinates, with longitudes that run on past 180 if they must."""
    projection = domain.projection
    if not (isinstance(projection, Atlas) and domain.crs.is_geographic):
        return Box(*domain.shape.bounds)
    middle = middle_longitude(projection.degrees(mesh.nodes)[:, 0], projection.west)
    nodes = Sheet(domain, domain.crs, middle).place(mesh.nodes)
    return Box(*nodes.min(axis=0).round(4), *nodes.max(axis=0).round(4))
