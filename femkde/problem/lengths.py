"""The bandwidth as the user wrote it: the name of a rule, or lengths."""

from __future__ import annotations

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from femkde.errors import InputError
from femkde.geometry.crs import parse_length

RULES = ("auto", "isj", "cv")
MAX_RATIO = 1000  # of hx to hy, beyond which the mesh's triangles would be slivers
SMALLEST, LARGEST = 1e-100, 1e100  # bandwidths whose powers still fit in a float
ASYMMETRY = 1e-9  # of hx hy: the round-off by which a covariance may differ from its transpose


class Widths(NamedTuple):
    """A kernel's standard deviations along x and y, and the correlation of the two."""

    hx: float
    hy: float
    correlation: float


def is_rule(bandwidth: Any) -> bool:
    """Return whether the bandwidth names a rule, and so is to be chosen from the points."""
    return isinstance(bandwidth, str) and bandwidth.strip().lower() in RULES


def parse_widths(bandwidth: Any, metres: float | None, pair_correlation: float = 0) -> Widths:
    """Read a length, text such as '5km', a pair or a covariance matrix, in a unit of so many `metres`.

    A pair says nothing of the kernel's tilt, so it gets the `pair_correlation`.
    """
    lengths, correlation = _lengths_in(bandwidth, pair_correlation)
    if len(lengths) not in (1, 2):
        raise InputError(
            f"The bandwidth must be one length, a pair (hx, hy) or a 2 by 2 matrix, not {len(lengths)} lengths."
        )
    hx = parse_length(lengths[0], metres, "bandwidth")
    hy = parse_length(lengths[-1], metres, "bandwidth")
    if not 1 / MAX_RATIO <= hx / hy <= MAX_RATIO:
        raise InputError(f"The bandwidths {hx:g} and {hy:g} differ more than {MAX_RATIO}-fold. Rescale one axis.")
    if not SMALLEST < hx < LARGEST:
        raise InputError(f"The bandwidth {hx:g} is beyond the range 1e-100 to 1e100. Give one near the domain's size.")
    return Widths(hx, hy, correlation if len(lengths) == 2 else 0)


def _lengths_in(bandwidth: Any, pair_correlation: float) -> tuple[list[Any], float]:
    """Return the lengths as the user wrote them, and the correlation."""
    if isinstance(bandwidth, str):
        if not any(character.isdigit() for character in bandwidth):
            raise InputError(f"Unknown bandwidth {bandwidth!r}. Give {', '.join(RULES)}, a positive number, or a pair.")
        return bandwidth.split(","), pair_correlation
    array = np.array(bandwidth, object)
    if array.shape == (2, 2):
        hx, hy, correlation = _from_covariance(array.ravel().tolist())
        return [hx, hy], correlation
    return array.ravel().tolist(), pair_correlation


def _from_covariance(entries: list[Any]) -> Widths:
    """Return the widths for the four entries of a matrix, and refuse one that is no covariance."""
    if all(isinstance(entry, numbers.Real) for entry in entries):
        xx, xy, yx, yy = map(float, entries)
        if 0 < xx < math.inf and 0 < yy < math.inf:
            hx, hy = math.sqrt(xx), math.sqrt(yy)
            is_symmetric = abs(xy - yx) <= ASYMMETRY * hx * hy
            is_wide_enough = abs(xy) < (1 - 2 / MAX_RATIO**2) * hx * hy
            if is_symmetric and is_wide_enough:
                return Widths(hx, hy, xy / hx / hy)
    raise InputError(
        "A matrix for the bandwidth must be a covariance: symmetric and positive definite, in squared lengths. "
        "Give [[hx**2, c], [c, hy**2]], with c smaller in size than hx * hy."
    )
