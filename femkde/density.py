"""`Density`: nodal values on a mesh, and the questions that they answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from femkde.analysis import regions
from femkde.analysis.euler import draw_euler
from femkde.analysis.overlap import overlap
from femkde.analysis.probability import probabilities
from femkde.analysis.sampling import check_count, draw_linear, inside_outline
from femkde.analysis.surface import Surface
from femkde.base.aliases import PathLike
from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.errors import InputError
from femkde.geometry.crs import describe_bandwidth, parse_area
from femkde.io.files import existing, reading
from femkde.io.geotiff import Grid
from femkde.io.inputs import as_positions
from femkde.model import saved
from femkde.model.cautions import warn_if_coarse
from femkde.model.fit import Fit
from femkde.model.options import parse_kernel
from femkde.output import writers
from femkde.output.densities import DensityFields, Estimate
from femkde.output.fields import Style
from femkde.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Density:
    """A probability density on a domain, linear on each triangle of a mesh. `estimate` and `read` make one.

    Coordinates go in and come out as the domain's. With longitude and latitude, lengths are metres.

    >>> density = femkde.estimate([(0, 0)], femkde.Domain.rectangle(-9, -9, 9, 9), bandwidth=1)
    >>> round(density.probability(shapely.box(0, 0, 9, 9)), 2), round(density.area(0.95))
    (0.25, 19)
    """

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.domain = estimate, estimate.surface.domain
        self._surface, self._fit, self._record, self._mesh = (
            estimate.surface,
            estimate.fit,
            estimate.record,
            estimate.fit.mesh,
        )

    @classmethod
    def of(cls, problem: Problem, fit: Fit) -> Density:
        """The density that a fit gives."""
        with step("running the flow"):
            surface = Surface(problem.domain, fit.mesh, fit.run())
        return cls(Estimate(surface, fit, problem.record, (problem.source, problem.placement)))

    def __reduce__(self) -> tuple[type[Density], tuple[Estimate]]:
        return Density, (replace(self.estimate, points=None),)  # like a saved file, a pickle leaves the points behind

    def __repr__(self) -> str:
        width = describe_bandwidth(self.bandwidth, self.domain.metres)
        return f"<Density of {self.n_points:,} points: {self.method}, {width}, {len(self.values):,} nodes>"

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
        hx, hy = self._fit.kernel.widths.tolist()
        return hx, hy

    @property
    def bandwidth_matrix(self) -> Array:
        """(2, 2) covariance of that kernel. Its diagonal holds the squares of `bandwidth`."""
        return self._fit.kernel.h**2 * self._fit.metric.covariance

    @property
    def local_bandwidth(self) -> Array:
        """(n,) sqrt(hx hy) of the kernel at each node."""
        return self._mesh.as_given(self._fit.local_bandwidth)

    @property
    def method(self) -> str:
        """'heat' or 'diffusion'."""
        return "heat" if self._fit.flows[0].pilot is None else "diffusion"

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
            "selection": self._record.selection,
            "read": self._record.reading(self.domain),
            "method": self.method,
            "bandwidth": list(self.bandwidth),
            "bandwidth_matrix": self.bandwidth_matrix.tolist(),
            "bandwidth_rule": self._fit.rule,
            "blend": self._fit.blend,
            "nodes": len(self.values),
            "mass": float(self._surface.masses.sum()),
        } | ({} if self._record.effective_fixes is None else {"effective_fixes": self._record.effective_fixes})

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
        """The sampling noise of `pdf`, without its bias. For the default it covers that of the pilot and the trend."""
        return replace(self._surface, values=self.estimate.noise).at(as_positions(xy, self.domain.crs), 0.0)

    def probability(self, polygon: Any) -> Any:
        """The mass in a polygon, as a float; or in each of a list, GeoSeries or GeoDataFrame, as an array."""
        polygons, single = self.domain.polygons_in_plane(polygon)
        found = probabilities(self._surface, polygons)
        return float(found[0]) if single else found

    def region(self, level: float = 0.95) -> shapely.Geometry:
        """The smallest region that holds that share of the mass."""
        return regions.in_domain(self._surface, self.estimate.region(regions.checked_level(level)))

    def area(self, level: float = 0.95, per: str | None = None) -> float:
        """The area of `region(level)`: in km² or the unit `per`, or in square units if the coordinates have none."""
        return self.estimate.region(regions.checked_level(level)).area / parse_area(per, self.domain.metres)[0]

    def overlap(self, other: Density) -> float:
        """The integral of sqrt(f g): 0 if the two share no ground, and 1 if they are the same."""
        if not isinstance(other, Density):
            raise InputError(f"overlap compares two densities, and this is a {type(other).__name__}. Give a Density.")
        return float(overlap([self._surface, other._surface])[0, 1])

    def sample(self, n: int, rng: Any = None, method: str = "exact") -> Array:
        """(n, 2) random points: "exact", or by the paper's "euler" steps. `rng` is a seed or a NumPy Generator."""
        check_count(n)
        mesh, rng = self._mesh, np.random.default_rng(rng)
        if method == "exact":
            draw = partial(draw_linear, mesh.nodes, mesh.triangles, mesh.areas, self._surface.values, rng=rng)
        elif method == "euler":
            if not self._fit.flowed:
                raise InputError("A frame of a series with an automatic bandwidth has no Euler steps. Use 'exact'.")
            draw = partial(draw_euler, self._fit, rng=rng)
        else:
            raise InputError(f"method must be 'exact' or 'euler', not {method!r}.")
        return inside_outline(self._surface, n, draw)

    def at(self, bandwidth: Any) -> Density:
        """The same flows at another bandwidth, on the same mesh and with the same pilot. A pair keeps any tilt."""
        fit = self._fit.at(parse_kernel(bandwidth, self.domain.metres, self._fit.metric.correlation))
        if fit.kernel.h < 0.995 * self._fit.kernel.h:
            warn_if_coarse(
                fit.mesh, fit.load.values, replace(fit.kernel, h=fit.kernel.h / fit.friction), self.domain.metres
            )
        return Density(replace(self.estimate, surface=replace(self._surface, values=fit.run()), fit=fit))

    def to_grid(self, cell_size: float | str | None = None, per: str | None = None, like: Any = None) -> Grid:
        """The intensity on a raster, as the GeoTIFF holds it. `like` is another raster's path, a grid, or "domain"."""
        return self.fields.grids(Style(cell_size=cell_size, per=per, like=like))[0]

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
        scale: str = "auto",
        extent: Sequence[float] | str | None = None,
    ) -> Axes:
        """Map the intensity, with the `points` and the `regions` at those levels if asked. Returns the axes."""
        from femkde.output.maps import plot

        return plot(self.fields, Style(title, cmap, log, points, regions, per, scale=scale, extent=extent), ax)[0]

    def explore(self, **options: Any) -> Any:
        """The web map, which a notebook shows in place. It takes the options of `plot`, and `basemap`."""
        return writers.explore(self.fields, Style.of(options))

    def write(self, path: PathLike, **options: Any) -> None:
        """Write the format that the suffix names, whole or not at all.

        The options are those of `plot`; `cell_size` and `like` for a raster; `basemap` for a web page; and
        `standard_error=True` to add that field.
        """
        writers.write(path, self.fields, Style.of(options))

    @cached_property
    def fields(self) -> DensityFields:
        """The density as the writers see it."""
        return DensityFields(self.estimate)


def read(path: PathLike) -> Density:
    """Reopen a density that was written as `.npz`. It lacks only the raw points.

    >>> femkde.estimate([(0, 0), (1, 1)], bandwidth=0.5).write("saved.npz")
    >>> femkde.read("saved.npz").n_points
    2
    """
    path = existing(path)
    with reading(path, "a saved density"):
        domain, fit, values, record = saved.load(path)
    return Density(Estimate(Surface(domain, fit.mesh, values), fit, record, None))
