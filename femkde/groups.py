"""One density for each group of points: an animal, a year, a species."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from femkde import export
from femkde.arrays import Array
from femkde.density import Density
from femkde.errors import UnfitPointsError, prefixed, warn
from femkde.estimator import estimate
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import Sizing
from femkde.geometry.surface import Surface
from femkde.io.files import PathLike
from femkde.points.inputs import as_source
from femkde.points.split import split_groups
from femkde.problem import find_domain


class Groups(Mapping[str, Density]):
    """The density of each group, by its name. `estimate_groups` makes one."""

    def __init__(self, densities: dict[str, Density]) -> None:
        self._densities = densities

    def __getitem__(self, name: Any) -> Density:
        return self._densities[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._densities)

    def __len__(self) -> int:
        return len(self._densities)

    def __repr__(self) -> str:
        return f"<Groups: {', '.join(self)}>"

    def summary(self) -> dict[str, Any]:
        """Totals, the groups' typical bandwidth, and under "groups" the `Density.summary` of each."""
        each = {name: density.summary() for name, density in self.items()}
        totals = {key: sum(facts[key] for facts in each.values()) for key in ("points", "outside", "total_weight")}
        return (
            next(iter(each.values()))
            | totals
            | {
                "bandwidth": np.median([facts["bandwidth"] for facts in each.values()], axis=0).tolist(),
                "bandwidth_rule": min((facts["bandwidth_rule"] for facts in each.values()), key=len),
                "nodes": len(self._layers[0].surface.values),
                "groups": each,
            }
        )

    def plot(self, axes: Any = None, **options: Any) -> list[Any]:
        """Panels on one colour scale, with the options of `Density.plot`. Returns their axes."""
        return export.plot(self._layers, export.Style(**options), axes)

    def write(self, path: PathLike, **options: Any) -> None:
        """One file for all: panels of a figure, fields of a mesh, bands of a raster, or features with a `group`."""
        export.write(path, self._layers, export.Style(**options))

    @cached_property
    def _layers(self) -> list[export.Layer]:
        """The groups on one mesh, which is everywhere as fine as the finest of theirs."""
        layers = [density._layer(name) for name, density in self.items()]
        meshes = list(dict.fromkeys(layer.surface.mesh for layer in layers))
        if len(meshes) == 1:
            return layers
        trees = [KDTree(mesh.nodes) for mesh in meshes]
        sizes = [_inner_spacing(mesh) for mesh in meshes]
        finest, coarsest = min(size.min() for size in sizes), min(size.max() for size in sizes)

        def size(xy: Array) -> Array:
            return np.min([own[tree.query(xy)[1]] for tree, own in zip(trees, sizes, strict=True)], axis=0)

        common = layers[0].surface.domain.triangulate(Sizing(finest, 1.0, int(np.log2(coarsest / finest) + 0.1), size))
        return [_moved(layer, common) for layer in layers]


def _inner_spacing(mesh: Mesh) -> Array:
    """Nodal edge lengths, but for the few short ones that the outline's detail forces."""
    return np.maximum(mesh.spacing, np.quantile(mesh.spacing, 0.4))


def _moved(layer: export.Layer, mesh: Mesh) -> export.Layer:
    carry = partial(layer.surface.mesh.interpolate, xy=mesh.nodes)
    surface = Surface(layer.surface.domain, mesh, carry(layer.surface.values))
    return replace(
        layer,
        surface=replace(surface, values=surface.values / surface.masses.sum()),
        local_bandwidth=carry(layer.local_bandwidth),
        noise=lambda: carry(layer.noise()),
    )


def estimate_groups(points: Any, domain: Any = None, *, by: Any, **options: Any) -> Groups:
    """Estimate each group by itself, as `estimate` does. `by` is a column's name, or one label for each point."""
    source = as_source(points, *(options.pop(name, None) for name in ("x", "y", "weights")))
    groups = split_groups(source, by)
    domain = find_domain(
        domain, source, options.pop("crs", None), options.get("points_crs"), options.get("bandwidth", "auto")
    )
    densities, failures = {}, []
    for name, group in groups.items():
        try:
            with prefixed(f"Group {name!r}"):
                densities[name] = estimate(group, domain, **options)
        except UnfitPointsError as error:
            failures.append(error)
    if not densities:
        raise failures[0]
    for failure in failures:
        warn(f"{failure} This group is skipped.")
    return Groups(densities)
