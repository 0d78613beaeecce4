"""A table of points with counts of people, read as a stream in which the rows with a missing count are kept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femkde.base.aliases import Column
from femkde.errors import InputError
from femkde.population.counts import find_counts, given_counts, warn_of_unused_numbers
from femkde.tables.choices import Choices, Heights
from femkde.tables.columns import ONLY_TWO_COLUMNS, coordinate_pairs, named_as_degrees
from femkde.tables.plan import plan_table
from femkde.tables.source import Rows
from femkde.tables.table import Table, row_labels_of_table
from femkde.tables.table_source import TableSource

NAME_THE_COORDINATES = "Name one pair x and y, or longitude and latitude."


class PointTable:
    """The places and the counts in a table. `source` knows their coordinate system."""

    def __init__(self, table: Table, column: Column | None, dimension: int = 2) -> None:
        self.name = table.name
        self.notes = list(table.notes)
        heights = Heights.NEEDED if dimension == 3 else Heights.NONE
        try:
            self.source = TableSource(plan_table(table, replace(self._choices(table), heights=heights)))
        except InputError as error:
            raise InputError(str(error).replace(ONLY_TWO_COLUMNS, NAME_THE_COORDINATES)) from error
        table, coordinates = self.source.table, self.source.columns

        self.column = None
        self._given = None
        if column is None or isinstance(column, str):
            self.column = find_counts(table, column, coordinates)
        else:
            self._given, notes = given_counts(column, len(self.source.values()), row_labels_of_table(table))
            self.notes += notes
        if self.column is not None:
            self.notes += self.column.notes
        elif self._given is None:
            self.notes.append("each point counts as one person")
            warn_of_unused_numbers(table, coordinates)

    def chunks(self) -> Iterator[Rows]:
        """Pass once over the rows that have a place. Their weights are the counts, with NaN for those missing."""
        counts_column = [] if self.column is None else [self.column.index]
        start = 0
        for batch in self.source.batches([*self.source.columns, *counts_column]):
            xy = self.source.numbers(batch)
            if self.column is not None:
                counts = self.column.read(batch, len(self.source.columns))
            elif self._given is not None:
                counts = self._given[start : start + len(xy)]
            else:
                counts = np.ones(len(xy))
            start += len(xy)
            has_place = np.all(np.isfinite(xy), axis=1)
            yield Rows(xy, counts).take(has_place, missing=int(np.count_nonzero(~has_place)))

    def _choices(self, table: Table) -> Choices:
        """Choose the degrees if a table has other coordinates too, since the user has no option to choose with."""
        pairs = [(table.columns[x], table.columns[y]) for x, y in coordinate_pairs(table.columns)]
        in_degrees = [pair for pair in pairs if named_as_degrees(*pair)]
        if table.ends_with_xy or table.shape_column is not None or len(pairs) < 2 or len(in_degrees) != 1:
            return Choices()
        [(x, y)] = in_degrees
        self.notes.append(f"of its pairs of coordinates, {x!r} and {y!r} are used")
        return Choices(x, y)
