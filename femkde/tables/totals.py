"""The rows of sums that spreadsheets add to a table."""

from __future__ import annotations

import numpy as np
import pyarrow.compute as pc

from femkde.base.arrays import Array
from femkde.tables.arrow import to_mask
from femkde.tables.numbers import has_text, text_of, to_numbers
from femkde.tables.table import Batch

WORDS = r"(sub|grand )?-?tota(l|ls|le|al|lt|ux)|sum|summe|summa|suma|somme|gesamt(summe|ergebnis)?|average|mean|razem"
LABEL = rf"^\W*(({WORDS})\b.{{0,20}}|.{{0,40}} total)\W*$"
LEAST_POINTS = 3  # with fewer there is no cloud to compare a row with
LEAST_FOR_UNLABELLED = 6  # points; among fewer, the last may be the sum of the others by chance
SUMMARY_TOLERANCE = 2e-3  # of the points' extent: allows for a mean or a sum that was saved with few decimals
SUM_TOLERANCE = 2e-4  # relative, for a row with no label: the same allowance, but stricter, as nothing else marks it


def find_totals(batch: Batch, coordinates: list[int], marks: list[str], whole_table: bool) -> Array:
    """Return the numbers of the rows of totals, in a table's last batch of all its columns.

    A row that is labelled as a total, but lies among the points and not at their mean, is a place with that name.
    If the batch is the `whole_table`, a last row that is the sum of the others needs no label.
    """
    labelled = _labelled_as_total(batch)
    axes = [to_numbers(batch, column, None, mark) for column, mark in zip(coordinates, marks, strict=True)]
    xy = np.column_stack(axes)
    has_place = np.isfinite(xy).all(axis=1)
    points = xy[has_place & ~labelled]
    if len(points) < LEAST_POINTS:
        return np.empty(0, int)
    is_total = labelled & (~has_place | _unlike_a_point(xy, points))
    ends_with_a_point = has_place[-1] and not labelled[-1] and xy[-1].all()
    if whole_table and ends_with_a_point and len(points) >= LEAST_FOR_UNLABELLED:
        is_total[-1] = np.allclose(points[:-1].sum(axis=0), xy[-1], rtol=SUM_TOLERANCE, atol=0)
    return np.asarray(batch.rows)[is_total]


def _labelled_as_total(batch: Batch) -> Array:
    """Return (n,) whether any cell of each row is a word such as 'Total'."""
    labelled = np.zeros(len(batch.rows), bool)
    for column in filter(has_text, batch.columns):
        labelled |= to_mask(pc.match_substring_regex(text_of(column), LABEL, ignore_case=True))
    return labelled


def _unlike_a_point(xy: Array, points: Array) -> Array:
    """Return (n,) whether each of `xy` lies far outside the points, or at their mean or their sum."""
    low, high = points.min(axis=0), points.max(axis=0)
    extent = high - low
    is_far = ((xy < low - extent) | (xy > high + extent)).any(axis=1)
    is_mean = (np.abs(xy - points.mean(axis=0)) <= SUMMARY_TOLERANCE * extent).all(axis=1)
    is_sum = (np.abs(xy - points.sum(axis=0)) <= SUMMARY_TOLERANCE * extent).all(axis=1)
    return is_far | is_mean | is_sum
