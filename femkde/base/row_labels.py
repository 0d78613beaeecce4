"""The index of pandas. Columns are matched with rows by position, so one that pandas would reorder gets a warning."""

from __future__ import annotations

from typing import Any

from femkde.errors import warn


def row_labels_of(thing: Any) -> Any:
    """Return the index of a frame or a series of pandas, and None for anything else."""
    return thing.index if hasattr(thing, "iloc") and hasattr(thing, "reindex") else None


def warn_if_reordered(column: Any, labels: Any, option: str, or_relabelled: bool = False) -> None:
    """Warn if the column of an option has the `labels` of its rows in another order. Those may be None.

    With `or_relabelled`, also warn if it has labels of its own, by which it may be meant to be matched.
    """
    own = row_labels_of(column)
    if own is None or labels is None or own.equals(labels) or len(own) != len(labels):
        return
    in_order = list(range(len(own)))
    own_labels = own.tolist()
    position_of = dict(zip(own_labels, in_order, strict=True))  # as pandas refuses to match some kinds of index
    positions = [position_of.get(label, -1) for label in labels.tolist()]
    if positions == in_order:
        return
    is_plain = [position_of.get(number) for number in in_order] == in_order
    is_looked_up = own.nlevels == 1 and not own.is_unique  # in a short table, by a column of the rows
    if sorted(positions) == in_order:
        fault = "the labels of its table's rows in another order"
    elif or_relabelled and not is_plain and not is_looked_up:
        fault = "other labels than its table's rows"
    else:
        return
    warn(
        f"The index of {option} has {fault}, and its values are taken by position. To match them by label, make it a "
        "column of the table. If the positions are right, give series.to_numpy()."
    )
