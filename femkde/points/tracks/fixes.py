"""`Fixes`: the rows of one track in the order of time, without those that cannot be the animal's."""

from __future__ import annotations

import shlex
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from femkde.base.aliases import Speed
from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.errors import InputError, counted, warn
from femkde.geometry.crs import format_length
from femkde.points.placement import Placement
from femkde.points.report import warn_of_untimed
from femkde.points.tracks.collars import still_at_end, takes_turns
from femkde.points.tracks.path import Path, lengths, middle_of
from femkde.points.tracks.speed import OPTION, Reach, SpeedLimit
from femkde.points.tracks.suspects import Strays, at_a_far_place, failed_fixes, find_strays
from femkde.tables.calendar import format_time
from femkde.tables.durations import describe_days
from femkde.tables.options import FILTER
from femkde.tables.source import ArraySource, Rows, Source, numbered_throughout
from femkde.tables.zones import offsets_in

if TYPE_CHECKING:
    from femkde.tables.animals import Animals
    from femkde.tables.clock import Clock

LISTED_RUNS = 20  # of rows in a warning. The summary has them all
TO_AND_FRO = "The fixes jump to and fro, as those of several animals do."


@dataclass(frozen=True)
class Screening:
    """What was left out of a track, and what else is wrong with it."""

    untimed: int
    weightless: int
    suspects: Rows
    too_fast: Rows
    limit: SpeedLimit | None
    cautions: list[str]


class Fixes(ArraySource):
    """The fixes that are used, the source that they were `given` in, and the `screening` between the two."""

    def __init__(self, rows: Rows, given: Source, screening: Screening) -> None:
        super().__init__(rows, given)
        self.given = given
        self.screening = screening

    @property
    def _timed(self) -> int:
        """The number of the given rows that have a time."""
        found = self.screening
        return len(self.rows.xy) + found.weightless + len(found.suspects.xy) + len(found.too_fast.xy)

    def report(self, placement: Placement) -> None:
        """Warn of all that the screening found. Refuse a track with no times, or any fix outside if that is asked."""
        found = self.screening
        if placement.outside == "error":
            _refuse_outside(Rows.joined([found.suspects, found.too_fast]), placement)
        warn_of_untimed(found.untimed, found.untimed + self._timed)
        if len(found.suspects.xy):
            x, y = found.suspects.xy[0]
            warn(
                f"Left out {_fixes(len(found.suspects.xy), 'suspect ')}, far from the rest of the track, as wild or "
                f"failed fixes are and those from before a release: {_rows_in_words(found.suspects)}. The first is at "
                f"({x:.8g}, {y:.8g}). If the animal was really there, give {OPTION} as inf."
            )
        if found.limit is not None and len(found.too_fast.xy):
            warn(
                f"Left out {_fixes(len(found.too_fast.xy))} that the animal could not reach at {OPTION} "
                f"{found.limit.words}: {_rows_in_words(found.too_fast)}."
            )
        for caution in found.cautions:
            warn(caution)

    def facts(self, outside: int = 0) -> dict[str, Any]:
        """Return what was left out, with so many further fixes that lie `outside`, as plain values for a summary."""
        found = self.screening
        return {
            "left_out": self._timed - len(self.rows.xy) + outside,
            "no_weight": found.weightless,
            "suspects": len(found.suspects.xy),
            "suspect_rows": _numbers_of(found.suspects).tolist(),
            "max_speed": None if found.limit is None else found.limit.words,
            "too_fast": len(found.too_fast.xy),
            "too_fast_rows": _numbers_of(found.too_fast).tolist(),
        }


@dataclass(frozen=True)
class Screener:
    """Screens fixes that are in a `system`, and have a `placement` if the user gave a domain.

    If they are `grouped`, no advice may touch the rows of other groups.
    """

    system: Any
    placement: Placement | None
    max_speed: Speed | None
    grouped: bool

    @step("screening the fixes")
    def screen(self, source: Source, animals: Animals | None) -> Fixes:
        """Sort the fixes, and set aside those that have no weight, are suspect or lie beyond `max_speed`."""
        rows, untimed = _in_order_of_time(source)
        rows, weightless = _with_weight(rows)
        path = Path.of(rows.xy, np.asarray(rows.time), self.system, source.clock.dated)
        limit = None if self.max_speed is None else SpeedLimit.of(self.max_speed, path.metres, path.dated)
        strays = self._strays(rows, path)

        is_suspect, is_far, is_too_fast = np.zeros((3, len(path)), bool)
        if limit is None or not limit.keeps_all:
            is_suspect = strays.wild
            is_far[~is_suspect] = at_a_far_place(path.take(~is_suspect) if is_suspect.any() else path)
        if limit is not None and not limit.keeps_all and len(path):
            is_too_fast = _beyond_reach(path, limit, is_suspect | is_far)
            if is_too_fast[is_far].sum() > is_far.sum() / 2:  # the others there only follow a gap
                is_too_fast |= is_far
        is_kept = ~(is_suspect | is_too_fast)
        kept, kept_path = rows, path
        if not is_kept.all():
            kept, kept_path = rows.take(is_kept, rows.missing), path.take(is_kept)

        handover = _handover(path, rows, strays.lasting)
        to_and_fro = TO_AND_FRO if takes_turns(kept_path, np.asarray(kept.number)) else ""
        cautions = _several_animals(animals, to_and_fro or handover)
        # Another animal's range would pass for a far place, or for a still collar if it is small.
        if not (cautions and (animals or handover)):
            cautions += _far_place(kept_path, kept, is_far[is_kept])
            cautions += self._still_collar(kept, kept_path, source.clock)
        if limit is None:
            cautions += _lone_trip(rows.take(strays.trip))
        suspects, too_fast = rows.take(is_suspect & ~is_too_fast), rows.take(is_too_fast)
        return Fixes(kept, source, Screening(untimed, weightless, suspects, too_fast, limit, cautions))

    def _strays(self, rows: Rows, path: Path) -> Strays:
        """Return the strays, with the failed fixes among the wild ones."""
        wild = failed_fixes(rows.xy, in_degrees=self.system is not None and self.system.is_geographic)
        located = np.flatnonzero(~wild)
        strays = find_strays(path.take(located) if wild.any() else path)
        trip = np.zeros(len(path), bool)
        wild[located], trip[located] = strays.wild, strays.trip

        if self.placement is not None and strays.wild.any():
            # The user's domain says where the range is, even if most of the track lies elsewhere.
            _, is_inside = self.placement.place(rows.xy[located])
            inside = located[is_inside]
            if wild[inside].sum() > len(inside) / 2:
                wild[inside] = find_strays(path.take(inside)).wild
        return Strays(wild, trip, located[strays.lasting])

    def _still_collar(self, rows: Rows, path: Path, clock: Clock) -> list[str]:
        """Return a warning for each end of the path at which the collar lies still."""
        cautions = []
        if count := still_at_end(path):
            still = rows.take(slice(-count, None))
            cure = self._cure(still, clock, f"<{_label(path.times[-count], clock)}")
            cautions.append(f"{_stillness(still, 'last', clock)} If it came off or the animal died, {cure}.")
        if count := still_at_end(path.take(slice(None, None, -1))):
            still = rows.take(slice(count))
            cure = self._cure(still, clock, f">{_label(path.times[count - 1], clock)}")
            cautions.append(f"{_stillness(still, 'first', clock)} If it was not yet on the animal, {cure}.")
        return cautions

    def _cure(self, still: Rows, clock: Clock, comparison: str) -> str:
        """Say how to leave out the `still` rows: by a `comparison` of the times' column, where that can be done."""
        if self.grouped or not clock.named or len(clock.names) > 1:
            return f"remove {_rows_in_words(still, rest='of those times')}"
        return f"leave them out with {FILTER} {clock.names[0] + comparison!r}"


def _with_weight(rows: Rows) -> tuple[Rows, int]:
    """Return the rows that have a weight, and the number of the others. If none has, that is refused later."""
    if rows.weights is None or rows.weights.all() or not rows.weights.any():
        return rows, 0
    return rows.take(rows.weights > 0, rows.missing), int(np.sum(rows.weights == 0))


def _in_order_of_time(source: Source) -> tuple[Rows, int]:
    """Return the rows that have a time, sorted by it, and the number of the others."""
    rows = Rows.joined(list(numbered_throughout(source.reduce(lambda chunk: [chunk]))))
    times = np.asarray(rows.time)
    if (np.diff(times) > 0).all() and not np.isnan(times[:1]).any():
        return rows, 0
    order = np.argsort(times, kind="stable")  # NaN comes last
    if not np.diff(times[order]).all():
        order = np.lexsort([*rows.xy.T, times])  # which is slow, but lets the rows' own order make no difference
    untimed = int(np.isnan(times).sum())
    return rows.take(order[: len(order) - untimed], rows.missing), untimed


def _beyond_reach(path: Path, limit: SpeedLimit, is_doubted: Array) -> Array:
    """Return which fixes (n,) the animal could not reach. Those that are doubted cannot put any other out of reach."""
    reach = Reach(path, limit)
    reachable = reach.reachable(np.flatnonzero(~is_doubted))
    is_beyond = np.ones(len(path), bool)
    is_beyond[reachable] = False
    is_beyond[is_doubted] = reach.of_others(np.flatnonzero(is_doubted), reachable)
    return is_beyond


def _handover(path: Path, rows: Rows, lasting: Array) -> str:
    """Describe the first of the `lasting` (k,) jumps, or return '' if there is none."""
    if not len(lasting):
        return ""
    first = lasting[0]
    distance = format_length(float(path.steps[first - 1]), path.metres)
    return (
        f"At row {np.asarray(rows.number)[first]} the track jumps by {distance} to a separate place, as it does when "
        "another animal gets the collar."
    )


def _several_animals(animals: Animals | None, jumps: str) -> list[str]:
    """Return the warning of several animals in one track, if a column or the `jumps` tell of them."""
    if animals is not None and (animals.sure or jumps):
        return [
            f"The column {animals.column!r} names {animals.count:,} animals, whose fixes are taken as one track, so "
            f"the range and the effective fixes are wrong. Separate them with --by {shlex.quote(animals.column)}, or "
            f"in Python with estimate_groups and by={animals.column!r}."
        ]
    if jumps:
        return [
            f"{jumps} If there are several, the range and the effective fixes are wrong. Separate them with --by and "
            "the column of their names, or in Python with estimate_groups."
        ]
    return []


def _far_place(path: Path, rows: Rows, is_far: Array) -> list[str]:
    """Return the warning of the fixes (n,) at a far place, if there are any."""
    if not is_far.any():
        return []
    far = rows.take(is_far)
    x, y = far.xy[0]
    distance = format_length(float(lengths(middle_of(path.positions[is_far]) - middle_of(path.positions))), path.metres)
    return [
        f"The track jumps to and from one place near ({x:.8g}, {y:.8g}), which is {distance} from the rest, with no "
        f"fix on the way. Its {_fixes(len(far.xy))} are kept, and decide much of the range: "
        f"{_rows_in_words(far, rest='at that place')}. If they are errors, remove them, or give {OPTION}."
    ]


def _lone_trip(trip: Rows) -> list[str]:
    """Return the warning of the fixes on a trip that might be errors, if there are any."""
    if not len(trip.xy):
        return []
    return [
        f"The track has one trip far beyond the animal's usual steps, in {_rows_in_words(trip)}. It looks real, so it "
        f"is kept, and it may enlarge the range. To have it checked, give {OPTION}."
    ]


def _stillness(still: Rows, end: str, clock: Clock) -> str:
    """Describe the fixes at one `end` of a track in which the collar lies still."""
    first, last = np.asarray(still.time)[[0, -1]]
    length = describe_days(last - first) if clock.dated else f"{last - first:.3g} units of time"
    return (
        f"The collar lies still for its {end} {length}, from {_label(first, clock)} to {_label(last, clock)}. Those "
        f"{len(still.xy):,} fixes are used, and draw the range to that spot, which is right for a den or a nest."
    )


def _label(time: float, clock: Clock) -> str:
    """Return a time as the user would write it in a condition."""
    if not clock.dated:
        return f"{time:.15g}"
    if clock.options.zone is not None:
        time += offsets_in(clock.options.zone, np.array([time]), on_utc=True)[0]
    return format_time(float(time))


def _refuse_outside(rows: Rows, placement: Placement) -> None:
    """Refuse any of the rows that lie outside a domain that the user gave."""
    _, is_inside = placement.place(rows.xy)
    if not placement.fitted and not is_inside.all():
        raise InputError(
            f"The track has fixes outside the domain, in {_rows_in_words(rows.take(~is_inside))}. Set outside "
            "(--outside) to 'drop' to go on."
        )


def _fixes(count: int, kind: str = "") -> str:
    """Return a count of fixes of a kind, such as '3 suspect fixes'."""
    return f"1 {kind}fix" if count == 1 else f"{count:,} {kind}fixes"


def _numbers_of(rows: Rows) -> Array:
    return np.sort(np.asarray(rows.number))


def _rows_in_words(rows: Rows, rest: str = "that the summary's JSON lists") -> str:
    """Name the rows, as in 'rows 2 to 41, 402'. If they are many, say which the `rest` are."""
    numbers = _numbers_of(rows)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    names = [str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs[:LISTED_RUNS]]
    unnamed = sum(map(len, runs[LISTED_RUNS:]))
    more = f" and {counted(unnamed, 'other')} {rest}" if unnamed else ""
    return f"{'row' if len(numbers) == 1 else 'rows'} {', '.join(names)}{more}"
