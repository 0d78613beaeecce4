"""The chart of a series' total through time, under its still maps."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from femkde.output.fields import Totals
from femkde.output.layout import inches_across, printable
from femkde.output.scales import CURRENT_FRAME, GREYS, OTHER_FRAMES, line_look

LETTERS_PER_INCH = 11  # of the ticks' labels, with the room between them
UNIT_LETTERS = 14  # in each line of the axis' name
GROUP_LETTERS = 30  # in each line of the legend
LEGEND_LETTERS, KEY_LETTERS = 16, 8  # of the legend to an inch, and as many as a key takes beside its name
LEGEND_ROW = 0.19  # inches
MOST_FOR_LEGEND = 0.7  # of the chart's height


def draw_totals(ax: Axes, totals: Totals, current: int | None = None) -> None:
    """Draw each group's total as a line, over a band for each frame. The `current` frame's band stands out."""
    for number, (start, end) in enumerate(zip(totals.starts, totals.ends, strict=True)):
        if number == current or (current is None and number % 2 == 0):
            ax.axvspan(start, end, color=OTHER_FRAMES if current is None else CURRENT_FRAME, linewidth=0)
    hatches = [ax.axvspan(*gap, facecolor="none", edgecolor=GREYS[1], hatch="///", linewidth=0) for gap in totals.gaps]
    keys: list[Artist] = [*hatches[:1]]
    names = ["no rows"] * len(keys)
    for number, (group, rates) in enumerate(totals.rates.items()):
        colour, dashes = line_look(number)
        line = ax.stairs(rates, totals.edges, baseline=None, color=colour, linestyle=dashes, linewidth=1.2)
        if group is not None:
            keys.append(line)
            names.append(printable(group, GROUP_LETTERS))

    longest = max(map(len, totals.short_labels)) + 3
    ticks = totals.ticks(int(inches_across(ax) * LETTERS_PER_INCH / longest))
    ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small")
    ax.tick_params(axis="y", labelsize="small")
    ax.set_xlim(totals.edges[0], totals.edges[-1])
    columns, headroom = _room_for_legend(ax, names)
    ax.set_ylim(0, max(totals.headroom, headroom) * np.max(list(totals.rates.values())))
    ax.set_ylabel(printable(f"total, {totals.unit}", UNIT_LETTERS), fontsize="small", parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    if keys:
        legend = ax.legend(keys, names, fontsize="small", loc="upper left", ncols=columns, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)


def _room_for_legend(ax: Axes, names: list[str]) -> tuple[int, float]:
    """Return the number of columns that fit across the chart, and its top over the greatest rate that clears them."""
    letters = min(max(map(len, names), default=0), GROUP_LETTERS) + KEY_LETTERS
    columns = max(int(inches_across(ax) * LEGEND_LETTERS / letters), 1)
    height = ax.bbox.height / ax.figure.dpi
    share = min(math.ceil(len(names) / columns) * LEGEND_ROW / height, MOST_FOR_LEGEND)
    return columns, 1 / (1 - share)
