"""The column that tells the animals of a table apart, where their fixes are given as one track."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from femkde.tables.names import words_of
from femkde.tables.numbers import is_missing, to_codes
from femkde.tables.table_source import TableSource

IDENTIFIER = r"(local identifier|identifier|id|name|no|nr|num|number|code|serial( number| no)?)"
OF_AN_ANIMAL = re.compile(rf"(animal|individual|indiv|ind|bird|fish|subject) ?{IDENTIFIER}?")
OF_A_DEVICE = re.compile(rf"(tag|collar|device|transmitter|logger|ptt|track|deployment) ?{IDENTIFIER}?|id|name")
OF_ANYTHING = re.compile(r"\w+ (id|name)")
MOST_TRIED = 3  # columns, as each costs a pass over the table
LEAST_FIXES = 5  # of one animal. A column whose labels mostly have fewer numbers the rows
MOST_LABELS = 5000


@dataclass(frozen=True)
class Animals:
    """A `column` of identifiers, with the `count` of its values. If it is `sure`, they are different animals."""

    column: str
    count: int
    sure: bool


def several_animals(source: TableSource, by: str | None) -> Animals | None:
    """Return a column that has several identifiers within one track, or None. `by` may already split the tracks.

    One animal may wear several devices in turn, so those are surely several animals only if their times overlap.
    """
    if by is not None and _names_animals(by):
        return None
    unused = [name for column, name in enumerate(source.table.columns) if column not in source.plan.point_columns]
    for pattern in (OF_AN_ANIMAL, OF_A_DEVICE, OF_ANYTHING):
        names = [name for name in unused if name != by and pattern.fullmatch(words_of(name))]
        for name in names[:MOST_TRIED]:
            with suppress(pa.ArrowException):  # of a column whose type can hold no labels
                count = _count_labels(source, name, by)
                if count > 1:
                    sure = pattern is OF_AN_ANIMAL or (pattern is OF_A_DEVICE and _overlap_in_time(source, name))
                    return Animals(name, count, sure)
                if count == 1 and pattern is OF_AN_ANIMAL:
                    return None
    return None


def _names_animals(name: str) -> bool:
    words = words_of(name)
    return bool(OF_AN_ANIMAL.fullmatch(words) or OF_A_DEVICE.fullmatch(words))


def _count_labels(source: TableSource, name: str, by: str | None) -> int:
    """Return the most labels of a column within one group, or 0 if they are too many to be of animals."""
    names = [name] if by not in source.table.columns else [name, str(by)]
    rows: Counter[tuple[str | None, str | None]] = Counter()  # by their label and their group
    for batch in source.batches(source.plan.indices(names)):
        label, group = to_codes(batch.columns[0]), to_codes(batch.columns[-1])
        pairs, counts = np.unique(label.codes.astype(int) * len(group.labels) + group.codes, return_counts=True)
        if len(pairs) + len(rows) > MOST_LABELS:
            return 0
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
            label_code, group_code = divmod(pair, len(group.labels))
            rows[label.labels[label_code], group.labels[group_code] if len(names) > 1 else None] += count

    labelled = {pair: count for pair, count in rows.items() if not is_missing(pair[0])}
    if sum(labelled.values()) < LEAST_FIXES * len(labelled):
        return 0
    return max(Counter(group for _, group in labelled).values(), default=0)


def _overlap_in_time(source: TableSource, name: str) -> bool:
    """Return whether the fixes with one label begin before those with another have ended."""
    spans: dict[str, tuple[float, float]] = {}
    for rows in source.with_groups(name).chunks():
        first, last = np.full(len(rows.labels), np.inf), np.full(len(rows.labels), -np.inf)
        np.fmin.at(first, np.asarray(rows.group), np.asarray(rows.time))
        np.fmax.at(last, np.asarray(rows.group), np.asarray(rows.time))
        for label, start, end in zip(rows.labels, first, last, strict=True):
            if not is_missing(label) and start <= end:
                known_start, known_end = spans.get(str(label), (start, end))
                spans[str(label)] = min(start, known_start), max(end, known_end)
    return any(next_start < end for (_, end), (next_start, _) in pairwise(sorted(spans.values())))
