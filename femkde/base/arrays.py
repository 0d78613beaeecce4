"""Names for array types."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import NDArray

if TYPE_CHECKING:
    from numpy.random import Generator

Array = NDArray[Any]
Field = Callable[[Array], Array]  # of points (n, 2)
Seed: TypeAlias = "int | Generator | None"  # or anything else that NumPy's `default_rng` takes
