"""`Density`: nodal values on a mesh, and the questions that they answer."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from femkde import export
from femkde.analysis import history, regions, uncertainty
from femkde.analysis.euler import draw_euler
from femkde.analysis.probability import probabilities
from femkde.analysis.sampling import draw_linear, inside_outline
from femkde.arrays import Array
from femkde.bandwidth.cautions import warn_if_coarse
from femkde.bandwidth.kernel import Kernel
from femkde.bandwidth.options import parse_widths
from femkde.domain import Domain
from femkde.errors import InputError
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import Load
from femkde.fem.smoothing import Smoothing
from femkde.geometry.crs import format_length
from femkde.geometry.grid import Grid
from femkde.geometry.mesh import Mesh
from femkde.geometry.surface import Surface
from femkde.io import saved
from femkde.io.files import PathLike, existing, reading
from femkde.points.inputs import as_positions
from femkde.points.placement import Placement
from femkde.points.source import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Record:
    """What went into a density."""

    n_points: int
    n_outside: int
    total_weight: float
    quantity: str  # what the weights count
    rule: str  # how the bandwidth was chosen
    coordinates: str  # what was assumed of them


class Density:
    """A probability density on a domain, linear on each triangle of a mesh. `estimate` and `read` make one.

    Coordinates go in and come out as the domain's. With longitude and latitude, lengths are metres.
    """

    def __init__(
        self,
        domain: Domain,
        mesh: Mesh,
        values: Array,
        load: Load,
        smoothing: Smoothing,
        record: Record,
        origin: tuple[Source, Placement] | None,
    ) -> None:
        self.domain = domain
        self._surface = Surface(domain, mesh, values)
        self._mesh, self._load, self._smoothing, self._record, self._origin = mesh, load, smoothing, record, origin

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_origin": None}  # like a saved file, a pickle leaves the raw points behind

    def __repr__(self) -> str:
        return f"<Density of {self.n_points:,} points: {self.method}, {self._width}, {len(self.values):,} nodes>"

    @cached_property
    def nodes(self) -> Array:
        """(n, 2) nodes of the mesh. Longitudes run on past 180 where the domain does."""
        return self.domain.projection.from_plane(self._mesh.as_given(self._mesh.nodes), continuous=True)

    @cached_property
    def triangles(self) -> Array:
        """(m, 3) nodes of each triangle, counter-clockwise."""
        return self._mesh.given_triangles.copy()  # the mesh may be shared with other densities

    @property
    def values(self) -> Array:
        """(n,) density at the nodes."""
        return self._mesh.as_given(self._surface.values)

    @property
    def bandwidth(self) -> tuple[float, float]:
        """(hx, hy), the kernel's standard deviations; for diffusion, their geometric mean over the points."""
        return self._smoothing.bandwidth

    @property
    def local_bandwidth(self) -> Array:
        """(n,) sqrt(hx hy) of the kernel at each node."""
        return self._mesh.as_given(self._local)

    @property
    def _local(self) -> Array:
        return np.sqrt(np.full(len(self._mesh.nodes), self._smoothing.time) * self._smoothing.speed)

    @property
    def method(self) -> str:
        """'heat' or 'diffusion'."""
        return "heat" if self._smoothing.pilot is None else "diffusion"

    @property
    def n_points(self) -> int:
        """The number of points used, snapped ones included."""
        return self._record.n_points

    @property
    def n_outside(self) -> int:
        """The number of points that were outside the domain, whether dropped or snapped."""
        return self._record.n_outside

    @property
    def total_weight(self) -> float:
        """The sum of the weights of the points used, or their number."""
        return self._record.total_weight

    def summary(self) -> dict[str, Any]:
        """The facts of the estimate as plain values, as `femkde estimate --json` prints them."""
        return {
            "points": self.n_points,
            "outside": self.n_outside,
            "total_weight": self.total_weight,
            "coordinates": self._record.coordinates,
            "method": self.method,
            "bandwidth": list(self.bandwidth),
            "bandwidth_rule": self._record.rule,
            "nodes": len(self.values),
            "mass": float(self._surface.masses.sum()),
        }

    def pdf(self, xy: Any) -> Array:
        """The density at points (..., 2), or at those of a frame. It is 0 outside the domain."""
        return self._surface.at(as_positions(xy, self.domain.crs), 0.0)

    def logpdf(self, xy: Any) -> Array:
        """The logarithm of `pdf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(xy))

    def intensity(self, xy: Any) -> Array:
        """Points, or weight, per unit of area: `pdf` times `total_weight`."""
        return self.pdf(xy) * self.total_weight

    def standard_error(self, xy: Any) -> Array:
        """The sampling noise of `pdf` for this kernel and pilot. It covers neither their choice nor the bias."""
        return replace(self._surface, values=self._noise).at(as_positions(xy, self.domain.crs), 0.0)

    def probability(self, polygon: Any) -> Any:
        """The mass in a polygon, as a float; or in each of a list, GeoSeries or GeoDataFrame, as an array."""
        polygons, single = self.domain.polygons_in_plane(polygon)
        found = probabilities(self._surface, polygons)
        return float(found[0]) if single else found

    def region(self, level: float = 0.95) -> shapely.Geometry:
        """The smallest region that holds that share of the mass."""
        return regions.in_domain(self._surface, regions.smallest_region(self._surface, regions.checked_level(level)))

    def sample(self, n: int, rng: Any = None, method: str = "exact") -> Array:
        """(n, 2) random points: "exact", or by the paper's "euler" steps. `rng` is a seed or a NumPy Generator."""
        check_count(n)
        mesh, rng = self._mesh, np.random.default_rng(rng)
        if method == "exact":
            draw = partial(draw_linear, mesh.nodes, mesh.triangles, mesh.areas, self._surface.values, rng=rng)
        elif method == "euler":
            draw = partial(draw_euler, mesh, self._load.values, self._smoothing, rng=rng)
        else:
            raise InputError(f"method must be 'exact' or 'euler', not {method!r}.")
        return inside_outline(self._surface, n, draw)

    def at(self, bandwidth: Any) -> Density:
        """The same flow at another bandwidth, on the same mesh and with the same pilot."""
        kernel = Kernel.of(*parse_widths(bandwidth, self.domain.metres))
        smoothing, load = replace(self._smoothing, time=kernel.h**2, ratio=kernel.ratio), self._load
        if smoothing.time < 0.99 * self._smoothing.time:
            warn_if_coarse(self._mesh, load.values, smoothing, self.domain.metres)
        values = smoothing.density(plane_space(self._mesh, kernel.ratio), load.values)
        return Density(
            self.domain, self._mesh, values, load, smoothing, replace(self._record, rule="given"), self._origin
        )

    def to_grid(self, cell_size: float | str | None = None, per: str | None = None) -> Grid:
        """The intensity on a north-up raster, as the GeoTIFF holds it."""
        return export.grids([self._layer()], export.Style(cell_size=cell_size, per=per))[0]

    def plot(
        self,
        ax: Axes | None = None,
        *,
        title: str | None = None,
        cmap: Any = None,
        log: bool = False,
        points: bool = False,
        regions: Sequence[float] = (),
        per: str | None = None,
    ) -> Axes:
        """Map the intensity, with the `points` and the `regions` at those levels if asked. Returns the axes."""
        return export.plot([self._layer()], export.Style(title, cmap, log, points, regions, per), ax)[0]

    def write(self, path: PathLike, **options: Any) -> None:
        """Write the format that the suffix names, whole or not at all.

        The options are those of `plot`, `cell_size` for a raster, and `standard_error=True` to add that field.
        """
        export.write(path, [self._layer()], export.Style(**options))

    @property
    def _width(self) -> str:
        return describe_bandwidth(self.bandwidth, self.domain.metres)

    @cached_property
    def _noise(self) -> Array:
        return uncertainty.standard_error(self._mesh, self._load, self._smoothing)

    def _layer(self, name: str | None = None) -> export.Layer:
        note = f"{self.n_points:,} points, {'adaptive ' * (self.method == 'diffusion')}{self._width}"
        return export.Layer(
            name=name,
            surface=self._surface,
            n_points=self.n_points,
            total=self.total_weight,
            quantity=self._record.quantity,
            note=note,
            bandwidth=min(self.bandwidth),
            local_bandwidth=self._local,
            origin=self._origin,
            noise=lambda: self._noise,
            frames=lambda: history.frames(self._mesh, self._load.values, self._smoothing),
            save=self._save,
        )

    def _save(self, path: Any) -> None:
        smoothing = self._smoothing
        fields = {"density": self._surface.values, "load": self._load.values, "load_variance": self._load.variance}
        if smoothing.pilot is not None and smoothing.conductivity is not None:
            fields |= {"pilot": smoothing.pilot, "conductivity": smoothing.conductivity}
        facts = {"time": smoothing.time, "ratio": smoothing.ratio, "record": asdict(self._record)}
        saved.save(path, self.domain, self._mesh, fields, facts)


def read(path: PathLike) -> Density:
    """Reopen a density that was written as `.npz`. It lacks only the raw points."""
    path = existing(path)
    with reading(path, "a saved density"):
        domain, mesh, fields, facts = saved.load(path, Domain)
        smoothing = Smoothing(facts["time"], facts["ratio"], fields.get("pilot"), fields.get("conductivity"))
        load = Load(fields["load"], fields["load_variance"])
        return Density(domain, mesh, fields["density"], load, smoothing, Record(**facts["record"]), None)


def describe_bandwidth(bandwidth: Sequence[float], metres: float | None) -> str:
    """'bandwidth 12 km', or with both widths if they differ."""
    return "bandwidth " + " by ".join(dict.fromkeys(format_length(h, metres) for h in bandwidth))


def check_count(n: Any) -> None:
    """Refuse what is not a number of points to draw."""
    if not isinstance(n, numbers.Integral) or int(n) < 0:
        raise InputError(f"The number of points to draw must be a whole number of at least 0, not {n!r}.")
