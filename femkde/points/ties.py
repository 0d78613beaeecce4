"""Rows that share their exact time with a row close by, as copies of one incident do whose places are masked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femkde.errors import counted, warn
from femkde.tables.source import Rows

CLOSE = 0.02  # of the domain's extent
MANY, FEWEST = 0.02, 20  # the share and the number of the rows from which they can sway the test for change
MOSTLY_CLOSE = 0.3  # of the ties: times that are merely rounded tie rows all over the map
MOST_TIED = 0.8  # of the rows: if more are tied, they are a table of places by times


@dataclass(frozen=True)
class Ties:
    """The number of rows that are `tied` in their date and time of day with another, and of those that are `close`."""

    tied: int = 0
    close: int = 0

    @classmethod
    def of(cls, rows: Rows, extent: float) -> Ties:
        """Count among dated rows of the plane, in a domain of that extent. A date alone ties nothing."""
        rows = rows.take(np.asarray(rows.time) % 1 > 0)
        rows = rows.take(np.lexsort([rows.xy[:, 0], np.asarray(rows.time)]))
        is_tied = np.diff(np.asarray(rows.time)) == 0
        is_close = np.hypot.reduce(np.diff(rows.xy, axis=0), axis=1) < CLOSE * extent
        return cls(int(is_tied.sum()), int(np.sum(is_tied & is_close)))

    def __add__(self, other: Ties) -> Ties:
        return Ties(self.tied + other.tied, self.close + other.close)

    def warn_of_copies(self, n_rows: int) -> None:
        """Warn if many of the rows look like copies."""
        if self.close >= max(MANY * n_rows, FEWEST, MOSTLY_CLOSE * self.tied) and self.tied <= MOST_TIED * n_rows:
            warn(
                f"{counted(self.close, 'row')} have the very same date and time as another row close by. They are "
                "taken as separate events, and can look like a change. If they list one incident several times, keep "
                "one row for each."
            )
