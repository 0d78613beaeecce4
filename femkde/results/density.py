"""`Density`: nodal values on a mesh, and the questions that they answer."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from femkde.analysis import regions
from femkde.analysis.estimate import Estimate
from femkde.analysis.euler import draw_euler
from femkde.analysis.overlap import overlap
from femkde.analysis.probability import probabilities
from femkde.analysis.sampling import check_count, draw_exact, inside_outline
from femkde.base.aliases import Bandwidth, Extent, Length, PathLike, PointsLike, ShapesLike
from femkde.base.arrays import Array, Seed
from femkde.errors import InputError
from femkde.geometry.crs import describe_bandwidth
from femkde.io.files import existing, reading
from femkde.io.geotiff import Grid
from femkde.model.cautions import warn_if_coarse
from femkde.model.settings import parse_kernel
from femkde.output.densities import DensityFields
from femkde.output.fields import Style
from femkde.problem.curved import refuse_unless_round
from femkde.problem.lengths import is_rule, parse_widths
from femkde.results.base import Result
from femkde.saved import archive

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

NARROWER = 0.995  # of the bandwidth: `at` may ask for one that is only rounded, which needs no finer mesh


class Density(Result):
    """A probability density on a domain, linear on each cell of a mesh. `estimate` and `read` make one.

    Coordinates go in and come out as the domain's. With longitude and latitude, lengths are metres. On a network,
    the cells are segments, regions are lines, and every area is a length.

    >>> density = femkde.estimate([(0, 0)], femkde.Domain.rectangle(-9, -9, 9, 9), bandwidth=1)
    >>> round(density.probability(shapely.box(0, 0, 9, 9)), 2), round(density.area(0.95))
    (0.25, 19)
    """

    _kind = DensityFields

    def __init__(self, estimate: Estimate) -> None:
        super().__init__(estimate.surface.domain)
        self._estimate = estimate
        self._surface = estimate.surface
        self._fit = estimate.fit
        self._record = estimate.record
        self._mesh = estimate.fit.mesh

    def _make_fields(self) -> DensityFields:
        return DensityFields(self._estimate)

    def __reduce__(self) -> tuple[type[Density], tuple[Estimate]]:
        """Leave the raw points out of a pickle, as a saved file does."""
        return Density, (replace(self._estimate, points=None),)

    def __repr__(self) -> str:
        width = describe_bandwidth(self.bandwidth, self._domain.metres)
        return f"<Density of {self.n_points:,} points: {self.method}, {width}, {len(self.values):,} nodes>"

    @cached_property
    def nodes(self) -> Array:
        """The nodes (n, 2) of the mesh, or (n, 3) of a surface. Longitudes run on past 180 where a flat map's do."""
        return self._domain.users_nodes(self._mesh)

    @cached_property
    def triangles(self) -> Array:
        """The nodes (m, 3) of each triangle, counter-clockwise."""
        if self._mesh.dimension != 2:
            raise InputError("A density on a network has no triangles. Its segments are in cells.")
        return self.cells

    @cached_property
    def cells(self) -> Array:
        """The nodes (m, 3) of each triangle, or on a network the nodes (m, 2) of each straight segment."""
        return self._mesh.given_cells.copy()  # the mesh may be shared with other densities

    @property
    def values(self) -> Array:
        """The density (n,) at the nodes."""
        return self._mesh.as_given(self._surface.values)

    @property
    def bandwidth(self) -> tuple[float, float]:
        """The kernel's standard deviations (hx, hy). For diffusion they are the geometric mean over the points."""
        hx, hy = self._fit.kernel.widths.tolist()
        return hx, hy

    @property
    def bandwidth_matrix(self) -> Array:
        """The covariance (2, 2) of a typical point's kernel. Its diagonal holds the squares of `bandwidth`."""
        return self._fit.kernel.h**2 * self._fit.metric.covariance

    @property
    def local_bandwidth(self) -> Array:
        """The width (n,) of the kernel at each node, as sqrt(hx hy)."""
        return self._mesh.as_given(self._fit.local_bandwidth)

    @property
    def method(self) -> str:
        """The estimator: "heat", "diffusion" as for the default's blend, or "corrections" on a curved domain."""
        return self._fit.method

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
        """Return the facts of the estimate as plain values, as `femkde estimate --json` prints them."""
        facts = {
            "points": self.n_points,
            "outside": self.n_outside,
            "total_weight": self.total_weight,
            "coordinates": self._record.coordinates,
            "selection": self._record.selection,
            "read": self._record.reading(self._domain),
            "method": self.method,
            "bandwidth": list(self.bandwidth),
            "bandwidth_matrix": self.bandwidth_matrix.tolist(),
            "bandwidth_rule": self._fit.rule,
            "blend": self._fit.blend,
            "nodes": len(self.values),
            "mass": float(self._surface.masses.sum()),
        }
        record = self._record
        only_for_some = {
            "effective_fixes": record.effective_fixes,
            "track": record.track,
            "combined": record.combined,
            "warnings": record.warnings,
        }
        return facts | {key: deepcopy(value) for key, value in only_for_some.items() if value is not None}

    def pdf(self, xy: PointsLike) -> Array:
        """Return the density at points (..., 2), or at those of a frame. It is 0 outside the domain."""
        return self._surface.at(self._positions(xy), 0.0)

    def logpdf(self, xy: PointsLike) -> Array:
        """Return the logarithm of `pdf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(xy))

    def intensity(self, xy: PointsLike) -> Array:
        """Return the points, or their weight, per unit of area. That is `pdf` times `total_weight`."""
        return self.pdf(xy) * self.total_weight

    def standard_error(self, xy: PointsLike) -> Array:
        """Return the sampling noise of `pdf`, without its bias. The default's covers its pilot and its trend."""
        return self._estimate.standard_error.at(self._positions(xy), 0.0)

    def probability(self, polygon: ShapesLike) -> float | Array:
        """Return the mass in a polygon, as a float; or in each of a list, GeoSeries or GeoDataFrame, as an array."""
        polygons, is_single = self._domain.polygons_in_plane(polygon)
        masses = probabilities(self._surface, polygons)
        return float(masses[0]) if is_single else masses

    def region(self, level: float = 0.95) -> shapely.Geometry:
        """Return the smallest region that holds that share of the mass."""
        return regions.in_domain(self._surface, self._estimate.region(regions.checked_level(level)))

    def area(self, level: float = 0.95, per: str | None = None) -> float:
        """Return the area of `region(level)`: in km² or the unit `per`, or in square units if there is no system."""
        region = self._estimate.region(regions.checked_level(level))
        unit_area, _ = self._domain.unit(per)
        return region.area / unit_area

    def area_interval(
        self, level: float = 0.95, confidence: float = 0.95, per: str | None = None
    ) -> tuple[float, float]:
        """Return a confidence interval (low, high) for the true area of the region, in the unit of `area`.

        It allows for the smoothing, which enlarges a region, so `area` usually lies above its middle. It is
        stretched to include `area` if need be.
        """
        if not (isinstance(confidence, numbers.Real) and 0 < confidence < 1):
            raise InputError(f"The confidence must be between 0 and 1, such as 0.95 for 95%, not {confidence!r}.")
        unit_area, _ = self._domain.unit(per)
        low, high = self._estimate.area_interval(regions.checked_level(level), float(confidence))
        return low / unit_area, high / unit_area

    def overlap(self, other: Density) -> float:
        """Return the integral of sqrt(f g): 0 if the two share no ground, and 1 if they are the same."""
        if not isinstance(other, Density):
            raise InputError(f"overlap compares two densities, and this is a {type(other).__name__}. Give a Density.")
        return float(overlap([self._surface, other._surface])[0, 1])

    def sample(self, n: int, rng: Seed = None, method: str = "exact") -> Array:
        """Draw points (n, 2): "exact" ones, or by the paper's "euler" steps. `rng` is a seed or a NumPy Generator."""
        check_count(n)
        domain, rng = self._domain, np.random.default_rng(rng)
        if method == "exact":
            draw = partial(draw_exact, self._surface, rng=rng)
        elif method == "euler":
            if not domain.is_flat:
                raise InputError(f"Euler steps need {domain.lacking}, and this is on {domain.kind_name}. Use 'exact'.")
            if not self._fit.flowed:
                kind = "A frame of a series with an automatic bandwidth"
                if self._record.combined is not None:
                    kind = "A density of combined groups"
                raise InputError(f"{kind} has no Euler steps. Use 'exact'.")
            draw = partial(draw_euler, self._fit, rng=rng)
        else:
            raise InputError(f"method must be 'exact' or 'euler', not {method!r}.")
        return inside_outline(self._surface, n, draw)

    def at(self, bandwidth: Bandwidth) -> Density:
        """Return the same flows at another bandwidth, with the same mesh and pilot. A pair keeps any tilt."""
        if is_rule(bandwidth):
            raise InputError(f"at takes a length, not the rule {bandwidth!r}. To choose by a rule, estimate again.")
        metres = self._domain.metres
        refuse_unless_round(self._domain, parse_widths(bandwidth, metres))
        fit = self._fit.with_kernel(parse_kernel(bandwidth, metres, self._fit.metric.correlation))
        if fit.kernel.h < NARROWER * self._fit.kernel.h:
            warn_if_coarse(fit.mesh, fit.load.values, fit.kernel_on_mesh, metres)
        surface = replace(self._surface, values=fit.run())
        return Density(replace(self._estimate, surface=surface, fit=fit))

    def to_grid(
        self, cell_size: Length | None = None, per: str | None = None, like: PathLike | Grid | None = None
    ) -> Grid:
        """Return the intensity on a raster, as the GeoTIFF holds it. `like` is a raster's path, a grid, or "domain"."""
        (grid,) = self._fields.grids(Style(cell_size=cell_size, per=per, like=like))
        return grid

    def plot(  # type: ignore[override]
        self,
        ax: Axes | None = None,
        *,
        title: str | None = None,
        cmap: str | Colormap | None = None,
        log: bool = False,
        points: bool = False,
        regions: Sequence[float] = (),
        per: str | None = None,
        scale: str = "auto",
        extent: Extent | None = None,
    ) -> Axes:
        """Map the intensity, with the `points` and the `regions` at those levels if asked. Return the axes."""
        (axes,) = super().plot(
            ax, title=title, cmap=cmap, log=log, points=points, regions=regions, per=per, scale=scale, extent=extent
        )
        return axes


def estimate_of(density: Density) -> Estimate:
    """Return all that is known of a density, for the results that are made of several."""
    return density._estimate


def read(path: PathLike) -> Density:
    """Reopen a density that was written as `.npz`. It lacks only the raw points.

    >>> femkde.estimate([(0, 0), (1, 1)], bandwidth=0.5).write("saved.npz")
    >>> femkde.read("saved.npz").n_points
    2
    """
    path = existing(path)
    with reading(path, "a saved density"):
        return Density(archive.load(path))
