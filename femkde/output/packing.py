"""Meshes and fields as few bytes, for a web page. `web.js` unpacks them."""

from __future__ import annotations

import base64

import numpy as np

from femkde.base.arrays import TINY, Array
from femkde.points.clumps import z_order

POSITIONS = 2**24  # across the mesh: nodes are rounded to these, which is under a metre across a continent
LOG_STEP = 5e-4  # the relative precision of a value, which suits the three digits under the pointer
SIGNED_STEP = 1e-4  # of the colour scale: the precision of a value that may have either sign
FLOOR = 1e-10  # of the peak: lower values become 0, as no colour scale reaches them
NO_FLOOR = -1e9  # steps: below the log of any ratio

BITS = 7  # of a number in each byte
MORE = 1 << BITS  # the remaining bit, which says that another byte follows
MOST_BYTES = 5  # for one number


def packed(numbers: Array) -> str:
    """Round the numbers (n,), and return their differences as variable-length integers in base 64.

    The lowest bit of an integer is the sign, and its lowest byte comes first.
    """
    differences = np.diff(np.round(numbers).astype(np.int64), prepend=0)
    codes = 2 * np.abs(differences) + (differences < 0)
    remaining = codes[:, None] >> (BITS * np.arange(MOST_BYTES))  # (n, MOST_BYTES) what is left to write at each byte
    is_written = remaining > 0
    is_written[:, 0] = True  # 0 takes a byte too
    remaining = remaining[is_written]
    octets = remaining % MORE + np.where(remaining >= MORE, MORE, 0)
    return base64.b64encode(octets.astype(np.uint8).tobytes()).decode()


def pack_mesh(nodes: Array, cells: Array) -> tuple[dict[str, object], Array]:
    """Return the packed mesh, and the order (n,) in which it lists the nodes.

    Nodes and cells are sorted so that each is near the one before, which keeps the differences small.
    """
    order = np.argsort(z_order(nodes))
    low = nodes.min(axis=0)
    step = float(np.ptp(nodes, axis=0).max()) / POSITIONS
    x, y = ((nodes[order] - low) / step).T

    new_numbers = np.argsort(order)
    corners = np.sort(new_numbers[cells], axis=1).T
    by_first_corner = np.lexsort(corners[::-1])
    columns = [x, y, *corners[:, by_first_corner]]
    return {"low": low.tolist(), "step": step, "columns": [packed(column) for column in columns]}, order


def pack_values(values: Array, are_logs: bool) -> dict[str, object]:
    """Pack the logs of values (n,) that are at least 0, or values that are logs already."""
    if are_logs:
        logs = values
        floor = NO_FLOOR
    else:
        with np.errstate(divide="ignore"):
            logs = np.log(values)
        lowest = max(values.max() * FLOOR, TINY)
        floor = float(np.round(np.log(lowest) / LOG_STEP))
    return {"floor": floor, "step": LOG_STEP, "steps": packed(np.maximum(logs / LOG_STEP, floor))}


def pack_signed(values: Array, span: float) -> dict[str, object]:
    """Pack values (n,) of either sign as steps from the lowest, finely enough for a colour scale of that span."""
    lowest = float(values.min())
    step = max(SIGNED_STEP * span, float(np.ptp(values)) / POSITIONS)
    return {"origin": lowest, "step": step, "steps": packed((values - lowest) / step)}
