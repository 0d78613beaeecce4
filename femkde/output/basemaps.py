"""The tiles under a web map. Only URLs are built here: no server is contacted."""

from __future__ import annotations

import html
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from femkde.errors import InputError, require, warn

if TYPE_CHECKING:
    from xyzservices import TileProvider

DEFAULT = "OpenTopoMap"  # free under CC BY-SA, with no key; OpenStreetMap's own server refuses pages opened from a file
LAST_ZOOM = 19  # of a provider that names none
OTHERS = f"Give another, such as {DEFAULT} or Esri.WorldImagery, or 'none'."
WEB_MERCATOR = {"3857", "3785", "900913", "102100", "102113"}  # its code, and those that it has had
PLACEHOLDER = re.compile(r"\$?\{([^{}]*)\}")
# What fills the placeholders of Leaflet, OpenLayers, JOSM and WMTS, by their names in lower case.
FILLINGS = {
    **dict.fromkeys(["z", "zoom", "level", "tilematrix"], "{z}"),
    **dict.fromkeys(["x", "col", "tilecol"], "{x}"),
    **dict.fromkeys(["y", "row", "tilerow"], "{y}"),
    **dict.fromkeys(["s", "subdomain"], "a"),
    **dict.fromkeys(["r", "ratio", "@2x"], ""),  # these ask for tiles of twice the resolution
}
ENCODED_PLACEHOLDER = re.compile(r"(?i)%7B(.*?)%7D")  # as a browser's address bar gives it
SERVER_LIST = re.compile(r"switch:([^,]+).*")  # as in {switch:a,b,c}
SERVER_RANGE = re.compile(r"(\w)-\w")  # as in {a-c}
# Any placeholder or loose brace other than those of {z}, {x} and {y}, and anything in angle brackets.
UNFILLED = re.compile(r"\{(?![zxy]\})[^{}]*\}?|(?<!\{[zxy])\}|<[^<>]*>")
# These three are sought in a URL that is decoded and in lower case.
ROW_FROM_SOUTH = re.compile(r"\{([-!]y|reversey)\}")
DUMMY_KEY = re.compile(r"=(your|insert)[\w-]*(key|token)")
# Within a longer word, such as dem_wgs84, a system only says what the layer was made from.
NAMED_SYSTEM = re.compile(r"(?<![a-z\d][_-])(?:epsg[:_-]*(?P<code>\d+)|crs84|wgs84(?![_-]?(?:pseudo|web)))")
# What to know of servers that work only under some conditions, by the end of their host's name.
CAUTIONS = {
    "tile.openstreetmap.org": (
        "OpenStreetMap's server refuses a page that is opened from a file. Put the page on a web server."
    ),
    "stadiamaps.com": (
        "Stadia's server needs a key, unless the page is on a site that is registered with it. "
        "Give its URL template, with api_key in it."
    ),
    "autonavi.com": (
        "Gaode's tiles are shifted by up to several hundred metres from true positions in China. "
        "Give another base map if that matters."
    ),
}


@dataclass(frozen=True)
class Basemap:
    """A URL with {z}, {x} and {y}, the credit as HTML, and the last and first levels of zoom.

    A provider for one region has `bounds`: west, south, east and north.
    """

    url: str
    attribution: str
    max_zoom: int = LAST_ZOOM
    min_zoom: int = 0
    bounds: tuple[float, float, float, float] | None = None

    def check_covers(self, west: float, south: float, east: float, north: float, zoom: float) -> None:
        """Refuse a view, in degrees, that has no tiles. Warn if there are none at its level of zoom."""
        if self.bounds is not None:
            left, bottom, right, top = self.bounds
            between_middles = (west + east) / 2 - (left + right) / 2
            apart = abs((between_middles + 180) % 360 - 180)  # the shorter way round the globe
            half_widths = (east - west + right - left) / 2
            if apart > half_widths or north < bottom or south > top:
                raise InputError(
                    f"The base map has tiles only for longitudes {left:g} to {right:g} and latitudes {bottom:g} to "
                    f"{top:g}, and the map lies elsewhere. {OTHERS}"
                )
        if round(zoom) < self.min_zoom:
            warn(
                "The base map has no tiles for so wide a view. Zoom in to see it, or give a smaller extent (--extent)."
            )


def find_basemap(name: str | None) -> Basemap | None:
    """Return the base map of a provider's name or a URL template, or None for "none"."""
    name = DEFAULT if name is None else str(name).strip()
    if name.lower() == "none":
        return None
    is_template = "://" in name or "{" in name
    basemap = _from_template(name) if is_template else _from_provider(name)
    for ending, caution in CAUTIONS.items():
        if _host(basemap.url).endswith(ending) and "api_key=" not in basemap.url:
            warn(caution)
    return basemap


def _from_template(template: str) -> Basemap:
    """Return the base map of a URL template in any of the usual dialects."""
    url = ENCODED_PLACEHOLDER.sub(r"{\1}", template)
    url = PLACEHOLDER.sub(_filling, url)
    if fault := _fault_of_url(url):
        raise InputError(f"The base map {template!r} {fault}")
    return Basemap(url, "Tiles: " + html.escape(_host(url)))


def _filling(placeholder: re.Match[str]) -> str:
    """Return what stands for a placeholder, or the placeholder itself if it is unknown."""
    name = placeholder[1]
    servers = SERVER_LIST.fullmatch(name) or SERVER_RANGE.fullmatch(name)
    if servers:
        return servers[1]  # the first will do
    return FILLINGS.get(name.lower(), placeholder[0])


def _fault_of_url(url: str) -> str | None:
    """Say why the tiles of a filled template cannot lie under the map, and what to do, if they cannot."""
    decoded = unquote(url).lower()
    is_tms_service = "/tms/1.0.0/" in decoded and "flipy=true" not in decoded
    if is_tms_service or ROW_FROM_SOUTH.search(decoded):
        return "counts its rows from the south (TMS). Give the server's XYZ or WMTS template instead."
    is_web_address = decoded.startswith(("http://", "https://")) and _host(url)
    has_each_once = all(url.count(placeholder) == 1 for placeholder in ("{z}", "{x}", "{y}"))
    if not (is_web_address and has_each_once):
        return "is no template. Write it as https://host/{z}/{x}/{y}.png, with each of the three once."
    if unfilled := UNFILLED.search(url):
        return f"has the placeholder {unfilled[0]}, which only you can fill. Write its value in its place."
    if DUMMY_KEY.search(decoded):
        return "has no real key in it. Write your own key in its place."
    for system in NAMED_SYSTEM.finditer(decoded):
        if system["code"] not in WEB_MERCATOR:
            return f"has tiles in {system[0].upper()}. Give a template for Web Mercator (EPSG:3857)."
    return None


def _host(url: str) -> str:
    """Return the name of a URL's host, or nothing if it has no valid one."""
    try:
        parts = urlsplit(url)
        _ = parts.port  # which checks it
    except ValueError:
        return ""
    if " " in parts.netloc:
        return ""
    return parts.hostname or ""


def _from_provider(name: str) -> Basemap:
    """Return the base map that xyzservices knows by that name."""
    providers = require("xyzservices", "web", "A base map").providers
    full_name = "OpenStreetMap.Mapnik" if name.lower() == "openstreetmap" else name
    try:
        provider = providers.query_name(full_name)
    except ValueError as error:
        raise InputError(
            f"Unknown base map {name!r}. Give 'none', a URL template, or a name that xyzservices knows, such as "
            f"{DEFAULT} or Esri.WorldImagery."
        ) from error
    if provider.requires_token():
        raise InputError(f"The base map {provider.name} needs a key. Give its URL template, with your key in it.")
    if fault := _fault_of_provider(provider):
        raise InputError(f"The base map {provider.name} {fault}. {OTHERS}")
    bounds = None
    if "bounds" in provider:
        latitudes, longitudes = zip(*provider["bounds"], strict=True)  # of two corners, in either order
        bounds = min(longitudes), min(latitudes), max(longitudes), max(latitudes)
    return Basemap(
        url=provider.build_url(),
        attribution=provider.html_attribution,
        max_zoom=provider.get("max_zoom", LAST_ZOOM),
        min_zoom=provider.get("min_zoom", 0),
        bounds=bounds,
    )


def _fault_of_provider(provider: TileProvider) -> str | None:
    """Say why a provider's tiles cannot lie under the map, if they cannot."""
    if provider.get("status") == "broken":
        return "is marked as broken by xyzservices"
    crs = str(provider.get("crs", "EPSG:3857"))
    _, _, code = crs.rpartition(":")
    if code not in WEB_MERCATOR:
        return f"has tiles in {crs}, and a web map needs Web Mercator"
    matrix = str(provider.get("TileMatrixSet", "PM"))
    if not matrix.startswith("PM"):  # for Pseudo-Mercator
        return f"has tiles in the grid {matrix}, and a web map needs Web Mercator"
    if provider.get("tms") or "{-y}" in provider.url:
        return "counts its rows from the south (TMS), so its tiles would be misplaced"
    if provider.get("zoomOffset") or provider.get("zoomReverse"):
        return "numbers its levels of zoom in its own way, so its tiles would be misplaced"
    known = {"z", "x", "y", "s", "r", *provider.keys()}
    unknown = set(PLACEHOLDER.findall(provider.url)) - known
    if unknown:
        return f"has no value for the placeholder {{{min(unknown)}}} in its URL"
    return None
