"""The option `extent`: which part of the domain the user asks to see."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
import shapely

from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError

ORDER = "x0,y0,x1,y1 (left, bottom, right, top)"
FORMS = f"Give 'points', 'domain', or four numbers in the points' own coordinates: {ORDER}."
FURTHEST_LONGITUDE = 540  # a box may start anywhere from -360 to 360, and run on past the 180th meridian
WHOLE_TURNS = [-720, -360, 0, 360, 720]  # degrees: one of these takes any such box to the domain's own longitudes


class Box(NamedTuple):
    """A rectangle in the user's coordinates."""

    x0: float
    y0: float
    x1: float
    y1: float

    def __str__(self) -> str:
        return ",".join(f"{number:.10g}" for number in self)


Extent = Box | Literal["points", "domain"] | None


def checked_extent(extent: object) -> Extent:
    """Read a word, four numbers, or the text "x0,y0,x1,y1", and refuse what would be wrong in any domain."""
    if extent is None:
        return None
    if isinstance(extent, str):
        word = extent.strip().lower()
        if word == "points":
            return "points"
        if word == "domain":
            return "domain"
    box = _four_numbers(extent)
    if box.x0 == box.x1 or box.y0 == box.y1:
        raise InputError(f"The extent (--extent) {box} has no area. Give two opposite corners, as {ORDER}.")
    if box.y0 > box.y1:
        raise InputError(f"The extent (--extent) {box} has its bottom above its top. Give it as {ORDER}.")
    return box


def check_extent(domain: PlanarDomain, extent: Extent) -> None:
    """Refuse, before any work, a rectangle that plainly shows nothing of the domain."""
    if not isinstance(extent, Box):
        return
    in_degrees = is_in_degrees(domain)
    box = left_to_right(extent, in_degrees)
    shifts = WHOLE_TURNS if in_degrees else [0]
    boxes = [shapely.box(box.x0 + shift, box.y0, box.x1 + shift, box.y1) for shift in shifts]
    if not shapely.intersects(domain.shape.envelope, boxes).any():
        raise InputError(
            f"The extent (--extent) {extent} shows nothing of the domain, which spans {Box(*domain.bounds)}. {FORMS}"
        )


def is_in_degrees(domain: PlanarDomain) -> bool:
    """Tell whether the user's coordinates, and so those of an extent, are longitude and latitude."""
    return domain.crs is not None and domain.crs.is_geographic


def left_to_right(box: Box, in_degrees: bool) -> Box:
    """Return the box with x0 < x1. One in degrees that crosses the 180th meridian then runs on past 180."""
    if not in_degrees:
        if box.x0 > box.x1:
            raise InputError(
                f"The extent (--extent) {box} has x0 > x1, which only longitudes may have. Give it as {ORDER}."
            )
        return box
    if max(abs(box.y0), abs(box.y1)) > 90 or max(abs(box.x0), abs(box.x1)) > FURTHEST_LONGITUDE:
        raise InputError(
            f"The extent (--extent) {box} is not in degrees, as the domain is. Give west,south,east,north, "
            "with latitudes between -90 and 90."
        )
    east = box.x1 if box.x0 < box.x1 else box.x1 + 360
    if not 0 < east - box.x0 <= 360:
        raise InputError(
            f"The extent (--extent) {box} must span more than 0° and at most 360° of longitude. "
            "Give west,south,east,north."
        )
    return box._replace(x1=east)


def _four_numbers(extent: object) -> Box:
    """Read four finite numbers from a sequence, or from text with commas between them."""
    try:
        if isinstance(extent, str):
            without_brackets = extent.strip().strip("()[]")
            parts = without_brackets.split(",")
        else:
            parts = np.asarray(extent).tolist()
        if not isinstance(parts, list):
            raise TypeError("A set or a single number has no order.")
        box = Box(*(float(part) for part in parts))
    except (TypeError, ValueError) as error:
        raise InputError(f"The extent (--extent) {extent!r:.80} cannot be read. {FORMS}") from error
    if not all(math.isfinite(number) for number in box):
        raise InputError(f"The extent (--extent) {box} holds a number that is not finite. {FORMS}")
    return box
