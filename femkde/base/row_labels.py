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
    import numpy as np  # which the command's help does without

    in_order = np.arange(len(own))
    positions = _positions_in(own, labels)
    if np.array_equal(positions, in_order):
        return
    is_looked_up = own.nlevels == 1 and not own.is_unique  # in a short table, by a column of the rows
    if np.array_equal(np.sort(positions), in_order):
        fault = "the labels of its table's rows in another order"
    elif or_relabelled and not is_looked_up and not np.array_equal(_positions_in(own, in_order), in_order):
        fault = "other labels than its table's rows"
    else:
        return
    warn(
        f"The index of {option} has {fault}, and its values are taken by position. To match them by label, make it a "
        "column of the table. If the positions are right, give series.to_numpy()."
    )


def _positions_in(index: Any, labels: Any) -> Any:
    """Return where each of the labels (n,) stands in an index, or -1 if it is not there."""
    if index.is_unique and index.dtype.kind == labels.dtype.kind == "i":
        return index.get_indexer(labels)
    position_of = {label: position for position, label in enumerate(index.tolist())}  # pandas refuses some kinds
    return [position_of.get(label, -1) for label in labels.tolist()]
