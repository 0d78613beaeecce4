"""What every estimator of a series gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from femkde.base.arrays import Array
from femkde.model.fit import Fit
from femkde.points.recording import Recording


class Frame(NamedTuple):
    """The `fit` at some time, its nodal `density` (n,), and the `rate`: the share of all events in a unit of time."""

    fit: Fit
    density: Array
    rate: float


class Frames(ABC):
    """The map of the events of all times, and what it takes to follow it through time."""

    pooled: Fit
    values: Array  # (n,) the density of the pooled fit
    recording: Recording
    bandwidth: float  # in time
    at_stations: bool = False  # whether each of a few fixed places keeps its weight, unlike in the pooled map
    adapts: ClassVar[bool]  # whether the smoothing in time has many scales, of which the bandwidth is the narrowest

    @property
    @abstractmethod
    def ends(self) -> tuple[float, float]:
        """The first and the last moment that have any intensity."""

    @abstractmethod
    def at(self, moment: float) -> Frame:
        """Return the frame at one moment."""

    @abstractmethod
    def between(self, start: float, end: float) -> Frame:
        """Return the mean frame over a stretch of time, as its slots count time."""

    @abstractmethod
    def share_between(self, start: float, end: float) -> float:
        """Return the share of all events in such a stretch, without working out its map."""

    @abstractmethod
    def terms(self, moments: Array) -> Iterator[tuple[Array, Array]]:
        """Yield nodal densities (n,), each with its rates (k,). Their sum is the intensity at the moments (k,)."""

    @abstractmethod
    def rates(self) -> Array:
        """Return the rate (slots,) in each slot."""
