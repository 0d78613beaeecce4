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
from typing import Any

import numpy as np

from femkde.errors import InputError, counted, warn
from femkde.tables.numbers import is_missing
from femkde.tables.source import Edited, Rows, Source, split, warn_of_missing
from femkde.tables.table_source import TableSource, as_table

MAX_GROUPS = 200
HELD_ROWS = 2_000_000  # of all the groups together; more go to temporary files


class Spool(Source):
    """The rows of one group, in memory or in a temporary file."""

    def __init__(self) -> None:
        self.held: list[Rows] = []
        self._path, self._spills = "", 0

    def spill(self) -> None:
        """Move the rows that are held to the file."""
        if not self._path:
            handle, self._path = tempfile.mkstemp(prefix="femkde-")
            os.close(handle)
            weakref.finalize(self, os.remove, self._path)
        if self.held:
            with open(self._path, "ab") as file:
                pickle.dump(Rows.joined(self.held), file)
            self.held, self._spills = [], self._spills + 1

    def chunks(self) -> Iterator[Rows]:
        if self._spills:
            with open(self._path, "rb") as file:
                for _ in range(self._spills):
                    yield from split(pickle.load(file))
        if self.held:
            yield from split(Rows.joined(self.held))


def split_groups(source: Source, by: Any) -> dict[str, Source]:
    """The points of each label, in natural order. `by` names a column, or gives the labels."""
    if isinstance(by, str) and not isinstance(source, TableSource):
        raise InputError(f"by={by!r} names a column, but the points are not a table in memory. Give the labels.")
    groups: dict[str, Spool] = defaultdict(Spool)
    unlabelled: Counter[str | None] = Counter()
    held = missing = 0
    source = as_table(source).with_groups(by)
    for rows in source.chunks():
        if len({*groups, *(label for label in rows.labels if not is_missing(label))}) > MAX_GROUPS:
            raise InputError(f"The labels give more than {MAX_GROUPS} groups. Choose a column with fewer values.")
        codes: Any = rows.group
        ends = np.cumsum(np.bincount(codes, minlength=len(rows.labels)))
        for label, own in zip(rows.labels, np.split(np.argsort(codes, kind="stable"), ends), strict=False):
            if is_missing(label):
                unlabelled[label] += len(own)
            else:
                groups[str(label)].held.append(replace(rows, group=None, labels=()).take(own))
        held, missing = held + len(rows.xy), missing + rows.missing
        if held > HELD_ROWS:
            held = 0
            for group in groups.values():
                group.spill()
    if not groups:
        raise InputError("No row has a label, so there are no groups. Choose another column.")
    warn_of_missing(missing)
    if unlabelled.total():
        written = " or ".join(sorted(repr(label) for label in unlabelled if label))
        cure = f" Their label is {written}; if that is a real group, rename it." if written else ""
        warn(f"Left out {counted(unlabelled.total(), 'row')} with no group.{cure}")
    return {name: groups[name].described_as(source) for name in sorted(groups, key=_natural)}


def split_cases(source: Source, by: str, value: str) -> tuple[Source, Source]:
    """The points with that value in the column, and the others."""
    groups = split_groups(source, by)
    if value not in groups:
        raise InputError(
            f"No row has {by} = {value!r}, so there are no cases. The values are {', '.join(map(repr, groups))}."
        )
    cases = groups.pop(value)
    if not groups:
        raise InputError(f"Every row has {by} = {value!r}, so there are no controls. Add them to the table.")
    return cases, Edited(*((group, lambda rows: rows) for group in groups.values()))


def _natural(name: str) -> tuple[list[Any], str]:
    """Puts 'site 2' before 'site 10'."""
    return [int(part) if k % 2 else part.casefold() for k, part in enumerate(re.split(r"(\d+)", name))], name
