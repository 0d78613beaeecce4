"""Choosing the view: the user's extent, the whole domain, or the part of it where the points are."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from femkde.analysis.quantiles import weighted_quantile
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.geometry.mesh import Mesh
from femkde.geometry.projection import Atlas
from femkde.output.extent import ORDER, Box, Extent, is_in_degrees, left_to_right
from femkde.output.fields import Subject
from femkde.output.parts import STRAY, nodes_to_picture
from femkde.output.sheets import POLAR, Sheet, middle_longitude
from femkde.output.view import View
from femkde.output.world import PolarSheet, ProjectedSheet, choose_sheet

WORTH_ZOOMING = 3  # the default view leaves the whole domain only for one that is this many times narrower
MANY_STRAYS = 0.06  # of the mass, which it leaves out in place of STRAY if that gains much
MUCH_NARROWER = 4  # times narrower again, which counts as gaining much
SURROUNDINGS = 2  # points within this many times the radius of the bulk are its outskirts, and not strays
TAIL = 1e-3  # of the bulk's mass, which may lie beyond each side of its box: three standard deviations of a Gaussian
BORDER = 0.07  # of the box's longer side, left clear all round it
SQUAREST = 0.6  # a box's shorter side is widened to this share of its longer one, as far as the domain goes
SLENDEREST = 0.25  # the shorter side of the view of a network, at least, over its longer one
SAMPLES = 33  # along each side of an extent, to follow it into other coordinates
SMALLEST = 1e-12  # of the coordinates: a narrower extent is lost in round-off


class Bulk(NamedTuple):
    """A density, and the mass (n,) at each of its nodes, which is 0 for far strays."""

    density: Surface
    masses: Array


def choose_view(subjects: list[Subject], extent: Extent, web: bool, landmarks: Array) -> View:
    """Choose the view of the subjects, for a still map or a `web` map.

    The default view also takes in the `landmarks` (k, 2), which are points of the plane.
    """
    densities = [subject.density for subject in subjects]
    first = densities[0]
    if isinstance(extent, Box):
        return _view_of_box(first, extent, web)
    if extent == "domain":
        return _view_of_nodes(first, first.mesh.nodes, web)
    if extent == "points":
        bulks = [_bulk(density, density.node_masses) for density in densities]
        occupied = np.vstack([subject.density.mesh.nodes[subject.occupied] for subject in subjects])
        return _view_of_bulks(bulks, occupied, web)
    return _default_view(densities, landmarks, web)


def close_ups(subjects: list[Subject], landmarks: list[Array], common: View) -> list[View]:
    """Return a square view of each subject with its `landmarks` (k, 2), or none if the `common` view shows them all."""
    views = []
    for subject, points in zip(subjects, landmarks, strict=True):
        bulk = _bulk(subject.density, subject.density.node_masses)
        tight = _view_of_bulks([bulk], points, web=False)
        half = tight.size.max() / np.array([1, tight.aspect]) / 2
        views.append(View(tight.sheet, tight.centre - half, tight.centre + half, zoomed=True))
    return views if WORTH_ZOOMING * min(map(_longer_side, views)) < _longer_side(common) else []


def box_of_mass(xy: Array, masses: Array) -> Array:
    """Return the corners (2, 2) of the box that holds all but the far tails of the masses at points (n, 2)."""
    return weighted_quantile(xy, [TAIL, 1 - TAIL], masses)


def _default_view(densities: list[Surface], landmarks: Array, web: bool) -> View:
    """Return the view of the main parts of the domain, or a close one if the points fill little of them."""
    nodes, bulks = [], []
    for density in densities:
        is_shown = nodes_to_picture(density)
        nodes.append(density.mesh.nodes[is_shown])
        bulks.append(_bulk(density, density.node_masses * is_shown))
    whole = _view_of_nodes(densities[0], np.vstack(nodes), web)
    close = _view_of_bulks(bulks, landmarks, web)
    is_far_closer = WORTH_ZOOMING * _longer_side(close) < _longer_side(whole)
    return close if is_far_closer or isinstance(close.sheet, PolarSheet) else whole


def _bulk(density: Surface, masses: Array) -> Bulk:
    """Remove the far strays from the masses (n,) at the density's nodes."""
    nodes = density.mesh.nodes
    centre = weighted_quantile(nodes, 0.5, masses)
    distances = np.linalg.norm(nodes - centre, axis=1)
    wide, narrow = weighted_quantile(distances, [1 - STRAY, 1 - MANY_STRAYS], masses)
    radius = narrow if MUCH_NARROWER * narrow < wide else wide
    return Bulk(density, masses * (distances <= SURROUNDINGS * radius))


def _view_of_bulks(bulks: list[Bulk], landmarks: Array, web: bool) -> View:
    """Return the view of the bulks and of the landmarks (k, 2), with a border."""
    first = bulks[0].density
    cores = [_core(bulk) for bulk in bulks]
    sheet = choose_sheet(first, np.vstack([*cores, landmarks]), web)
    corners = [_corners_of(bulk, sheet) for bulk in bulks]
    tight = _view_around(sheet, np.vstack([sheet.place(landmarks), *corners]))

    longer = tight.size.max()
    size = np.maximum(tight.size, SQUAREST * longer) + 2 * BORDER * longer
    half = size / (1, tight.aspect) / 2
    limits = _view_around(sheet, sheet.mesh(first.mesh).nodes)
    low = np.maximum(tight.centre - half, limits.low)
    high = np.minimum(tight.centre + half, limits.high)
    is_whole = (low == limits.low).all() and (high == limits.high).all()
    return View(sheet, low, high, zoomed=not is_whole)


def _core(bulk: Bulk) -> Array:
    """Return the nodes (k, 2) that hold all but a trace of the bulk."""
    lightest_first = np.argsort(bulk.masses)
    is_kept = np.cumsum(bulk.masses[lightest_first]) > TAIL * bulk.masses.sum()
    return bulk.density.mesh.nodes[lightest_first[is_kept]]


def _corners_of(bulk: Bulk, sheet: Sheet) -> Array:
    """Return points (k, 2) of the sheet whose box holds the bulk."""
    mesh = bulk.density.mesh
    nodes = sheet.nodes(mesh)
    # With the cells around the peak, even a mass on one node has a box.
    peak = np.argmax(bulk.density.values * (bulk.masses > 0))
    around_peak = mesh.cells[(mesh.cells == peak).any(axis=1)]
    return np.vstack([box_of_mass(nodes, bulk.masses), nodes[around_peak.ravel()]])


def _view_of_nodes(density: Surface, nodes: Array, web: bool) -> View:
    """Return the view that just holds those nodes (k, 2) of a density's plane."""
    sheet = choose_sheet(density, nodes, web)
    view = _view_around(sheet, sheet.place(nodes))
    if not sheet.mercator:
        return view
    (_, south), (_, north) = sheet.from_degrees(np.array([[0, -POLAR], [0, POLAR]]))  # its poles are endlessly far
    return View(sheet, np.maximum(view.low, (-np.inf, south)), np.minimum(view.high, (np.inf, north)))


def _view_around(sheet: Sheet, xy: Array) -> View:
    """Return the view that just holds the finite ones of the points (k, 2) of the sheet."""
    xy = xy[np.isfinite(xy).all(axis=1)]
    low, high = xy.min(axis=0), xy.max(axis=0)
    if sheet.domain.is_network:  # one straight road has no breadth
        widening = np.maximum(SLENDEREST * (high - low).max() - (high - low), 0) / 2
        low, high = low - widening, high + widening
    return View(sheet, low, high)


def _longer_side(view: View) -> float:
    """Return the longer side of the view, in a unit that is the same on all the sheets of a domain."""
    return float(view.size.max()) * (view.sheet.metres_per_unit(view.centre) or 1)


def _view_of_box(density: Surface, given: Box, web: bool) -> View:
    """Return the view of the user's box. On a sheet in other coordinates, it is the rectangle around that box."""
    domain, mesh = density.domain, density.mesh
    in_degrees = is_in_degrees(domain)
    box = left_to_right(given, in_degrees)
    low, high = np.reshape(box, (2, 2))
    if (high - low < SMALLEST * np.abs(domain.shape.bounds).max()).any():
        raise InputError(f"The extent (--extent) {given} is too narrow to draw. Give a wider one.")
    if given.x0 > given.x1:
        _check_direction(domain, mesh, given, box)
    middle = (box.x0 + box.x1) / 2 if in_degrees else None
    users_view = View(Sheet(domain, domain.crs, middle), low, high, zoomed=True)

    shown = _domain_in(users_view, mesh)
    if not len(shown):
        raise InputError(
            f"The extent (--extent) {given} shows nothing of the domain, which lies within {_bounds(domain, mesh)}. "
            f"Give {ORDER} in those coordinates, or 'points' or 'domain'."
        )

    sheet = choose_sheet(density, shown, web, middle)
    if isinstance(sheet, ProjectedSheet) and in_degrees:
        corners = sheet.from_degrees(users_view.samples(SAMPLES))
    elif in_degrees and sheet.middle is not None:
        corners = sheet.from_degrees(np.array([low, high]))
    else:
        corners = sheet.from_user(users_view.samples(SAMPLES))
    return replace(_view_around(sheet, corners), zoomed=True)


def _domain_in(view: View, mesh: Mesh) -> Array:
    """Return points (k, 2) of the plane that stand for the part of the domain in a view in the user's coordinates."""
    domain = view.sheet.domain
    cells = mesh.cells[view.areas(mesh).any(axis=1)]
    # The mesh may leave out an islet, or a cap at a pole, so the outline is tried too: just within the view's edges.
    samples = view.centre + (view.samples(SAMPLES) - view.centre) * (1 - 1 / SAMPLES)
    plane = domain.projection.to_plane(samples)
    return np.vstack([mesh.nodes[np.unique(cells)], plane[domain.interior.covers(plane)]])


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
    if not (isinstance(projection, Atlas) and is_in_degrees(domain)):
        return Box(*domain.shape.bounds)
    middle = middle_longitude(projection.degrees(mesh.nodes)[:, 0], projection.west)
    nodes = Sheet(domain, domain.crs, middle).place(mesh.nodes)
    return Box(*nodes.min(axis=0).round(4), *nodes.max(axis=0).round(4))
