"""The step to which the times of a series are rounded, such as days, weeks, months or whole numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array
from femkde.tables.calendar import SECONDS, day_of_month
from femkde.tables.calendar_units import DAY, HOUR, MONTH, WEEK, YEAR, Months
from femkde.tables.names import words_of
from femkde.tables.timeline import Timeline

FEWEST_FOR_A_STEP = 6  # distinct times that are not repeated: fewer could keep to a long step by chance
MOSTLY = 0.9  # of the times, which must keep to a step
LEEWAY = 0.1  # of a step, by which they may miss it
LEEWAY_IF_REPEATED = 0.25  # as the thirds of a month do, or decimal years
LARGEST_WHOLE = 2.0**53  # beyond it, every number looks whole
ENDINGS = {"end", "ending", "ended", "ends"}  # in the name of a column, such as week_ending


@dataclass(frozen=True)
class Spacing:
    """What the times show before they are folded: the earliest `distinct` ones (k,), their `rows` (k,) and the `last`.

    They are `repeated` if there are many rows at each.
    """

    distinct: Array
    rows: Array
    last: float
    repeated: bool

    @property
    def shows_a_step(self) -> bool:
        """Whether there are enough times to trust a step that they all keep to."""
        return self.repeated or len(self.distinct) >= FEWEST_FOR_A_STEP


@dataclass(frozen=True)
class Step:
    """A step of that `length`, in days or in the unit of plain numbers. It may be a number of `months`."""

    length: float
    months: Months | None = None
    is_uneven: bool = False  # whether the dates keep only roughly to it
    ends_on_its_date: bool = False


def step_of(line: Timeline, spacing: Spacing) -> Step | None:
    """Return the step to which the times are rounded, or None if they are not."""
    if line.clock.dated:
        return _step_of_dates(line, spacing)
    if not spacing.shows_a_step:
        return None
    distinct = spacing.distinct
    if (distinct == np.round(distinct)).all() and np.abs(distinct).max() < LARGEST_WHOLE:
        return Step(float(np.gcd.reduce(np.diff(distinct).astype(np.int64))))
    length = _usual_gap(np.diff(distinct), spacing.repeated)
    return None if length is None else Step(length)


def _usual_gap(gaps: Array, repeated: bool) -> float | None:
    """Return the length of which most gaps (k,) are about a whole multiple, or None."""
    for step in (np.median(gaps), gaps.min()):
        multiples = np.round(gaps / step)
        fits = (multiples >= 1) & (np.abs(gaps / step - multiples) < (LEEWAY_IF_REPEATED if repeated else LEEWAY))
        if fits.mean() >= MOSTLY:
            return float(gaps.sum() / multiples.sum())
    return None


def _step_of_dates(line: Timeline, spacing: Spacing) -> Step | None:
    """Return the months, days or seconds that the times keep to on the local clock."""
    local = line.to_local(spacing.distinct)
    seconds = np.round(local * SECONDS).astype(np.int64)
    if not np.diff(seconds).all():
        return None
    if not spacing.shows_a_step:
        return None if (seconds % SECONDS).any() else Step(DAY.days)

    gaps = np.diff(local)
    whole_days = np.round(gaps)
    # A date that was saved as a moment in another zone has one time of day in winter, and another in summer.
    if whole_days.min() < 1 or np.abs(gaps - whole_days).max() > 1.01 * HOUR.days:
        in_seconds = int(np.gcd.reduce(np.append(np.diff(seconds), SECONDS)))
        return Step(in_seconds / SECONDS) if in_seconds > 1 else None

    months = _step_of_months(local)
    if months is not None:
        return Step(months.days, months)
    common, usual = float(np.gcd.reduce(whole_days.astype(np.int64))), _usual_gap(whole_days, spacing.repeated)
    if len(gaps) == 1 and common != WEEK.days:  # two dates show no step
        return Step(DAY.days)
    is_uneven = spacing.repeated and usual is not None and usual >= 2 * common and len(gaps) >= FEWEST_FOR_A_STEP
    length = usual if is_uneven and usual is not None else common
    is_ending = any(ENDINGS & set(words_of(name).split()) for name in line.clock.names)
    return Step(length, None, is_uneven, is_ending and length > 1)


def _step_of_months(local: Array) -> Months | None:
    """Return the months between dates (k,) that are all on the same day of a month, or all on the last."""
    days = DAY.start_of(DAY.number_of(local))
    are_last_days = bool((day_of_month(days + 1) == 1).all())
    if not (are_last_days or np.ptp(day_of_month(days)) == 0):
        return None
    months = MONTH.number_of(local)
    count = math.gcd(int(np.gcd.reduce(np.diff(months))), YEAR.count)
    return Months.of(count, int(months[0]) + are_last_days)
