"""The column that tells the animals of a table apart, where their fixes are given as one track."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from femkde.tables.names import words_of
from femkde.tables.numbers import is_missing, to_codes
from femkde.tables.table_source import TableSource

IDENTIFIER = r"(local identifier|identifier|id|name|no|nr|num|number|code|serial( number| no)?)"
OF_AN_ANIMAL = re.compile(rf"(animal|individual|indiv|ind|bird|fish|subject) ?{IDENTIFIER}?|aid")
OF_A_DEVICE = re.compile(rf"(tag|collar|device|transmitter|logger|ptt|track|deployment) ?{IDENTIFIER}?|id|name")
OF_ANYTHING = re.compile(r"\w+ (id|name)")
MOST_TRIED = 3  # columns, as each costs a pass over the table
LEAST_ROWS = 5  # of one animal. A column whose labels mostly have fewer numbers the rows
MOST_LABELS = 5000


@dataclass(frozen=True)
class Animals:
    """A `column` of identifiers, with the `count` of its values. If it is `sure`, they are different animals."""

    column: str
    count: int
    sure: bool


def several_animals(source: TableSource, by: str | None) -> dict[str | None, Animals]:
    """Return a column of identifiers for each track that has several. The tracks are the groups of `by`, or just None.

    One animal may wear several devices in turn, so those are surely several animals only if their times overlap.
    """
    if by is not None and _names_animals(by):
        return {}
    unused = [name for column, name in enumerate(source.table.columns) if column not in source.plan.point_columns]
    for pattern in (OF_AN_ANIMAL, OF_A_DEVICE, OF_ANYTHING):
        names = [name for name in unused if name != by and pattern.fullmatch(words_of(name))]
        for name in names[:MOST_TRIED]:
            try:
                labels = _labels_by_track(source, name, by)
            except pa.ArrowException:  # of a column whose type can hold no labels
                continue
            several = {track: own for track, own in labels.items() if len(own) > 1}
            if pattern is OF_AN_ANIMAL and labels:
                return {track: Animals(name, len(own), sure=True) for track, own in several.items()}
            if several:
                spans = _spans_of_labels(source, name) if pattern is OF_A_DEVICE else {}
                return {track: Animals(name, len(own), _overlap(spans, own)) for track, own in several.items()}
    return {}


def _names_animals(name: str) -> bool:
    words = words_of(name)
    return bool(OF_AN_ANIMAL.fullmatch(words) or OF_A_DEVICE.fullmatch(words))


def _labels_by_track(source: TableSource, name: str, by: str | None) -> dict[str | None, set[str]]:
    """Return the labels of a column within each group of `by`, or nothing if they are too many to be of animals."""
    names = [name] if by not in source.table.columns else [name, str(by)]
    rows: Counter[tuple[str | None, str | None]] = Counter()  # by their label and their group
    for batch in source.batches(source.plan.indices(names)):
        label, group = to_codes(batch.columns[0]), to_codes(batch.columns[-1])
        pairs, counts = np.unique(label.codes.astype(int) * len(group.labels) + group.codes, return_counts=True)
        if len(pairs) + len(rows) > MOST_LABELS:
            return {}
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
            label_code, group_code = divmod(pair, len(group.labels))
            rows[label.labels[label_code], group.labels[group_code] if len(names) > 1 else None] += count

    labelled = {pair: count for pair, count in rows.items() if not is_missing(pair[0])}
    if sum(labelled.values()) < LEAST_ROWS * len(labelled):
        return {}
    labels = defaultdict(set)
    for label_text, track in labelled:
        labels[track].add(str(label_text))
    return labels


def _spans_of_labels(source: TableSource, name: str) -> dict[str, tuple[float, float]]:
    """Return the first and the last time of each label of a column."""
    spans: dict[str, tuple[float, float]] = {}
    for rows in source.with_groups(name).chunks():
        first, last = np.full(len(rows.labels), np.inf), np.full(len(rows.labels), -np.inf)
        np.fmin.at(first, np.asarray(rows.group), np.asarray(rows.time))
        np.fmax.at(last, np.asarray(rows.group), np.asarray(rows.time))
        for label, start, end in zip(rows.labels, first, last, strict=True):
            if not is_missing(label) and start <= end:
                known_start, known_end = spans.get(str(label), (start, end))
                spans[str(label)] = min(start, known_start), max(end, known_end)
    return spans


def _overlap(spans: dict[str, tuple[float, float]], labels: set[str]) -> bool:
    """Return whether the fixes with one of the labels begin before those with another have ended."""
    in_order = sorted(spans[label] for label in labels if label in spans)
    return any(next_start < end for (_, end), (next_start, _) in pairwise(in_order))
