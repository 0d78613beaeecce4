"""`Record`: what a result remembers of its points."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, counted


@dataclass(frozen=True)
class Record:
    """The counts of the points, and the account of how they were read."""

    n_points: int
    n_outside: int
    total_weight: float
    quantity: str  # what the weights count
    coordinates: str  # what was assumed of the coordinates, in words
    selection: str = ""  # the conditions that picked the rows
    effective_fixes: float | None = None  # if the points are a track
    read: dict[str, Any] = field(default_factory=dict)  # the account of their table, and of any rasters
    track: dict[str, Any] | None = None  # its duration, its crossing time and the fixes that were left out
    warnings: list[str] | None = None  # that were given while it was estimated, if they were noted
    combined: dict[str, Any] | None = None  # if it is the mean of several groups: how well they stand for each other
    moved: dict[str, float] | None = None  # on a surface: the mean and the farthest distance to it, and the limit

    def reading(self, domain: PlanarDomain) -> dict[str, Any]:
        """Return all that was read and what was made of it, as plain values for a summary."""
        outline = domain.account()
        rasters = outline.pop("rasters") + self.read.get("rasters", [])
        moved = {} if self.moved is None else {"moved": self.moved}
        return deepcopy(self.read | {"domain": outline, "rasters": rasters} | moved)

    def refuse_missing_counts(self) -> None:
        """Refuse the counts of areas if a row was left out, as its area would seem to have none."""
        missing = sum(self.read.get("left_out", {}).values())
        if missing and self.quantity != "points":
            raise InputError(
                f"The rows are the counts of areas, and a count or a place is missing in {counted(missing, 'row')}. "
                "Those areas would seem to have none. Write 0 if that is so. Otherwise remove them, and their "
                "population or their controls too."
            )

    @property
    def described(self) -> str:
        """The points in a few words, for a caption."""
        if self.combined is not None:
            groups = counted(self.combined["count"], "group" if self.effective_fixes is None else "animal")
            return self.with_selection(f"{groups} combined, with {counted(self.n_points, 'point')}")
        if self.effective_fixes is None:
            return self.with_selection(counted(self.n_points, "point"))
        return self.with_selection(f"track of {self.n_points:,} fixes ({self.effective_fixes:,.0f} effective)")

    def with_selection(self, points: str) -> str:
        """Return a phrase for the points, followed by any conditions that picked them."""
        return f"{points} where {self.selection}" if self.selection else points


def moved_together(moves: Sequence[dict[str, float] | None], counts: Sequence[int]) -> dict[str, float] | None:
    """Return how far several sets of so many points moved to a surface in all, or None if any set did not."""
    known = [moved for moved in moves if moved is not None]
    if len(known) < len(moves):
        return None
    mean = sum(moved["mean"] * count for moved, count in zip(known, counts, strict=True)) / sum(counts)
    return known[0] | {"mean": mean, "farthest": max(moved["farthest"] for moved in known)}
