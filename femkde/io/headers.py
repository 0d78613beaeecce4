"""Find the header of a table among the titles, notes and units that people and loggers put around it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from femkde.errors import counted
from femkde.tables.columns import coordinate_pairs
from femkde.tables.numbers import MISSING, count_coordinates

Row = Sequence[str]

UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|°.*|%|units?:?|(decimal[ _]?)?deg(rees?)?([ _]?(north|east|south|west|[nesw]|c))?"
    r"|dd|[kc]?m|met(er|re)s?|ft"
    r"|feet|k?m/[sh]|s|sec(onds)?|min|h|days?|utc|gmt|volts?|v|hpa|ts|rn|smp|avg|tot"
    r"|[ymdhs]{2,4}([-/:. t]+[ymdhs]{2,4})+z?"
)
MOST_NOTES = 40  # rows with numbers that a preamble above the header may have


@dataclass(frozen=True)
class Header:
    """The index of the header's `row`, or None, and that at which the data `start`."""

    row: int | None
    start: int
    above: int = 0  # rows with something in them, which are passed over
    units: int = 0  # such rows below it

    def units_in(self, rows: Sequence[Row]) -> list[str]:
        """What the rows of units just above and below the header say of each column."""
        if self.row is None:
            return []
        beside = [
            row for row in rows[max(self.row - 1, 0) : self.start] if row is not rows[self.row] and _is_units(row)
        ]
        return [" ".join(row[k] for row in beside if k < len(row)) for k in range(len(rows[self.row]))]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was passed over, for the summary."""
        places = {"above the header" if self.row is not None else "above the numbers": self.above}
        places["of units below the header"] = self.units
        return tuple(f"skipped {counted(count, 'row')} {place}" for place, count in places.items() if count)


def find_header(rows: Sequence[Row]) -> Header:
    """The header among the first rows of a sheet."""
    numeric = [count_coordinates(row) for row in rows]
    usual = Counter(len(row) for row, count in zip(rows, numeric, strict=True) if count >= 2).most_common(1)
    width = usual[0][0] if usual else 0
    is_data = [count >= 2 and len(row) == width for row, count in zip(rows, numeric, strict=True)]
    first = is_data.index(True) if any(is_data) else len(rows)
    header = _above_the_numbers(rows, numeric, first, width)
    header = _below_a_preamble(rows, numeric, is_data, header)
    if header is None:
        # Only a title may be passed over; a damaged first row is data, to be reported.
        damaged = (k for k in range(first) if numeric[k] >= 2 or (numeric[k] and len(rows[k]) == width))
        start = next(damaged, first)
        return Header(None, start, sum(map(_is_filled, rows[:start])))
    start = header + 1
    while start < len(rows) and not numeric[start] and (_is_units(rows[start]) or _is_rule(rows[start])):
        start += 1
    return Header(header, start, sum(map(_is_filled, rows[:header])), start - header - 1)


def _above_the_numbers(rows: Sequence[Row], numeric: list[int], first: int, width: int) -> int | None:
    """The best header above the `first` row of data: one that names coordinates, or else the fullest."""
    named = [k for k in range(first) if numeric[k] < 2 and coordinate_pairs(rows[k])]
    named = named or [k for k, row in enumerate(rows[: first + 1]) if coordinate_pairs(row)]
    if named:
        return min(named, key=lambda k: (_is_units(rows[k]), abs(len(rows[k]) - width) if width else 0, -k))
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows[:first]]
    headers = [
        k
        for k in range(first)
        if filled[k] >= min(2, width or 2) and _is_filled(rows[k]) and not numeric[k] and len(rows[k]) >= width - 1
    ]
    if headers:
        return max(headers, key=lambda k: (not _is_units(rows[k]), len(rows[k]) == width, filled[k], k))
    is_frame = first == 0 and rows and [cell.strip() for cell in rows[0]][-2:] == ["0", "1"] and not rows[0][0].strip()
    return 0 if is_frame else None  # a frame with numbered columns, saved with its index


def _below_a_preamble(rows: Sequence[Row], numeric: list[int], is_data: list[bool], header: int | None) -> int | None:
    """A later header, if the numbers above it are only a few settings, such as a logger's ranges or its home."""
    has_named_header = header is not None and bool(coordinate_pairs(rows[header]))
    for k in range(0 if header is None else header + 1, len(rows)):
        above, below = sum(is_data[:k]), sum(is_data[k:])
        if above > (1 if has_named_header else MOST_NOTES) or above >= below:
            break
        if numeric[k] or not above or _is_units(rows[k]) or (header is not None and rows[k] == rows[header]):
            continue
        set_apart = not _is_filled(rows[k - 1]) and all(_is_filled([cell]) for cell in rows[k]) and len(rows[k]) > 1
        is_preamble = not all(is_data[j] and count_coordinates(rows[j][:1]) for j in range(k) if _is_filled(rows[j]))
        if is_preamble and (coordinate_pairs(rows[k]) or (set_apart and not has_named_header)):
            return k
    return header


def _is_filled(row: Row) -> bool:
    return not all(cell.strip().lower() in MISSING for cell in row)


def _is_rule(row: Row) -> bool:
    """Whether a row is a line drawn with dashes or the like."""
    return bool(re.fullmatch(r"[-=_\s]*[-=_]{3}[-=_\s]*", "".join(row))) and any(len(cell.strip()) > 1 for cell in row)


def _is_units(row: Row) -> bool:
    """Whether most of a row's cells are units, such as 'degrees_north', 'm' or '[UTC]'."""
    cells = [cell.strip(' "') for cell in row if cell.strip(' "-')]
    units = sum(bool(UNIT.fullmatch(cell)) for cell in cells)
    return units > len(cells) / 2 or (units >= 2 and any("deg" in cell.lower() for cell in cells))
