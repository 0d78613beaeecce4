"""Meshes and fields as few bytes, for a web page. `web.js` unpacks them."""

from __future__ import annotations

import base64

import numpy as np

from femkde.base.arrays import Array
from femkde.points.clumps import z_order

POSITIONS = 2**24  # across the mesh
LOG_STEP, FLOOR = 5e-4, 1e-10  # values keep that relative precision, down to that share of their peak


def packed(numbers: Array) -> str:
    """Whole numbers as their differences, with the sign in the lowest bit and seven bits to a byte, in base 64."""
    steps = np.diff(np.round(numbers).astype(np.int64), prepend=0)
    groups = (2 * np.abs(steps) + (steps < 0))[:, None] >> 7 * np.arange(5)
    used = (groups > 0) | (np.arange(5) == 0)
    return base64.b64encode((groups & 127 | (groups > 127) << 7)[used].astype(np.uint8).tobytes()).decode()


def pack_mesh(nodes: Array, triangles: Array) -> tuple[dict[str, object], Array]:
    """The packed mesh, and the order (n,) of its nodes. In that, neighbours are mostly near each other."""
    order, low, step = np.argsort(z_order(nodes)), nodes.min(axis=0), float(np.ptp(nodes, axis=0).max()) / POSITIONS
    triangles = np.sort(np.argsort(order)[triangles], axis=1)
    columns = [*((nodes[order] - low) / step).T, *triangles[np.lexsort(triangles.T[::-1])].T]
    return {"low": low.tolist(), "step": step, "columns": list(map(packed, columns))}, order


def pack_values(values: Array, logs: bool) -> dict[str, object]:
    """Values that are at least 0, or that are already `logs`."""
    floor = -1e9 if logs else float(np.round(np.log(max(values.max() * FLOOR, 1e-300)) / LOG_STEP))
    with np.errstate(divide="ignore"):
        return {
            "floor": floor,
            "step": LOG_STEP,
            "logs": packed(np.maximum((values if logs else np.log(values)) / LOG_STEP, floor)),
        }
