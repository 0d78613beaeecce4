"""What the user says about how to read the points."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto

from femkde.base.aliases import Column, Conditions
from femkde.errors import InputError
from femkde.tables.options import TimeOptions

SURFACE_NEEDS_Z = "The domain is a surface that needs three coordinates for each point"


class Heights(Enum):
    """Whether the domain lets the points have a third coordinate, and how hard it is sought."""

    NONE = auto()  # an outline: the points have two coordinates
    GIVEN = auto()  # a flat mesh: they have three if an array has three columns, or if z is named
    OPTIONAL = auto()  # a terrain: also if a column is plainly their z, or if their geometries have one
    NEEDED = auto()  # any other surface: they must have three, and a column such as 'elevation' will do

    @property
    def are_sought(self) -> bool:
        """Whether a table's third coordinate is taken without being named."""
        return self in (Heights.OPTIONAL, Heights.NEEDED)

    def dimension_of(self, shape: tuple[int, ...]) -> int:
        """Return how many coordinates an array of points with this shape must have along its last axis."""
        if self is Heights.NEEDED:
            if shape[-1:] == (2,):
                raise InputError(
                    f"{SURFACE_NEEDS_Z}, but the points have shape {shape}. Give an array of shape (n, 3)."
                )
            return 3
        if self is not Heights.NONE and shape[-1:] == (3,):
            return 3
        return 2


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
    z: str | None = None
    heights: Heights = Heights.NONE

    def __post_init__(self) -> None:
        if self.z is not None and self.heights is Heights.NONE:
            raise InputError(
                "z (--z) is for a domain that is a mesh in three dimensions. Give such a mesh, or leave z out."
            )

    def refuse_z(self) -> None:
        """Refuse a name for z, for points that are an array and so have no named columns."""
        if self.z is not None:
            raise InputError("z names a column, but the points are not a table. Leave it out, and give shape (n, 3).")

    def refuse_conditions(self) -> None:
        """Refuse any conditions, for points that are an array and so have no columns to compare."""
        if self.where:
            raise InputError(
                "points_where picks rows by their columns, but the points are not a table. Index the array."
            )
