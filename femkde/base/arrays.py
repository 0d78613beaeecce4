"""Names for array types, and the least positive number that a formula is given."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import NDArray

if TYPE_CHECKING:
    from numpy.random import Generator

Array = NDArray[Any]
Seed: TypeAlias = "int | Generator | None"  # or anything else that NumPy's `default_rng` takes
Field = Callable[[Array], Array]  # takes points (n, 2), and returns one value for each

TINY = 1e-300  # stands for 0 in a divisor or a logarithm, and is too small to matter in any unit
