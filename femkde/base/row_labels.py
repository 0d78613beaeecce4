"""The index of pandas. Columns are matched with rows by position, so one that pandas would reorder gets a warning."""

from __future__ import annotations

from typing import Any

from femkde.errors import warn


def row_labels_of(thing: Any) -> Any:
    """Return the index of a frame or a series of pandas, and None for anything else."""
    return thing.index if hasattr(thing, "iloc") and hasattr(thing, "reindex") else None


def warn_if_reordered(column: Any, labels: Any, option: str) -> None:
    """Warn if the column of an option has the `labels` of its rows in another order. Those may be None."""
    own = row_labels_of(column)
    if own is None or labels is None or own.equals(labels):
        return
    is_comparable = len(own) == len(labels) and own.nlevels == getattr(labels, "nlevels", 1)
    if is_comparable and own.isin(labels).all() and own.tolist() != labels.tolist():
        warn(
            f"The index of {option} has the labels of its table's rows in another order, and its values are taken by "
            "position. To match them by label, give series.reindex(table.index). If the positions are right, give "
            "series.to_numpy()."
        )
