"""What the user says about the times, checked once."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo

from femkde.base import aliases
from femkde.errors import InputError, advice
from femkde.tables.durations import Duration, parse_duration
from femkde.tables.zones import parse_zone

ORDERS = ("dmy", "mdy", "ymd")
# These options are named in messages for Python and for the command alike.
FILTER = "points_where (--points-where)"
VALUES = "values (--values)"
TRACK = "track (--track)"
TIME = "time (--time)"


def order_advice(sentence: str) -> str:
    """Return a sentence that advises `date_order`, or another cure if the caller has no such option."""
    return advice("date_order", sentence, "Write the dates as 2022-01-31.")


@dataclass(frozen=True)
class TimeOptions:
    """The `option` that names the times, and those that bear on how they are read."""

    option: str = ""
    order: str | None = None
    zone: tzinfo | None = None
    period: Duration | None = None
    bandwidth: Duration | None = None
    compared: bool = False  # whether a condition compares the times with a date or a time of day

    @classmethod
    def checked(
        cls,
        option: str,
        date_order: str | None,
        time_zone: aliases.Zone | None,
        period: aliases.Duration | None = None,
        time_bandwidth: aliases.Duration | None = None,
    ) -> TimeOptions:
        """Check and parse the arguments of a public function."""
        if date_order is not None and date_order not in ORDERS:
            raise InputError(f"date_order must be one of {', '.join(ORDERS)}, not {date_order!r}.")
        zone = None if time_zone is None else parse_zone(time_zone)
        period_length = None if period is None else parse_duration(period, "period (--period)")
        bandwidth = None
        if time_bandwidth is not None and str(time_bandwidth).strip().lower() != "auto":
            bandwidth = parse_duration(time_bandwidth, "time_bandwidth (--time-bandwidth)")
        return cls(option, date_order, zone, period_length, bandwidth)

    @property
    def needs_dates(self) -> bool:
        """Whether the options make sense only if the times are dates, as a zone or a period of a 'day' do."""
        has_a_unit = any(length and length.has_unit for length in (self.period, self.bandwidth))
        return self.compared or self.zone is not None or has_a_unit

    @property
    def counts_in_numbers(self) -> bool:
        """Whether the user gives lengths of time as bare numbers, and so takes any numbers in the times as they are."""
        return not self.needs_dates and (self.period is not None or self.bandwidth is not None)
