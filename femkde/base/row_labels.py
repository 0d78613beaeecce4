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
    if len(own) != len(labels) or not own.is_unique:
        return
    position_of = {label: position for position, label in enumerate(own.tolist())}  # pandas refuses to match some kinds
    positions = [position_of.get(label, -1) for label in labels.tolist()]
    in_order = list(range(len(own)))
    if positions != in_order and sorted(positions) == in_order:
        warn(
            f"The index of {option} has the labels of its table's rows in another order, and its values are taken by "
            "position. To match them by label, give series.reindex(table.index). If the positions are right, give "
            "series.to_numpy()."
        )
