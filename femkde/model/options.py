"""The options of an estimate, checked once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from femkde.bandwidth.kernel import Kernel
from femkde.base.arrays import Array
from femkde.domains.covariates import opened
from femkde.errors import InputError
from femkde.geometry.crs import parse_length

METHODS = ("auto", "heat", "diffusion")
RULES = ("auto", "isj", "cv")
MAX_RATIO = 1000  # of hx to hy


@dataclass(frozen=True)
class Options:
    """`rule` is one of `RULES`, or "given" with its `kernel`."""

    rule: str
    kernel: Kernel | None
    adjust: float
    diffusion: bool
    alpha: float
    pilot: Any  # a function, a raster or None
    mesh_size: float | None
    blend: bool  # whether neither the bandwidth nor the method is named
    tilted: bool = True  # whether an automatic kernel may be other than round

    @classmethod
    def checked(
        cls,
        metres: float | None,
        bandwidth: Any,
        adjust: Any = 1,
        method: Any = "auto",
        alpha: Any = 0.5,
        pilot: Any = None,
        mesh_size: Any = None,
    ) -> Options:
        """Lengths come out in the plane's unit, which is `metres` metres."""
        if not isinstance(method, str) or method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
        if not (isinstance(alpha, numbers.Real) and 0 <= float(alpha) <= 1):
            raise InputError(f"alpha must be a number from 0 to 1, not {alpha!r}.")
        if pilot is not None and method == "heat":
            raise InputError("The heat estimator has no pilot. Give method='diffusion', or leave the pilot out.")
        rule = bandwidth.strip().lower() if isinstance(bandwidth, str) else None
        rule = rule if rule in RULES else "given"
        return cls(
            rule,
            parse_kernel(bandwidth, metres) if rule == "given" else None,
            parse_length(adjust, None, "factor adjust"),
            method == "diffusion" or (method == "auto" and (rule == "auto" or pilot is not None)),
            float(alpha),
            opened(pilot, "pilot"),
            None if mesh_size is None else parse_length(mesh_size, metres, "mesh size"),
            method == "auto" and rule == "auto",
        )


def parse_kernel(bandwidth: Any, metres: float | None, correlation: float = 0) -> Kernel:
    """The kernel for a length, text such as '5km', a covariance matrix, or a pair with that `correlation`."""
    if isinstance(bandwidth, str) and not any(character.isdigit() for character in bandwidth):
        raise InputError(f"Unknown bandwidth {bandwidth!r}. Give {', '.join(RULES)}, a positive number, or a pair.")
    parts = bandwidth.split(",") if isinstance(bandwidth, str) else np.ravel(np.array(bandwidth, object)).tolist()
    if not isinstance(bandwidth, str) and np.array(bandwidth, object).shape == (2, 2):
        *parts, correlation = _from_matrix(parts)
    if len(parts) not in (1, 2):
        raise InputError(
            f"The bandwidth must be one length, a pair (hx, hy) or a 2 by 2 matrix, not {len(parts)} lengths."
        )
    hx, hy = (parse_length(parts[k], metres, "bandwidth") for k in (0, -1))
    if not 1 / MAX_RATIO <= hx / hy <= MAX_RATIO:
        raise InputError(f"The bandwidths {hx:g} and {hy:g} differ more than {MAX_RATIO}-fold. Rescale one axis.")
    if not 1e-100 < hx < 1e100:
        raise InputError(f"The bandwidth {hx:g} is beyond the range 1e-100 to 1e100. Give one near the domain's size.")
    return Kernel.tilted(hx, hy, correlation if len(parts) == 2 else 0)


def _from_matrix(entries: list[Any]) -> tuple[float, float, float]:
    """hx, hy and the correlation."""
    if all(isinstance(entry, numbers.Real) for entry in entries):
        xx, xy, yx, yy = map(float, entries)
        if 0 < xx < math.inf and 0 < yy < math.inf:
            hx, hy = math.sqrt(xx), math.sqrt(yy)
            if abs(xy - yx) <= 1e-9 * hx * hy and abs(xy) < (1 - 2 / MAX_RATIO**2) * hx * hy:
                return hx, hy, xy / hx / hy
    raise InputError(
        "A matrix for the bandwidth must be a covariance: symmetric and positive definite, in squared lengths. "
        "Give [[hx**2, c], [c, hy**2]], with c smaller in size than hx * hy."
    )


def given_widths(bandwidth: Any) -> Callable[[float | None], Array]:
    """(hx, hy) in a unit of so many metres, for a box around points that are all at one place."""

    def widths(metres: float | None) -> Array:
        if isinstance(bandwidth, str) and bandwidth in RULES:
            raise InputError("The points are all at one place, too few to choose a bandwidth. Give one (--bandwidth).")
        return parse_kernel(bandwidth, metres).widths

    return widths
