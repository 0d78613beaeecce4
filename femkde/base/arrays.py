"""Names for array types, and the least positive number that a formula is given."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Field = Callable[[Array], Array]  # takes points (n, 2), and returns one value for each

TINY = 1e-300  # stands for 0 in a divisor or a logarithm, and is too small to matter in any unit
