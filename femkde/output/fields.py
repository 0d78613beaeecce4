"""`Fields`: what any kind of result shows to the writers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from femkde.analysis.regions import checked_level
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.mesh import Mesh
from femkde.io.geotiff import Grid
from femkde.io.vectors import Feature
from femkde.model.fit import Fit
from femkde.output.extent import checked_extent
from femkde.output.scales import Scale

MAX_PANELS = 48
SCALES = ("auto", "linear", "log")


@dataclass(frozen=True)
class Style:
    """The user's options for outputs. Each format takes those that apply to it."""

    title: str | None = None
    cmap: Any = None
    log: bool = False
    points: bool = False
    regions: Sequence[float] = ()
    per: str | None = None
    cell_size: float | str | None = None
    standard_error: bool = False
    like: Any = None
    scale: str = "auto"
    basemap: str | None = None
    extent: Any = None  # once checked: a `Box`, "points", "domain" or None

    def __post_init__(self) -> None:
        object.__setattr__(self, "extent", checked_extent(self.extent))
        if self.scale not in SCALES:
            raise InputError(f"scale must be one of {', '.join(SCALES)}, not {self.scale!r}.")
        if self.log and self.scale == "linear":
            raise InputError("log (--log) and a linear scale (--scale) contradict each other. Leave one out.")

    @classmethod
    def of(cls, options: dict[str, Any]) -> Style:
        """From keywords, which are checked."""
        if unknown := [name for name in options if name not in cls.__annotations__]:
            raise InputError(f"There is no option {unknown[0]!r}. The options are {', '.join(cls.__annotations__)}.")
        return cls(**options)

    @property
    def scale_kind(self) -> str:
        """The kind of colour scale that `log` and `scale` ask for together."""
        return "log" if self.log else self.scale

    @property
    def levels(self) -> list[float]:
        """The levels of the regions."""
        return [checked_level(level) for level in np.ravel(self.regions).tolist()]


@dataclass(frozen=True)
class Map:
    """One panel: the field as it is shown, and the points (k, 2) and labelled shapes of the plane to draw on it."""

    surface: Surface
    title: str | None
    note: str
    points: Array | None = None
    outlined: dict[str, shapely.Geometry] = field(default_factory=dict)
    greyed: dict[str, shapely.Geometry] = field(default_factory=dict)


@dataclass(frozen=True)
class Subject:
    """A set of points that a picture must show: their intensity, and which nodes (n,) of its mesh lie next to them."""

    density: Surface
    occupied: Array


class Fields:
    """A result in the forms that files take. A writer suits a result if it has the method that the writer needs."""

    frame: Surface  # a density that tells which parts of the domain to show
    note = ""  # what a picture of several panels says of them all
    fit: Fit  # of all the points, on the mesh of `frame`; a result with no such fit has its own `subjects`

    @property
    def subjects(self) -> list[Subject]:
        """The sets of points that decide the view: one for all the panels, or one for each."""
        return [Subject(self.frame, self.fit.load.values > 0)]

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        """The panels of a picture, and their one scale."""
        raise NotImplementedError

    def nodal(self, style: Style) -> tuple[Mesh, dict[str, Array], str]:
        """A mesh, named fields on it, and a note on their units."""
        raise NotImplementedError

    def grids(self, style: Style) -> list[Grid]:
        """The bands of a raster."""
        raise NotImplementedError

    def features(self, style: Style) -> list[Feature]:
        """Polygons in the user's coordinates, with their attributes."""
        raise NotImplementedError


def check_panels(count: int) -> None:
    """Refuse a figure with too many panels."""
    if count > MAX_PANELS:
        raise InputError(f"There are {count} groups or times, and a figure holds {MAX_PANELS}. Write a .tif or .html.")
