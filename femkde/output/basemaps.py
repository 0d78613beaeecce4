"""The tiles under a web map."""

from __future__ import annotations

import html
import re
from dataclasses import dataclass
from urllib.parse import urlsplit

from femkde.errors import InputError, require, warn

DEFAULT = "OpenTopoMap"  # free under CC BY-SA, with no key; OpenStreetMap's own server refuses pages opened from a file


@dataclass(frozen=True)
class Basemap:
    """A URL with {z}, {x} and {y}, the credit as HTML, and the last level of zoom."""

    url: str
    attribution: str
    max_zoom: int = 19


def find_basemap(name: str | None) -> Basemap | None:
    """That of a provider's name or a URL template, or None for "none"."""
    name = DEFAULT if name is None else str(name).strip()
    if name.lower() == "none":
        return None
    if "://" in name:
        if not re.match(r"https?://", name) or not all(f"{{{axis}}}" in name.lower() for axis in "zxy"):
            raise InputError(f"The base map {name!r} is no template. Write it as https://host/{{z}}/{{x}}/{{y}}.png.")
        return Basemap(name.replace("{s}", "a"), "Tiles: " + html.escape(urlsplit(name).hostname or ""))
    providers = require("xyzservices", "web", "A base map").providers
    try:
        provider = providers.query_name(name + ".Mapnik" * (name.lower() == "openstreetmap"))
    except ValueError as error:
        raise InputError(
            f"Unknown base map {name!r}. Give 'none', a URL template, or a name that xyzservices knows, such as "
            f"{DEFAULT} or Esri.WorldImagery."
        ) from error
    if provider.requires_token():
        raise InputError(f"The base map {provider.name} needs a key. Give its URL template, with your key in it.")
    if "tile.openstreetmap.org" in provider.url:
        warn("OpenStreetMap's server refuses a page that is opened from a file. Put the page on a web server.")
    return Basemap(provider.build_url(), provider.html_attribution, provider.get("max_zoom", 19))
