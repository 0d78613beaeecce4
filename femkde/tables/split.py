"""Points split by a label, in one pass and in bounded memory."""

from __future__ import annotations

import os
import pickle
import re
import tempfile
import weakref
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from femkde.base.aliases import Column
from femkde.base.arrays import Array
from femkde.errors import InputError, counted, warn
from femkde.tables.numbers import is_missing
from femkde.tables.source import Edited, Rows, Source, in_chunks, warn_of_missing
from femkde.tables.table_source import TableSource, as_table

MAX_GROUPS = 200  # each gets an estimate; a column with more values is probably one of identifiers
HELD_ROWS = 2_000_000  # of all the groups together, which take tens of megabytes; more go to temporary files


class Spool(Source):
    """The rows of one group, in memory or in a temporary file."""

    def __init__(self) -> None:
        self._in_memory: list[Rows] = []
        self._path = ""
        self._blocks_in_file = 0

    def append(self, rows: Rows) -> None:
        """Add rows after those that the group has."""
        self._in_memory.append(rows)

    def spill(self) -> None:
        """Move the rows that are in memory to the file, which lasts as long as this object."""
        if not self._in_memory:
            return
        if not self._path:
            handle, self._path = tempfile.mkstemp(prefix="femkde-")
            os.close(handle)
            weakref.finalize(self, os.remove, self._path)
        with open(self._path, "ab") as file:
            pickle.dump(Rows.joined(self._in_memory), file)
        self._in_memory = []
        self._blocks_in_file += 1

    def chunks(self) -> Iterator[Rows]:
        if self._blocks_in_file:
            with open(self._path, "rb") as file:
                for _ in range(self._blocks_in_file):
                    yield from in_chunks(pickle.load(file))
        if self._in_memory:
            yield from in_chunks(Rows.joined(self._in_memory))


def split_groups(source: Source, by: Column) -> dict[str, Source]:
    """Return the points of each label, in natural order. `by` names a column, or gives the labels."""
    if isinstance(by, str) and not isinstance(source, TableSource):
        raise InputError(f"by={by!r} names a column, but the points are not a table in memory. Give the labels.")
    source = as_table(source).with_groups(by)
    groups: dict[str, Spool] = defaultdict(Spool)
    unlabelled: Counter[str | None] = Counter()  # rows, by how their lack of a label is spelt
    rows_in_memory = 0
    missing = 0
    for rows in source.chunks():
        labels = {label for label in rows.labels if not is_missing(label)}
        if len(labels.union(groups)) > MAX_GROUPS:
            raise InputError(f"The labels give more than {MAX_GROUPS} groups. Choose a column with fewer values.")
        points = replace(rows, group=None, labels=())
        for label, members in _members_by_label(rows):
            if is_missing(label):
                unlabelled[label] += len(members)
            else:
                groups[str(label)].append(points.take(members))
        missing += rows.missing
        rows_in_memory += len(rows.xy)
        if rows_in_memory > HELD_ROWS:
            for group in groups.values():
                group.spill()
            rows_in_memory = 0
    if not groups:
        raise InputError("No row has a label, so there are no groups. Choose another column.")
    warn_of_missing(missing)
    _warn_of_unlabelled(unlabelled)
    return {name: groups[name].with_description_of(source) for name in sorted(groups, key=_natural_order)}


def split_cases(source: Source, by: str, value: str) -> tuple[Source, Source, list[str]]:
    """Return the points with that value in the column `by`, the others, and the values that those have."""
    groups = split_groups(source, by)
    if value not in groups:
        raise InputError(
            f"No row has {by} = {value!r}, so there are no cases. The values are {', '.join(map(repr, groups))}."
        )
    cases = groups.pop(value)
    if not groups:
        raise InputError(f"Every row has {by} = {value!r}, so there are no controls. Add them to the table.")
    return cases, Edited.chained(groups.values()), list(groups)


def _members_by_label(rows: Rows) -> Iterator[tuple[str | None, Array]]:
    """Yield each label of a chunk that has groups, with the indices of its rows."""
    codes = cast(Array, rows.group)
    order = np.argsort(codes, kind="stable")
    counts = np.bincount(codes, minlength=len(rows.labels))
    for label, count, end in zip(rows.labels, counts, counts.cumsum(), strict=True):
        yield label, order[end - count : end]


def _warn_of_unlabelled(unlabelled: Counter[str | None]) -> None:
    if not unlabelled.total():
        return
    message = f"Left out {counted(unlabelled.total(), 'row')} with no group."
    spellings = sorted(repr(label) for label in unlabelled if label)
    if spellings:
        message += f" Their label is {' or '.join(spellings)}; if that is a real group, rename it."
    warn(message)


def _natural_order(name: str) -> tuple[list[int | str], str]:
    """Return a key that sorts 'site 2' before 'site 10'."""
    parts = re.split(r"(\d+)", name)
    return [int(part) if part.isdecimal() else part.casefold() for part in parts], name
