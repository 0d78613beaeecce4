"""The lines of a summary on tracks, and on combined groups."""

from __future__ import annotations

from typing import Any

from femkde.cli.reading import Line
from femkde.errors import counted
from femkde.tables.durations import describe_days


def track_lines(facts: dict[str, Any]) -> list[Line]:
    """Return the line on one track."""
    track = facts["track"]

    def in_words(length: float) -> str:
        return describe_days(length) if track["dated"] else f"{length:.3g} units of time"

    crossing = "the fixes are independent"
    if track["crossing_time"]:
        crossing = f"crossing time {in_words(track['crossing_time'])}"
    phrases = [
        f"effective number of fixes {facts['effective_fixes']:,.1f} in {in_words(track['duration'])}",
        crossing,
        *left_out_of(track),
    ]
    return [("track", "; ".join(phrases))]


def left_out_of(track: dict[str, Any]) -> list[str]:
    """Return phrases for the fixes that were left out of a track."""
    phrases = []
    if track["no_weight"]:
        phrases.append(f"{track['no_weight']:,} with no weight left out")
    if track["suspects"]:
        phrases.append(f"{counted(track['suspects'], 'suspect')} left out")
    if track["max_speed"] is not None:
        phrases.append(f"{track['too_fast']:,} left out by the top speed ({track['max_speed']})")
    return phrases


def combined_lines(facts: dict[str, Any]) -> list[Line]:
    """Return the lines on whether there are enough groups to stand for others like them."""
    if "combined" not in facts:
        return []
    combined = facts["combined"]
    noun = "animal" if "effective_fixes" in facts else "group"
    verdict = f"there are enough {noun}s" if combined["enough"] else f"more {noun}s would enlarge the range"
    text = (
        f"{counted(combined['count'], noun)}, each counting the same. On average {combined['mean_held_by_others']:.0%} "
        f"of one's use lies in the 95% region of the others, so {verdict}"
    )
    shares = [("by others", f"{share:4.0%}  {name}") for name, share in combined["held_by_others"].items()]
    return [("combined", text), *shares]
