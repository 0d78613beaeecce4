"""What the user says about how to read the points."""

from __future__ import annotations

from dataclasses import dataclass, field

from femkde.base.aliases import Column, Conditions
from femkde.errors import InputError
from femkde.tables.options import TimeOptions


@dataclass(frozen=True)
class Choices:
    """The columns and the rows to use. Coordinates that are not named are found from the table's own names."""

    x: str | None = None
    y: str | None = None
    weights: Column | None = None
    where: Conditions | None = None  # only the rows that meet these count
    times: Column | None = None  # the names of one or several columns, or one value for each row
    time_options: TimeOptions = field(default_factory=TimeOptions)  # for those times, and for dates in the conditions
    values: Column | None = None  # of a mean: the name of a column, or one number for each row

    def refuse_conditions(self) -> None:
        """Refuse any conditions, for points that are an array and so have no columns to compare."""
        if self.where:
            raise InputError(
                "points_where picks rows by their columns, but the points are not a table. Index the array."
            )
