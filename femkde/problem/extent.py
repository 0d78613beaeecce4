"""How far the points reach, as they are written and round the globe."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.crs import fits_degrees
from femkde.tables.source import Rows

CLEARLY_SHORTER = 1.0  # degrees by which the way across the 180th meridian must be shorter to be taken


class Box(NamedTuple):
    """The corners (2,) of a box."""

    low: Array
    high: Array

    @property
    def fits_degrees(self) -> bool:
        """Whether the corners could be longitudes and latitudes."""
        return fits_degrees([*self.low, *self.high])


@dataclass(frozen=True)
class Extent:
    """The least and the greatest (3,) of x, of y, and of x read as a longitude from 0 to 360."""

    least: Array
    greatest: Array

    @classmethod
    def of(cls, rows: Rows) -> Extent:
        x, y = rows.xy.T
        columns = x, y, x % 360
        least = [column.min(initial=np.inf) for column in columns]
        greatest = [column.max(initial=-np.inf) for column in columns]
        return cls(np.array(least), np.array(greatest))

    def __add__(self, other: Extent) -> Extent:
        return Extent(np.minimum(self.least, other.least), np.maximum(self.greatest, other.greatest))

    @property
    def as_written(self) -> Box:
        """The box of the coordinates as they are."""
        return Box(self.least[:2], self.greatest[:2])

    @property
    def on_the_globe(self) -> Box:
        """The box of longitudes and latitudes, which runs on past 180 if that way round is shorter."""
        _, south, west = self.least
        _, north, east = self.greatest
        written = self.as_written
        if east - west < written.high[0] - written.low[0] - CLEARLY_SHORTER:
            return Box(np.array([west, south]), np.array([east, north]))
        return written
