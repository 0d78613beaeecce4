"""Degrees, minutes and seconds as people type them. Axis 0 is the longitude, and axis 1 the latitude."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

LONGITUDE, LATITUDE = 0, 1
AXIS_NAMES = "longitude", "latitude"
HEMISPHERES = ("E", "W"), ("N", "S")  # by axis, the positive one first
MOST_DEGREES = 360, 90  # by axis; longitudes may run from 0 to 360

_NUMBER = r"\d{1,3}(?:[.,]\d+)?"
_DEGREE_SIGN = "[°º\u02da*:]|deg|d"
_MINUTE_SIGN = "['\u2032\u2019\u2018\u00b4`:]|min|m"
_SECOND_SIGN = "[\"\u2033\u201d\u201c]+|['\u2032\u2019\u00b4]{2}|sec"
_GAP = r"(?:(?<!\d)|-)\s*"  # between two parts: a hyphen, or else anything that has ended the digits of the first
# A bare s marks the seconds only if a bare m marks the minutes. Otherwise it is south.
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])?\s*(?P<sign>[-+\u2212])?\s*"
    rf"(?P<degrees>{_NUMBER})\s*(?P<degree_sign>{_DEGREE_SIGN})?"
    rf"(?:{_GAP}(?P<minutes>{_NUMBER})\s*(?:(?P<bare_m>m)(?!in)|{_MINUTE_SIGN})?"
    rf"(?:{_GAP}(?P<seconds>{_NUMBER})\s*(?:{_SECOND_SIGN}|(?(bare_m)s|))?)?)?"
    rf"\s*(?P<after>[NSEW])?",
    re.IGNORECASE,
)


class Angle(NamedTuple):
    """Decimal `degrees`, or NaN. If the text is an angle but a wrong one, `fault` says why."""

    degrees: float
    fault: str = ""


def looks_like_angle(cell: str) -> bool:
    """Return whether the text is an angle with a hemisphere, a degree sign, or three parts with blanks between."""
    match = _ANGLE.fullmatch(cell.strip())
    if match is None:
        return False
    has_hemisphere = bool(match["before"] or match["after"])
    has_degree_sign = match["degree_sign"] not in (None, ":")  # with only colons it may be a time of day
    has_spaced_parts = bool(match["seconds"]) and " " in cell
    return has_hemisphere or has_degree_sign or has_spaced_parts


def parse_angle(cell: str, axis: int) -> Angle:
    """Read a longitude or a latitude."""
    text = cell.strip()
    if axis == LATITUDE:
        text = _with_plain_south(text)
    match = _ANGLE.fullmatch(text)
    if match is None or not (looks_like_angle(cell) or match["seconds"]):
        return Angle(math.nan)

    side = ((match["before"] or "") + (match["after"] or "")).upper()
    if side and side not in HEMISPHERES[axis]:
        return Angle(math.nan, f"is not a {AXIS_NAMES[axis]}. Check that the columns are not swapped")

    degrees, minutes, seconds = (_number(match[part]) for part in ("degrees", "minutes", "seconds"))
    size = degrees + minutes / 60 + seconds / 3600
    if max(minutes, seconds) > 60 or _has_early_decimals(match) or size > MOST_DEGREES[axis]:
        return Angle(math.nan, "is out of range for degrees, minutes and seconds. Correct it")

    has_minus = match["sign"] not in (None, "+")
    if has_minus and side in ("N", "E"):
        return Angle(math.nan, "has a minus sign that its hemisphere contradicts. Correct it")
    if has_minus or side in ("S", "W"):
        return Angle(-size)
    return Angle(size)


def _with_plain_south(latitude: str) -> str:
    """Rewrite 33d10m12S as 33d10m12" S. Its capital is the hemisphere, where the s of 33d10m12s marks the seconds."""
    return re.sub(r"^([-\u2212]?\d[^NSns]*\dm\s*[\d.,]+)\s*S$", '\\1" S', latitude)


def _number(part: str | None) -> float:
    return float(part.replace(",", ".")) if part else 0.0


def _has_early_decimals(match: re.Match[str]) -> bool:
    """Return whether any part but the last has decimals, as in 33.5°10'."""
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
    return not all(part.isdigit() for part in parts[:-1])
