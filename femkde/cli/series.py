"""The lines of the summary on a series: its frames, the evidence for change, and the greatest departures."""

from __future__ import annotations

from typing import Any

from femkde.cli.ratios import count_in_words
from femkde.cli.reading import Line, place_in_words
from femkde.geometry.crs import format_length
from femkde.model.series.automatic import HINT
from femkde.model.series.findings import LEAST_BY_SHUFFLES, LEVEL

NOTABLE_LUMP = 1.5  # independent events show up to about 1.3 by chance
LEAST_P_VALUE = 1e-4  # a smaller one tells no more
AT_STATIONS = "the rows are at fixed places, so the frames keep each one's events near it, whatever the bandwidth above"

Facts = dict[str, Any]


def frame_lines(facts: Facts) -> list[Line]:
    """Return the lines on the frames, and on what is assumed of the recording."""
    text = facts["in_time"]
    if facts["time_step"]:
        text += f"; {facts['time_step']}"
    if facts["cycles"] and facts["cycles"][0] != facts["cycles"][1]:
        fewest, most = facts["cycles"]
        text += f"; parts of the cycle were recorded from {fewest:,} to {most:,} times, and the totals allow for that"
    return [("time", text), *(("gap", f"no rows {gap}") for gap in facts["gaps"])]


def change_lines(facts: Facts, metres: float | None) -> list[Line]:
    """Return the lines on the change in a series, or in each group's."""
    if "in_time" not in facts:
        return []
    lines = []
    for name, own in facts.get("groups", {None: facts}).items():
        owner = "" if name is None else f"{name}: "
        lines.append(("change", owner + _verdict(own)))
        if own["at_stations"]:
            lines.append(("places", owner + AT_STATIONS))
        lines += [("departure", owner + _described(departure, metres)) for departure in own["departures"]]
    return lines


def _verdict(facts: Facts) -> str:
    p_value = _p_value(facts["change_p_value"])
    if facts["changes"]:
        verdict = f"the places change with time ({p_value})"
    elif facts["change_p_value"] <= HINT:
        verdict = f"only a hint that the places change ({p_value}); a change needs {LEVEL} or less"
    else:
        verdict = f"the test finds no change in the places ({p_value}), though their total may vary"
    if facts["dispersion"] is None:
        return f"{verdict}; the weights are taken as sizes and not counts, so one large row is no flare"
    if facts["dispersion"] < NOTABLE_LUMP:
        return verdict
    return f"{verdict}; it allows for counts that vary {facts['dispersion']:,.1f} times as much as by chance"


def _described(departure: Facts, metres: float | None) -> str:
    place = place_in_words(departure)
    where = f"within {format_length(departure['radius'], metres)} of {place}" if departure["radius"] else f"at {place}"
    pooled = "the pooled map without its flares" if departure["beside_flares"] else "the pooled map"
    counts = f"{count_in_words(departure['observed'])} where {pooled} gives {departure['expected']:,.1f}"
    doubt = _p_value(departure["p_value"]) if departure["p_value"] <= LEVEL else "which by itself could be chance"
    text = f"{departure['time']}, {where}: {counts} ({doubt})"
    if departure["one_cycle"]:
        text += f"; that is mostly from one cycle ({departure['one_cycle']}), so it may not recur"
    return text


def _p_value(value: float) -> str:
    if value == LEAST_BY_SHUFFLES:
        return "p < 0.01"
    return f"p < {LEAST_P_VALUE:.4f}" if value < LEAST_P_VALUE else f"p = {value:.2g}"
