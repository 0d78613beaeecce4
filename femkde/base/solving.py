"""A root and a minimum in one variable. SciPy's take longer to import than a small estimate takes to run."""

from __future__ import annotations

from collections.abc import Callable

GOLDEN = (5**0.5 - 1) / 2
MOST_STEPS = 400


def root(function: Callable[[float], float], low: float, high: float, precision: float) -> float:
    """Where the function changes its sign, to that share of the larger end, by the Illinois method."""
    a, b, fa, fb = low, high, function(low), function(high)
    for step in range(MOST_STEPS):
        if not (fa and fb) or abs(b - a) <= precision * max(abs(a), abs(b)):
            break
        x = (a + b) / 2 if step % 4 == 3 else b - fb * (b - a) / (fb - fa)  # some halving bounds the steps
        fx = function(x)
        a, fa = (b, fb) if (fx > 0) != (fb > 0) else (a, fa / 2)
        b, fb = x, fx
    return b if fa else a


def minimum(function: Callable[[float], float], low: float, high: float, width: float) -> float:
    """Where the function is least, to within that width, by golden sections."""
    left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
    at_left, at_right = function(left), function(right)
    while high - low > width:
        if at_left < at_right:
            high, right, at_right, left = right, left, at_left, right - GOLDEN * (right - low)
            at_left = function(left)
        else:
            low, left, at_left, right = left, right, at_right, left + GOLDEN * (high - left)
            at_right = function(right)
    return (low + high) / 2
