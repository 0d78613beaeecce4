"""Degrees, minutes and seconds as people type them."""

from __future__ import annotations

import math
import re

_NUMBER = r"\d{1,3}(?:[.,]\d+)?"
_DEGREE, _MINUTE = "[°º\u02da*:]|deg|d", "['\u2032\u2019\u2018\u00b4`:]|min|m"
_SECOND = "[\"\u2033\u201d\u201c]+|['\u2032\u2019\u00b4]{2}|sec"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])?\s*(?P<sign>[-+\u2212])?\s*(?P<d>{_NUMBER})\s*(?P<mark>{_DEGREE})?"
    rf"(?:(?:(?<!\d)|-)\s*(?P<m>{_NUMBER})\s*(?:(?P<lettered>m)(?!in)|{_MINUTE})?"
    rf"(?:(?:(?<!\d)|-)\s*(?P<s>{_NUMBER})\s*(?:{_SECOND}|(?(lettered)s|))?)?)?\s*(?P<after>[NSEW])?",
    re.IGNORECASE,
)
HEMISPHERES = "EW", "NS"  # by axis


def looks_like_angle(cell: str) -> bool:
    """Whether the text is an angle with a hemisphere, a sign for degrees, or all three parts with blanks between."""
    match = _ANGLE.fullmatch(cell.strip())
    if match is None:
        return False
    return bool(match["before"] or match["after"] or match["mark"] not in (None, ":") or (match["s"] and " " in cell))


def _with_plain_south(latitude: str) -> str:
    """In 33d10m12S the capital is the hemisphere, where the s of 33d10m12s marks the seconds."""
    return re.sub(r"^([-\u2212]?\d[^NSns]*\dm\s*[\d.,]+)\s*S$", '\\1" S', latitude)


def parse_angle(cell: str, axis: int) -> tuple[float, str]:
    """Decimal degrees of longitude (axis 0) or latitude (1); or NaN, and what is wrong if it is an angle at all."""
    match = _ANGLE.fullmatch(_with_plain_south(cell.strip()) if axis == 1 else cell.strip())
    if match is None or not (looks_like_angle(cell) or match["s"]):
        return math.nan, ""
    side = ((match["before"] or "") + (match["after"] or "")).upper()
    texts = [match[part].replace(",", ".") for part in "dms" if match[part]]
    degrees, minutes, seconds = [*map(float, texts), 0, 0][:3]
    value = degrees + minutes / 60 + seconds / 3600
    if side not in HEMISPHERES[axis] or len(side) > 1:
        return math.nan, f"is not a {('longitude', 'latitude')[axis]}. Check that the columns are not swapped"
    if max(minutes, seconds) > 60 or "." in "".join(texts[:-1]) or value > (360, 90)[axis]:
        return math.nan, "is out of range for degrees, minutes and seconds. Correct it"
    negative = match["sign"] not in (None, "+")
    if negative and side in ("N", "E"):
        return math.nan, "has a minus sign that its hemisphere contradicts. Correct it"
    return -value if negative or side in ("S", "W") else value, ""
