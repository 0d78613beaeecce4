"""The rows of sums that spreadsheets add to a table."""

from __future__ import annotations

import numpy as np
import pyarrow.compute as pc

from femkde.base.arrays import Array
from femkde.tables.numbers import is_text, to_numbers
from femkde.tables.table import MIXED, Batch

WORDS = r"(sub|grand )?-?tota(l|ls|le|al|lt|ux)|sum|summe|summa|suma|somme|gesamt(summe|ergebnis)?|average|mean|razem"
LABEL = rf"^\W*(({WORDS})\b.{{0,20}}|.{{0,40}} total)\W*$"


def find_totals(batch: Batch, coordinates: list[int], marks: list[str], alone: bool) -> Array:
    """The numbers of the rows of totals, in a batch of all columns that is the table's last, or is `alone` in it.

    A row that is labelled so, but lies among the points and not at their mean, is a place with that name.
    """
    labelled = np.zeros(len(batch.rows), bool)
    for column in batch.columns:
        text = column.field("text") if column.type == MIXED else column
        if is_text(text):
            found = pc.match_substring_regex(text.cast("string"), LABEL, ignore_case=True)
            labelled |= found.fill_null(False).to_numpy(zero_copy_only=False)
    xy = np.column_stack([to_numbers(batch, k, None, mark) for k, mark in zip(coordinates, marks, strict=True)])
    known = np.isfinite(xy).all(axis=1)
    points = xy[known & ~labelled]
    if len(points) < 3:
        return np.empty(0, int)
    low, high = points.min(axis=0), points.max(axis=0)
    far = ((xy < low - (high - low)) | (xy > high + (high - low))).any(axis=1)
    summary = [(np.abs(xy - value) <= 2e-3 * (high - low)).all(axis=1) for value in (points.mean(0), points.sum(0))]
    totals = labelled & (~known | far | summary[0] | summary[1])
    if alone and len(points) > 5 and known[-1] and not labelled[-1] and xy[-1].all():
        totals[-1] = np.allclose(points[:-1].sum(axis=0), xy[-1], rtol=2e-4, atol=0)
    return np.asarray(batch.rows)[totals]
