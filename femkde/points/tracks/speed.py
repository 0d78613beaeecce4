"""The option `max_speed`, and the fixes that an animal of that speed could not reach."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from femkde.base.aliases import Speed
from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import format_length, parse_length
from femkde.points.tracks.path import Path
from femkde.tables.durations import parse_duration

OPTION = "max_speed (--max-speed)"
ONE_WORD = {"kph": "km/h", "kmh": "km/h", "kmph": "km/h", "mph": "mi/h", "mps": "m/s"}
ONE_WORD |= dict.fromkeys(["kn", "kt", "knot", "knots"], "nmi/h")
LAST_WORD = re.compile(r"[a-z]+$")
MOST_TOO_FAST = 0.5  # of the steps: if more are too fast, the speed is wrong and not the fixes
LEAST_TOO_FAST = 10  # steps: fewer may all be faults of a short track
FIRST_LOOK = 8  # fixes in which a reachable one is sought at first. The search then doubles


@dataclass(frozen=True)
class SpeedLimit:
    """A `speed` in the units of a path's positions and times, and the same in `words`."""

    speed: float
    words: str

    @classmethod
    def of(cls, given: Speed, metres: float | None, dated: bool) -> SpeedLimit:
        """Read text such as '10km/h' or '500/h', or a plain number, for positions in a unit of so many `metres`."""
        text = str(given).strip().lower()
        if text in ("inf", "infinity"):
            return cls(math.inf, "no limit")
        text = LAST_WORD.sub(lambda word: ONE_WORD.get(word[0], word[0]), text)
        length_text, per, time_text = text.partition("/")
        if not per and LAST_WORD.search(text):
            raise InputError(f"{OPTION} must be a speed, such as 10km/h or 3m/s, not {given!r}.")
        length = parse_length(length_text, metres, f"distance in {OPTION}")
        if not per:
            unit = "day" if dated else "unit of time"
            return cls(length, f"{format_length(length, metres)} per {unit}")
        duration = parse_duration(time_text, f"The time in {OPTION}")
        if duration.has_unit and not dated:
            raise InputError(
                f"The times are plain numbers, so give {OPTION} as a distance for each unit of them, not {given!r}."
            )
        return cls(length / duration.length, str(given).strip())

    @property
    def keeps_all(self) -> bool:
        """Whether the user trusts every fix."""
        return self.speed == math.inf


class Reach:
    """Tells which fixes of a path can be reached from each other, within a limit."""

    def __init__(self, path: Path, limit: SpeedLimit) -> None:
        self._path, self._limit = path, limit
        gaps = np.diff(path.times)
        self._tick = gaps[gaps > 0].min(initial=np.inf)  # fixes with the same time may have been this far apart

    def too_far(self, first: Array | int, second: Array | int) -> Array:
        """Return whether the animal could not have got between the fixes with those indices."""
        times = self._path.times
        time = np.maximum(np.abs(times[first] - times[second]), self._tick)
        return self._path.between(first, second) > self._limit.speed * time

    def of_others(self, others: Array, trusted: Array) -> Array:
        """Return which of the fixes `others` (k,) are too far from the `trusted` (m,) ones before or after them."""
        place = np.searchsorted(trusted, others)
        before = trusted[np.maximum(place - 1, 0)]
        after = trusted[np.minimum(place, len(trusted) - 1)]
        return self.too_far(before, others) | self.too_far(others, after)

    def reachable(self, fixes: Array) -> Array:
        """Return those of the indices (n,) that make a path with no step too fast.

        At each such step, either the fixes before it or those after it must go, and the fewer do.
        """
        too_fast = np.flatnonzero(self.too_far(fixes[:-1], fixes[1:]))
        self._refuse_if_most(len(too_fast), len(fixes) - 1)
        kept = np.empty_like(fixes)
        n_kept = 0
        resume = 0  # the fixes before this one are settled
        for start, stop in pairwise([0, *(too_fast + 1), len(fixes)]):
            if n_kept and resume <= start:
                later = self._count_out_of_reach(kept[n_kept - 1], fixes[start:])
                earlier = self._count_out_of_reach(fixes[start], kept[:n_kept][::-1][:later])
                if earlier < later:
                    n_kept -= earlier
                else:
                    resume = start + later
            run = fixes[max(start, resume) : stop]
            kept[n_kept : n_kept + len(run)] = run
            n_kept += len(run)
        return kept[:n_kept]

    def _count_out_of_reach(self, fix: int, others: Array) -> int:
        """Count the `others` (k,) up to the first that is within reach of the fix."""
        look = FIRST_LOOK
        while True:
            too_far = self.too_far(fix, others[:look])
            if not too_far.all():
                return int(too_far.argmin())
            if look >= len(others):
                return len(others)
            look *= 2

    def _refuse_if_most(self, too_fast: int, steps: int) -> None:
        if too_fast > max(MOST_TOO_FAST * steps, LEAST_TOO_FAST):
            raise InputError(
                f"{too_fast:,} of the track's {steps:,} steps are faster than {OPTION}, which is {self._limit.words}. "
                "Give a higher speed with its unit, such as 10km/h. If the rows are of several animals, separate them "
                "with by (--by)."
            )
