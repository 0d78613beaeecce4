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
from femkde.points.tracks.path import Path
from femkde.points.tracks.speed import OPTION, Reach, SpeedLimit
from femkde.points.tracks.suspects import failed_fixes, find_strays
from femkde.tables.durations import describe_days
from femkde.tables.options import FILTER
from femkde.tables.source import ArraySource, Rows, Source

if TYPE_CHECKING:
    from femkde.tables.animals import Animals

LISTED_RUNS = 20  # of rows in a warning. The summary has them all


@dataclass(frozen=True)
class Screening:
    """What was left out of a track, and what else is wrong with it."""

    untimed: int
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

    def report(self, placement: Placement) -> None:
        """Warn of all that the screening found. Refuse a track with no times, or any fix outside if that is asked."""
        found = self.screening
        if placement.outside == "error":
            _refuse_outside(Rows.joined([found.suspects, found.too_fast]), placement)
        warn_of_untimed(found.untimed, found.untimed + len(self.rows.xy) + len(found.suspects.xy))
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

    def facts(self) -> dict[str, Any]:
        """Return what was left out, as plain values for a summary."""
        found = self.screening
        return {
            "suspects": len(found.suspects.xy),
            "suspect_rows": _numbers_of(found.suspects).tolist(),
            "max_speed": None if found.limit is None else found.limit.words,
            "too_fast": len(found.too_fast.xy),
            "too_fast_rows": _numbers_of(found.too_fast).tolist(),
        }


@step("screening the fixes")
def screen(source: Source, system: Any, max_speed: Speed | None, animals: Animals | None) -> Fixes:
    """Sort the fixes, which are in that `system`, and set aside those that are suspect or beyond `max_speed`."""
    rows, untimed = _in_order_of_time(source)
    path = Path.of(rows.xy, np.asarray(rows.time), system, source.clock.dated)
    limit = None if max_speed is None else SpeedLimit.of(max_speed, path.metres, path.dated)

    is_suspect = failed_fixes(rows.xy, in_degrees=system is not None and system.is_geographic)
    located = np.flatnonzero(~is_suspect)
    strays = find_strays(path.take(located) if is_suspect.any() else path)
    is_suspect[located[strays.wild]] = True
    if limit is not None and limit.keeps_all:
        is_suspect[:] = False

    is_too_fast = np.zeros(len(path), bool)
    if limit is not None and not limit.keeps_all and len(path):
        is_too_fast = _beyond_reach(path, limit, is_suspect)
    is_kept = ~(is_suspect | is_too_fast)
    kept_rows, kept_path = (rows, path) if is_kept.all() else (rows.take(is_kept, rows.missing), path.take(is_kept))

    if takes_turns(kept_path, np.asarray(kept_rows.number)):
        jumps = "The fixes jump to and fro, as those of several animals do."
    else:
        jumps = _handover(path, rows, located[strays.lasting])
    several = _several_animals(animals, jumps)
    cautions = [several] if several else _still_collar(kept_path, source)
    screening = Screening(untimed, rows.take(is_suspect & ~is_too_fast), rows.take(is_too_fast), limit, cautions)
    return Fixes(kept_rows, source, screening)


def _in_order_of_time(source: Source) -> tuple[Rows, int]:
    """Return the rows that have a time, sorted by it, and the number of the others."""
    rows = Rows.joined(source.reduce(lambda chunk: [chunk]))
    times = np.asarray(rows.time)
    if (np.diff(times) > 0).all() and not np.isnan(times[:1]).any():
        return rows, 0
    order = np.argsort(times, kind="stable")  # NaN comes last
    if not np.diff(times[order]).all():
        order = np.lexsort([*rows.xy.T, times])  # which is slow, but lets the rows' own order make no difference
    untimed = int(np.isnan(times).sum())
    return rows.take(order[: len(order) - untimed], rows.missing), untimed


def _beyond_reach(path: Path, limit: SpeedLimit, is_suspect: Array) -> Array:
    """Return which fixes (n,) the animal could not reach. The suspects cannot put any other fix out of reach."""
    reach = Reach(path, limit)
    reachable = reach.reachable(np.flatnonzero(~is_suspect))
    is_beyond = np.ones(len(path), bool)
    is_beyond[reachable] = False
    is_beyond[is_suspect] = reach.of_others(np.flatnonzero(is_suspect), reachable)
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


def _several_animals(animals: Animals | None, jumps: str) -> str:
    """Return the warning of several animals in one track, or '' if neither a column nor the `jumps` tell of them."""
    if animals is not None and (animals.sure or jumps):
        return (
            f"The column {animals.column!r} names {animals.count:,} animals, whose fixes are taken as one track, so "
            f"the range and the effective fixes are wrong. Separate them with --by {shlex.quote(animals.column)}, or "
            f"in Python with estimate_groups and by={animals.column!r}."
        )
    if jumps:
        return (
            f"{jumps} If there are several, the range and the effective fixes are wrong. Separate them with --by and "
            "the column of their names, or in Python with estimate_groups."
        )
    return ""


def _still_collar(path: Path, source: Source) -> list[str]:
    """Return a warning for each end of the path at which the collar lies still."""
    clock = source.clock
    column = clock.names[0] if clock.named and len(clock.names) == 1 else None
    cautions = []
    if count := still_at_end(path):
        story = "If it came off or the animal died"
        cautions.append(_stillness(path, "last", slice(-count, None), story, column, f"<{path.label(-count)}"))
    if count := still_at_end(path.take(slice(None, None, -1))):
        story = "If it was not yet on the animal"
        cautions.append(_stillness(path, "first", slice(count), story, column, f">{path.label(count - 1)}"))
    return cautions


def _stillness(path: Path, end: str, still: slice, story: str, column: str | None, comparison: str) -> str:
    """Describe the `still` fixes at one end, and advise the `comparison` of the times' column that leaves them out."""
    part = path.take(still)
    duration = float(np.ptp(part.times))
    length = describe_days(duration) if path.dated else f"{duration:.3g} units of time"
    cure = "remove those rows" if column is None else f"leave them out with {FILTER} {column + comparison!r}"
    return (
        f"The collar lies still for its {end} {length}, from {part.label(0)} to {part.label(-1)}. Those "
        f"{len(part):,} fixes are used, and draw the range to that spot. {story}, {cure}."
    )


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


def _rows_in_words(rows: Rows) -> str:
    """Name the rows, as in 'rows 2 to 41, 402'."""
    numbers = _numbers_of(rows)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    names = [str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs[:LISTED_RUNS]]
    unnamed = sum(map(len, runs[LISTED_RUNS:]))
    more = f" and {counted(unnamed, 'other')}, which the summary's JSON lists" if unnamed else ""
    return f"{'row' if len(numbers) == 1 else 'rows'} {', '.join(names)}{more}"
