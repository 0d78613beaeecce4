"""From the options and the points to a kernel, a mesh that suits it, and the flow to run on that mesh."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from femkde.arrays import Array
from femkde.bandwidth import cautions
from femkde.bandwidth.grading import ADAPTIVE, FINAL, Sparseness, heat_mesh, narrowest, sparse_mesh
from femkde.bandwidth.kernel import Kernel, Search, box_kernel, rounding_floor, scorer
from femkde.bandwidth.options import Options
from femkde.bandwidth.plugin import plug_in_time
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.fem.smoothing import Smoothing
from femkde.geometry.domain import BaseDomain
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import Sizing, TooManyNodesError, stretch
from femkde.points.dataset import Dataset

PILOT_TIME = 1.5  # over the diffusion's own
DIFFUSION_MESH = 0.7  # bandwidths to mesh for, as the local one is narrower where the points are dense
ADAPTIVE_MESH = 0.9  # the same where the bandwidth is chosen: sampling noise is then far above the mesh's error
AUTOMATIC_MESHES = (1, 200_000), (1.8, 600_000)  # for a bandwidth that was not given: edge factors, and most nodes
RULE_NAMES = {
    "given": "given",
    "isj": "isj: the fixed point on the bounding box",
    "cv": "cv: least-squares cross-validation",
    "auto": "auto: the domain's fixed point and cross-validation",
}


def diffusion_time(n_eff: float) -> float:
    """The diffusion's time over the heat estimator's. Its bias is of higher order, so it gains as N grows."""
    return float(np.clip(2 * (n_eff / 1000) ** 0.1, 1.6, 4))


class Plan:
    """The decisions of one estimate. `chosen` stands in for the kernel of the options' rule."""

    def __init__(self, domain: BaseDomain, data: Dataset, options: Options, chosen: Kernel | None = None) -> None:
        self.domain, self.data, self.options = domain, data, options
        # "auto" and "cv" give a heat kernel, from which their diffusion is derived.
        self._derived = options.diffusion and options.rule in ("auto", "cv") and options.pilot is None
        self._growth = math.sqrt(diffusion_time(data.evidence.n_eff)) if self._derived else 1.0
        self.kernel = Kernel.of(*options.widths) if options.widths else self._floored(chosen or self._chosen())

    @property
    def description(self) -> str:
        """How the bandwidth was chosen."""
        text, options = RULE_NAMES[self.options.rule], self.options
        if options.diffusion and options.rule == "isj":
            text += ", then Algorithm 2"
        elif options.pilot is not None and options.rule == "auto":
            text = "auto: cross-validation with the given pilot"
        text += "; the points look uniform" if self.kernel.flat and options.pilot is None else ""
        return text + (f", times {options.adjust:g}" if options.adjust != 1 else "")

    def mesh(self) -> Mesh:
        """The user's mesh, an even one of the size asked for, or one graded to the kernel and the points."""
        domain, options, ratio = self.domain, self.options, self.kernel.ratio
        h = self.kernel.h * options.adjust
        if domain.own_mesh is not None:
            return domain.own_mesh
        if options.mesh_size is not None:
            return domain.triangulate(Sizing(options.mesh_size / stretch(ratio).max(), ratio))
        if self._derived:
            scale = ADAPTIVE_MESH * self._growth
            return sparse_mesh(domain, h * scale, ratio, self._sparseness, ADAPTIVE, scale * self._sparse_factor)
        if options.pilot is not None:  # its own detail must show, whatever the bandwidth
            h = min(h, FINAL.edges_per_bandwidth * math.sqrt(domain.area) / FINAL.edges_across)
        h *= DIFFUSION_MESH if options.diffusion else 1
        if options.rule == "given":
            mesh = heat_mesh(domain, h, ratio, self.data.points)
            cautions.warn_if_specks(domain, self.data, self.kernel.h * options.adjust)
            return mesh
        for coarser, limit in AUTOMATIC_MESHES:
            with suppress(TooManyNodesError):
                return heat_mesh(domain, h * coarser, ratio, self.data.points, limit)
        cautions.warn_of_mesh_limit(self.kernel.h, domain.metres)
        return sparse_mesh(domain, h, ratio, self._sparseness, FINAL)

    def smoothing(self, mesh: Mesh, load: Array) -> Smoothing:
        """The flow of the load."""
        options = self.options
        if not options.diffusion:
            smoothing = Smoothing(self.kernel.h**2, self.kernel.ratio)
            if options.rule != "given":
                cautions.warn_if_alone(self.data, self.kernel.widths * options.adjust)
        else:
            smoothing = self._adaptive(mesh, load) if self._derived else self._diffusion(mesh, load)
        if not self._derived:
            smoothing = replace(smoothing, time=smoothing.time * options.adjust**2)
        if self.domain.own_mesh is not None or options.mesh_size is not None:
            cautions.warn_if_coarse(mesh, load, smoothing, self.domain.metres)
        return smoothing

    @cached_property
    def _sparseness(self) -> Sparseness:
        return Sparseness(self.data.sample, self.data.evidence.n_eff)

    @cached_property
    def _sparse_factor(self) -> float:
        return self.options.adjust * self._sparseness.factor(self.kernel.h, self.kernel.ratio)

    def _chosen(self) -> Kernel:
        self.data.require_spread()
        if self.options.rule == "isj":
            return box_kernel(self.domain, self.data, self.data.evidence)
        search = Search(self.domain, self.data, self._sparseness)
        return search.automatic() if self.options.rule == "auto" else search.cross_validated()

    def _floored(self, kernel: Kernel) -> Kernel:
        """The kernel, no narrower than the rounding of the points or the finest mesh allows."""
        cautions.warn_if_merged(self.data)
        rounding = rounding_floor(self.data, kernel.ratio)
        finest = narrowest(self.domain) / DIFFUSION_MESH
        if kernel.h > 1.001 * max(rounding, finest):
            return kernel
        floor, step = max(rounding, finest), self.data.resolution.max() if rounding > finest else None
        cautions.warn_of_floor(step, self.domain.metres)
        return replace(kernel, h=floor)

    def _adaptive(self, mesh: Mesh, load: Array) -> Smoothing:
        """Diffusion towards a pilot, both of which widen where a kernel would hold too few points."""
        ratio, adjust, space = self.kernel.ratio, self.options.adjust, plane_space(mesh, self.kernel.ratio)
        h = self.kernel.h * adjust
        sparse = self._sparse_factor * self._sparseness(ratio, mesh.nodes)
        time = (h * self._growth) ** 2
        first = Smoothing(PILOT_TIME * time, ratio, None, np.maximum(sparse / h, 1) ** 2)
        pilot = first.density(space, load)
        least = np.maximum(sparse * self._growth, adjust * rounding_floor(self.data, ratio))
        return Smoothing.diffusion(space, load, time, ratio, pilot, self.options.alpha, least)

    def _diffusion(self, mesh: Mesh, load: Array) -> Smoothing:
        """The paper's diffusion, with a = p**alpha everywhere."""
        options, kernel, data = self.options, self.kernel, self.data
        space, time = plane_space(mesh, kernel.ratio), kernel.h**2
        if options.pilot is not None:
            pilot = options.pilot_at(self.domain.projection.from_plane(mesh.nodes))
        else:
            pilot_time = time if options.rule == "isj" else PILOT_TIME * time * options.adjust**2
            pilot = Smoothing(pilot_time, kernel.ratio).density(space, load)
        start = Smoothing.diffusion(space, load, time, kernel.ratio, pilot, options.alpha)
        if options.rule == "given":
            return replace(start, time=time)
        evidence = deposit(mesh, data.sample).values if data.whole else load
        if options.rule == "isj":
            time = plug_in_time(space, evidence, start, kernel.stage, data.evidence.n_eff, 2).time
        else:  # a good pilot leaves little to correct, so the best time may be far above the heat estimator's
            score = scorer(mesh, start.solve(space, evidence), evidence, data, data.evidence, kernel)
            time = score.best_time(time / 2, time * 400)
        return replace(start, time=max(time, rounding_floor(data, kernel.ratio) ** 2))
