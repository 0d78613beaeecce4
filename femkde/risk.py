"""Relative risk: where cases are more common than controls would lead one to expect."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from femkde import export
from femkde.analysis import regions
from femkde.analysis.relabel import Labels, p_values
from femkde.arrays import Array
from femkde.bandwidth.grading import Sparseness
from femkde.bandwidth.kernel import Kernel, Search
from femkde.bandwidth.options import Options
from femkde.bandwidth.plan import RULE_NAMES, Plan
from femkde.density import describe_bandwidth
from femkde.domain import Domain
from femkde.errors import InputError, counted, prefixed
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.fem.smoothing import Smoothing
from femkde.geometry.grid import rasterise
from femkde.geometry.mesh import Mesh
from femkde.geometry.rings import polygonal
from femkde.geometry.surface import Surface
from femkde.io import geotiff, meshes, vectors
from femkde.io.files import PathLike, whole
from femkde.points.dataset import Dataset, gather, sample_of, used_points
from femkde.points.inputs import as_positions, as_source
from femkde.points.placement import Placement
from femkde.points.source import ArraySource, Rows, Source
from femkde.problem import find_domain, find_placement, gather_on

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (*export.FIGURES, *meshes.FORMATS, *geotiff.SUFFIXES, *vectors.SUFFIXES)
LEAST_POINTS = 5  # in each group
SIGNIFICANT = 0.05
ENOUGH = 1.0  # points of the smaller group that a kernel must be expected to hold, or the map is grey
PRIOR = 0.01  # such points added to both densities, so that the ratio is 1 where there are none
WIDEST = 0.8  # of the normal reference rule: an even population must not blur a risk away


class RelativeRisk:
    """The log ratio of the density of cases to that of controls. `relative_risk` makes one."""

    def __init__(
        self, domain: Domain, mesh: Mesh, smoothing: Smoothing, cases: Array, controls: Array, facts: dict[str, Any]
    ) -> None:
        self.domain, self.bandwidth = domain, smoothing.bandwidth
        self.n_cases, self.n_controls = len(cases), len(controls)
        self._mesh, self._smoothing, self._xy, self._facts = mesh, smoothing, np.vstack([cases, controls]), facts
        flow = smoothing.flow(plane_space(mesh, smoothing.ratio))
        loads = (deposit(mesh, sample_of(xy, np.ones(len(xy)))).values for xy in (cases, controls))
        self._densities = first, second = [flow.solve(load).density(smoothing.time) for load in loads]
        self._pooled = Surface(domain, mesh, (len(cases) * first + len(controls) * second) / len(self._xy))
        one_point = 1 / (min(len(cases), len(controls)) * min(4 * math.pi * smoothing.time, domain.area))
        self._log_ratio = np.log((first + PRIOR * one_point) / (second + PRIOR * one_point))
        self._least = ENOUGH * one_point
        self._enough = self._pooled.values >= self._least

    def __repr__(self) -> str:
        return f"<RelativeRisk of {self._note}>"

    def log_ratio(self, xy: Any) -> Array:
        """The natural logarithm of the relative risk at points (..., 2). It is NaN outside the domain."""
        return self._field(self._log_ratio).at(as_positions(xy, self.domain.crs), np.nan)

    def p_value(self, xy: Any) -> Array:
        """The one-sided p-value for a raised risk, at each point by itself. It is NaN outside the domain."""
        return self._field(self._p).at(as_positions(xy, self.domain.crs), np.nan)

    def summary(self) -> dict[str, Any]:
        """The facts as plain values, as `femkde risk --json` prints them."""
        return {
            "points": len(self._xy),
            "cases": self.n_cases,
            "controls": self.n_controls,
            **self._facts,
            "bandwidth": list(self.bandwidth),
            "nodes": len(self._mesh.nodes),
            "mass": float(self._pooled.masses.sum()),
            "raised_share": self._raised.area / self.domain.area,
        }

    def plot(self, ax: Axes | None = None, *, title: str | None = None, cmap: Any = None) -> Axes:
        """Map the risk, with the contour of p = 0.05, and grey where the points are too few. Returns the axes."""
        return self._plot(ax, title, cmap, pyplot=True)

    def write(self, path: PathLike, *, title: str | None = None, cmap: Any = None, cell_size: Any = None) -> None:
        """Write a figure, a mesh or a raster of `log_ratio` and `p_value`, or the polygons of raised risk."""
        target = export.check(path, SUFFIXES)
        suffix = target.suffix.lower()
        fields = {"log_ratio": self._log_ratio, "p_value": self._p, "enough_data": self._enough.astype(float)}
        with whole(target) as draft:
            if suffix in export.FIGURES:
                from femkde.viz.canvas import save

                save(self._plot(None, title, cmap, pyplot=False).figure, draft)
            elif suffix in meshes.FORMATS:
                fields |= dict(
                    zip(
                        ("density", "density_cases", "density_controls"),
                        (self._pooled.values, *self._densities),
                        strict=True,
                    )
                )
                export.write_fields(draft, self._pooled, fields, "log_ratio is ln(density_cases / density_controls)")
            elif suffix in geotiff.SUFFIXES:
                bands = {name: self._field(values) for name, values in fields.items()}
                geotiff.write_geotiff(draft, rasterise(bands, self._pooled, cell_size, min(self.bandwidth)))
            else:
                raised = regions.in_domain(self._pooled, self._raised)
                vectors.write_vectors(draft, [(raised, {"p_below": SIGNIFICANT})], self.domain.crs)

    @property
    def _note(self) -> str:
        width = describe_bandwidth(self.bandwidth, self.domain.metres)
        return f"{self.n_cases:,} cases, {self.n_controls:,} controls, {width}"

    @cached_property
    def _p(self) -> Array:
        flow = self._smoothing.flow(plane_space(self._mesh, self._smoothing.ratio))
        xy, place = np.unique(self._xy, axis=0, return_inverse=True)
        labels = Labels.of(xy, np.bincount(place), np.bincount(place[: self.n_cases], minlength=len(xy)))
        return p_values(self._mesh, flow, labels, labels.clustered, self._mesh.nodes)

    @cached_property
    def _raised(self) -> Any:
        low = regions.above(self._field(-self._p), -SIGNIFICANT)
        return polygonal(low.intersection(regions.above(self._pooled, self._least)))

    def _field(self, values: Array) -> Surface:
        return replace(self._pooled, values=values)

    def _plot(self, ax: Axes | None, title: str | None, cmap: Any, pyplot: bool) -> Axes:
        from femkde.viz import canvas, risk

        view = canvas.Canvas(self._pooled)
        ax = view.axes(1, pyplot)[0] if ax is None else ax
        sparse = regions.above(self._field(-self._pooled.values), -self._least)
        risk.draw(view, ax, self._log_ratio, self._enough, sparse, self._raised, title, self._note, cmap)
        return ax


def relative_risk(
    cases: Any,
    controls: Any,
    domain: Any = None,
    *,
    bandwidth: Any = "auto",
    adjust: float = 1.0,
    outside: str = "warn",
    mesh_size: float | str | None = None,
    crs: Any = None,
    points_crs: Any = None,
) -> RelativeRisk:
    """Compare cases with controls, on one mesh and with one heat kernel. The arguments are those of `estimate`.

    A bandwidth that is not given comes from the pooled points and the two counts, never from which is which, so the
    p-values stay exact.
    """
    sources = {"cases": as_source(cases), "controls": as_source(controls)}
    chunks = [xy for source in sources.values() for xy in source.reduce(lambda rows: [rows.xy])]
    everyone = ArraySource(Rows(np.vstack(chunks)), sources["cases"])
    domain = find_domain(domain, everyone, crs, points_crs, bandwidth)
    options = Options.checked(domain.metres, bandwidth, adjust, "heat", 0, None, mesh_size)
    placed, outsiders = [], 0
    for name, source in sources.items():
        placement, coordinates = find_placement(source, domain, points_crs, outside)
        xy, dropped = _group(name, source, domain, placement)
        placed.append(xy)
        outsiders += dropped

    in_plane = replace(placement, projection=None, points_crs=None, outside="snap")
    data = gather(ArraySource(Rows(np.vstack(placed))), in_plane, placement.box, domain.metres, True)
    plan = Plan(domain, data, options, _pooled_kernel(domain, data, options, *placed))
    mesh = plan.mesh()
    smoothing = plan.smoothing(mesh, deposit(mesh, data.points).values)
    rule = plan.description.replace(
        RULE_NAMES["auto"], "auto: the fixed point of the pooled points, widened for a ratio"
    )
    facts = {"outside": outsiders, "coordinates": coordinates, "bandwidth_rule": rule}
    return RelativeRisk(domain, mesh, smoothing, placed[0], placed[1], facts)


def _group(name: str, source: Source, domain: Domain, placement: Placement) -> tuple[Array, int]:
    """A group's points in the plane, and how many were outside."""
    with prefixed(f"The {name}"):
        data = gather_on(source, domain, placement, automatic=False)
        if data.n_points < LEAST_POINTS:
            raise InputError(
                f"{counted(data.n_points, 'point')} in the domain is too few. Give at least {LEAST_POINTS}."
            )
    return used_points(source, placement), data.n_outside


def _pooled_kernel(domain: Domain, data: Dataset, options: Options, cases: Array, controls: Array) -> Kernel | None:
    """For "auto": the round kernel of the pooled points, widened for the noise of a ratio."""
    if options.rule != "auto":
        return None
    data.require_spread()
    count = len(cases) * len(controls) / (len(cases) + len(controls))
    pooled = Search(domain, data, Sparseness(data.sample, data.evidence.n_eff)).round_kernel()
    spread = min(math.sqrt(np.vstack([cases, controls]).var(axis=0).mean()), math.sqrt(domain.area / 12))
    return Kernel(min(pooled.h * (len(cases) + len(controls)) ** (1 / 6), WIDEST * spread) * count ** (-1 / 6))
