"""A raster in the role of pilot or friction: reading its part under a domain, checking it, and describing it."""

from __future__ import annotations

import re
import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, warn
from femkde.geometry.friction import FrictionCells
from femkde.geometry.interior import Interior
from femkde.geometry.pieces import GridView
from femkde.geometry.tiles import centres_of, rim_of
from femkde.io.raster_parts import RasterPart, read_part
from femkde.io.rasters import Header, codes_in_words

RAGGED_EDGE = 0.01  # of the domain: less without data is only the ragged edge of a raster
ROUND_OFF = 1e-9  # of the domain: less without data is none
UNEVEN = 1.05  # the ratio of cells' areas from which counts taken for a density would tilt the map visibly
PER_AREA = re.compile(r"(per|/)\s*(sq\w*\.?\s*)?(k?m|kilomet|ha|hect|mi|acre)|k?m\W?-2", re.IGNORECASE)
NO_DATA_MEANS = {
    "pilot": "The pilot is taken to be 0 there",
    "friction": "The friction there is that of the nearest cell with data",
}
VALUES_MUST_BE = {
    "pilot": "It must be finite and at least 0 in all of the domain, its boundary included.",
    "population": "A count of people cannot be negative.",
    "friction": (
        "It must be finite and above 0, with 1 for easy ground. Give what cannot be crossed as exclude (--exclude) or "
        "barriers (--barriers)."
    ),
}

_LOCK = threading.Lock()  # groups share a raster, and the first to need it reads it for all


@dataclass(eq=False)
class Reading:
    """A raster's `part` under a domain, checked and ready for its role.

    `cover` is the share of the domain with data, and `area_ratio` is that of the largest cell under it to the smallest.
    """

    part: RasterPart
    cover: float
    area_ratio: float = 1.0
    friction: FrictionCells | None = None
    warned: bool = False

    @property
    def codes(self) -> list[float]:
        """The stored values that were taken for no data, unless they all lie outside the domain."""
        return self.part.codes if self.cover < 1 - ROUND_OFF else []


@dataclass(frozen=True, eq=False)
class Raster:
    """A raster in the `role` of pilot or friction, which may hold `counts` per cell. It is read when first needed."""

    header: Header
    role: str
    counts: bool = False
    _readings: dict[Interior, Reading] = field(default_factory=dict, init=False, repr=False)

    def under(self, domain: PlanarDomain, quiet: bool = False) -> Reading:
        """Return the part under the domain. It is read once, and unless `quiet` its warnings are given once."""
        with _LOCK:
            if domain.interior not in self._readings:
                self._readings.clear()
                self._readings[domain.interior] = _read(self, domain)
            reading = self._readings[domain.interior]
            if not quiet and not reading.warned:
                _warn_of(self, reading)
                reading.warned = True
        return reading

    def describe(self, domain: PlanarDomain) -> dict[str, Any]:
        """Return the facts for a summary, with notes of what was assumed in reading the part under the domain."""
        reading = self.under(domain, quiet=True)
        facts = self.header.describe(self.role, self._meaning)
        facts["cover"] = round(reading.cover, 6)
        notes = facts["notes"]
        if domain.crs is None and self.header.cells.crs is not None:
            notes.append("its coordinates are taken as they are, as the domain names no system")
        if reading.codes:
            notes.append(f"{codes_in_words(reading.codes)} taken for no data")
        if _may_be_counts(self, reading):
            notes.append(f"taken for a density, though its cells' areas differ {_by_ratio(reading.area_ratio)}")
        return facts

    @property
    def _meaning(self) -> str:
        if self.role == "friction":
            return "a factor on distance"
        return "counts per cell" if self.counts else "a density"


def _read(raster: Raster, domain: PlanarDomain) -> Reading:
    """Read the part under the domain, check it, and turn counts into a density."""
    view = GridView(raster.header.cells.with_default_crs(domain.crs), domain.projection, domain.crs)
    part = read_part(raster.header, view, domain.interior)
    drop_impossible_values(raster.header, raster.role, part, domain)
    cover = part.cover()
    if not cover:
        raise no_data_in_domain(raster.header)
    if raster.role == "friction":
        return Reading(part, cover, friction=FrictionCells(view, part.tiles))
    areas = part.cell_areas()
    if areas is None:
        return Reading(part, cover)
    if raster.counts:
        for (column, row), values in part.tiles:
            values /= areas.of(row + np.arange(values.shape[0]), column + np.arange(values.shape[1]))
    centres = np.floor(part.footprint.pieces.grid.mean(axis=1)) + 0.5
    under_domain = areas.at(centres)
    return Reading(part, cover, area_ratio=float(under_domain.max() / under_domain.min()))


def no_data_in_domain(header: Header) -> InputError:
    """Make the error for a raster that misses the domain, or has no data there."""
    if header.cells.crs is None:
        cure = (
            "It names no coordinate system, so it was taken to be in the domain's. If it is in degrees, say so: "
            "gdal_translate -a_srs EPSG:4326 INPUT out.tif"
        )
    else:
        cure = "Check its coordinate system and the domain's, and that its cells there are not all no-data."
    return InputError(f"{header.name} has no data in the domain. {cure}")


def drop_impossible_values(header: Header, role: str, part: RasterPart, domain: PlanarDomain) -> None:
    """Refuse values in the domain that the role cannot take, and turn those outside it into no data."""

    def is_impossible(values: Array) -> Array:
        return values <= 0 if role == "friction" else values < 0

    def check(xy: Array, values: Array) -> None:
        suspect = np.flatnonzero(is_impossible(values))
        inside = suspect[domain.interior.covers(xy[suspect])]
        if len(inside):
            value = values[inside[0]]
            place = domain.projection.from_plane(xy[inside[:1]])[0]
            raise InputError(
                f"The {role} is {value:g} at {place} in {header.name}. {VALUES_MUST_BE[role]} "
                "If that value stands for no data, declare it: gdal_translate -a_nodata VALUE INPUT out.tif"
            )

    # A patch of such cells either has some of its rim in the domain, or is so large that it holds a probe.
    probes = domain.interior.probes()
    check(probes, part.at(probes))
    for corner, values in part.tiles:
        impossible = is_impossible(values)
        if impossible.any():
            rim = rim_of(impossible)
            check(part.view.to_plane(corner + centres_of(rim)), values[rim])
            values[impossible] = np.nan


def _may_be_counts(raster: Raster, reading: Reading) -> bool:
    """Return whether a pilot is taken for a density on no evidence, where counts would give another map."""
    return not raster.counts and reading.area_ratio > UNEVEN and not PER_AREA.search(raster.header.unit)


def _by_ratio(ratio: float) -> str:
    """Return a ratio above 1 in words, such as 'by 12%' or '3.1-fold'."""
    return f"by {ratio - 1:.0%}" if ratio < 2 else f"{ratio:,.1f}-fold"


def _warn_of(raster: Raster, reading: Reading) -> None:
    """Warn of what was assumed in reading the raster."""
    name = raster.header.name
    uncovered = 1 - reading.cover
    if reading.codes:
        raster.header.warn_of_codes(reading.codes)
    if uncovered > RAGGED_EDGE:
        share = f"{uncovered:.0%}" if uncovered < 1 - RAGGED_EDGE else f"over {1 - RAGGED_EDGE:.0%}"
        warn(f"{name} has no data in {share} of the domain. {NO_DATA_MEANS[raster.role]}.")
    if _may_be_counts(raster, reading):
        warn(
            f"{name} is taken for a density, and the true areas of its cells differ {_by_ratio(reading.area_ratio)} "
            "over the domain. If it holds counts per cell, as most population grids do, give pilot_counts "
            "(--pilot-counts)."
        )
