"""The schema of a network in a saved file: its joined lines, its mesh, and the user's lines with their attributes."""

from __future__ import annotations

import json
from datetime import date, datetime
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.network import NearLines, NetworkDomain
from femkde.geometry.network import Network, Stretches
from femkde.geometry.network_mesh import NetworkMesh
from femkde.geometry.projection import Atlas, Shift
from femkde.geometry.rings import parts_of
from femkde.io.attributes import as_text, plain_value, type_of
from femkde.io.features import Features
from femkde.io.layers import Origin

Arrays = dict[str, Array]

TIMES = {"date": date, "datetime": datetime}  # the types that JSON holds as text


def write_domain(domain: NetworkDomain, arrays: Arrays) -> dict[str, Any]:
    """Add the lines to the `arrays`, and return all else as plain values."""
    network, features = domain.network, domain.features
    arrays["link_vertices"] = network.vertices
    arrays["link_of_vertex"] = network.link
    arrays["link_positions"] = network.positions
    arrays["link_junctions"] = network.junctions
    arrays["line_starts"], arrays["line_stops"], arrays["line_numbers"] = network.lines
    arrays["lines"] = np.frombuffer(shapely.geometrycollections(features.geometries).wkb, np.uint8)
    columns = [_write_column(name, values) for name, values in features.attributes.items()]
    arrays["line_attributes"] = np.frombuffer(json.dumps(columns, default=as_text).encode(), np.uint8)
    return {"gap": network.gap, "lines_name": features.name}


def read_domain(
    meta: dict[str, Any], arrays: Arrays, crs: Any, origin: Origin, projection: Shift | Atlas
) -> NetworkDomain:
    """Return the domain that `write_domain` was given."""
    network = Network(
        vertices=arrays["link_vertices"],
        link=arrays["link_of_vertex"],
        positions=arrays["link_positions"],
        junctions=arrays["link_junctions"],
        lines=Stretches(arrays["line_starts"], arrays["line_stops"], arrays["line_numbers"]),
        gap=meta["gap"],
    )
    lines = shapely.get_parts(shapely.from_wkb(arrays["lines"].tobytes()))
    attributes = {saved["name"]: _read_cells(saved) for saved in json.loads(arrays["line_attributes"].tobytes())}
    features = Features(meta["lines_name"], lines, attributes, crs)
    shape = shapely.multilinestrings(parts_of(lines))
    return NetworkDomain(shape, crs, origin, projection, NearLines(network, meta["tolerance"]), features=features)


def write_mesh(mesh: NetworkMesh, arrays: Arrays) -> None:
    """Add the cells to the `arrays`."""
    arrays["cell_starts"], arrays["cell_stops"], arrays["cell_links"] = mesh.stretches


def read_mesh(network: Network, arrays: Arrays) -> NetworkMesh:
    """Return the mesh that `write_mesh` was given."""
    return NetworkMesh.of(network, Stretches(arrays["cell_starts"], arrays["cell_stops"], arrays["cell_links"]))


def _write_column(name: str, values: Any) -> dict[str, Any]:
    cells = [plain_value(value) for value in values]
    return {"name": str(name), "type": type_of(cells).__name__, "cells": cells}


def _read_cells(saved: dict[str, Any]) -> list[Any]:
    kind = TIMES.get(saved["type"])
    if kind is None:
        return saved["cells"]
    return [None if cell is None else kind.fromisoformat(cell) for cell in saved["cells"]]
