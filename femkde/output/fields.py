"""`Fields`: what any kind of result shows to the writers."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import cycle
from typing import Any

import numpy as np
import shapely

from femkde.analysis.along import Along
from femkde.analysis.regions import checked_level
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.domains.network import NetworkDomain
from femkde.errors import InputError
from femkde.geometry.mesh import Mesh
from femkde.geometry.network_shapes import as_lines
from femkde.io.geotiff import Grid
from femkde.io.vectors import ColumnTypes, Feature
from femkde.output.extent import checked_extent
from femkde.output.scales import BANDS, CLUSTER_BANDS, FAINT_BAND, Scale

MAX_PANELS = 48
SCALES = ("auto", "linear", "log")
NodalFrames = tuple[Iterator[tuple[float, dict[str, Array]]], str]  # times with their fields, and a note on the units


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
    per_people: float = 1000

    def __post_init__(self) -> None:
        object.__setattr__(self, "extent", checked_extent(self.extent))
        if self.scale not in SCALES:
            raise InputError(f"scale must be one of {', '.join(SCALES)}, not {self.scale!r}.")
        if not (isinstance(self.per_people, numbers.Real) and 0 < float(self.per_people) < np.inf):
            raise InputError(f"per_people (--per-people) must be above 0, such as 1000, not {self.per_people!r}.")
        if self.log and self.scale == "linear":
            raise InputError("log (--log) and a linear scale (--scale) contradict each other. Leave one out.")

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
    faintly_outlined: dict[str, shapely.Geometry] = field(default_factory=dict)  # lesser findings, on a single panel

    @property
    def bands(self) -> list[tuple[str, shapely.Geometry, str]]:
        """The name, the lines and the colour of each region on a network. The longest is first, so it hides none."""
        faint = [(name, lines, FAINT_BAND) for name, lines in self.faintly_outlined.items()]
        colours = dict(zip(self.outlined, cycle(BANDS))) | CLUSTER_BANDS
        main = [(name, lines, colours[name]) for name, lines in self.outlined.items()]
        return faint + sorted(main, key=lambda band: -band[1].length)

    @property
    def flat(self) -> Map:
        """The same panel, with its field, its points and its shapes all on the map. A network's shapes are lines."""
        domain = self.surface.domain
        if isinstance(domain, NetworkDomain):
            outlined, greyed, faint = (
                {name: as_lines(domain.network, region) for name, region in regions.items()}
                for regions in (self.outlined, self.greyed, self.faintly_outlined)
            )
            return replace(self, surface=self.surface.flat, outlined=outlined, greyed=greyed, faintly_outlined=faint)
        points = None if self.points is None else domain.flattened(self.points)
        return replace(self, surface=self.surface.flat, points=points)


@dataclass(frozen=True)
class Subject:
    """A set of points that a picture must show: their intensity, and which nodes (n,) of its mesh lie next to them."""

    density: Surface
    occupied: Array

    @property
    def flat(self) -> Subject:
        """The same points on a flat map."""
        occupied = replace(self.density, values=self.occupied.astype(float))
        return Subject(self.density.flat, occupied.flat.values > 0)


@dataclass(frozen=True)
class Totals:
    """The `rates` (slots,) of each group, or of None, between the `edges` of the slots; and the frames and the gaps."""

    edges: Array
    rates: dict[str | None, Array]
    unit: str
    starts: Array  # (frames,)
    ends: Array
    labels: list[str]
    short_labels: list[str]  # of the frames' starts
    gaps: list[tuple[float, float]]

    @property
    def headroom(self) -> float:
        """The top of a chart over the greatest rate. It leaves room for a legend, if there is one."""
        return 1.35 if self.gaps or None not in self.rates else 1.08

    def ticks(self, most: int) -> dict[float, str]:
        """Return the starts of at most so many evenly spaced frames, with their labels."""
        stride = math.ceil(len(self.starts) / max(most, 1))
        stride = next((whole for whole in range(stride, 2 * stride) if len(self.starts) % whole == 0), stride)
        ticks: dict[float, str] = {}
        room = (self.edges[-1] - self.edges[0]) / max(most, 1) / 2
        for start, label in zip(self.starts[::stride].tolist(), self.short_labels[::stride], strict=True):
            if start >= max(ticks, default=-math.inf) + room:  # a few distinct times may be uneven
                ticks[start] = label
        return ticks


class Fields:
    """A result in the forms that files take. A writer suits a result if it has the method that the writer needs."""

    frame: Surface  # a density that tells which parts of the domain to show
    note = ""  # what a picture of several panels says of them all

    @property
    def totals(self) -> Totals | None:
        """The totals through time, if the panels are the frames of a series."""
        return None

    @property
    def has_ranges(self) -> bool:
        """Whether the panels are the ranges of animals, which may each need a view of their own."""
        return False

    @classmethod
    def bands_per_panel(cls, style: Style) -> int:
        """Return the number of bands that a raster has for each panel of a picture."""
        return 2 if style.standard_error else 1

    @property
    def subjects(self) -> list[Subject]:
        """The sets of points that decide the view: one for all the panels, or one for each."""
        raise NotImplementedError

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        """Return the panels of a picture, and their one scale."""
        raise NotImplementedError

    def nodal(self, style: Style) -> tuple[Mesh, dict[str, Array], str]:
        """Return a mesh, named fields on it, and a note on their units."""
        raise NotImplementedError

    def grids(self, style: Style) -> list[Grid]:
        """Return the bands of a raster."""
        raise NotImplementedError

    def features(self, style: Style) -> list[Feature]:
        """Return polygons in the user's coordinates, with their attributes."""
        raise NotImplementedError

    def feature_types(self, style: Style) -> ColumnTypes:
        """Return the type of each attribute of the `features`, so that a file with none of them still has columns."""
        return {}

    def zone_columns(self, polygons: Array, style: Style) -> dict[str, Array]:
        """Return columns (k,) for the polygons (k,) of the plane. A zone outside the domain is an empty polygon."""
        raise NotImplementedError

    @property
    def narrowest(self) -> float:
        """The width of the finest detail."""
        raise NotImplementedError

    def claims_of_lines(self, n_lines: int) -> Array:
        """Return the amounts (n_lines,) by which lines that lie on each other share what is there."""
        return np.ones(n_lines)

    def line_columns(self, along: Along, style: Style) -> dict[str, Array]:
        """Return columns for the rows along a network."""
        raise NotImplementedError

    def time_spans(self) -> dict[str, tuple[str, str]]:
        """Return the first and the last moment that each panel stands for, if the panels are dates."""
        return {}


def check_panels(count: int) -> None:
    """Refuse a figure with too many panels."""
    if count > MAX_PANELS:
        raise InputError(
            f"There are {count} groups or times, and a figure holds {MAX_PANELS}. Write a .html, or of an area "
            "a .tif. For a series give fewer groups or steps (--steps), as each group has a panel for each frame."
        )
