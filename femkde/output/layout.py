"""The page of a still map: where its panels and its colour bar lie, and the words over them.

Lengths are in inches. They are worked out here, as Matplotlib's own layout draws everything several times.
"""

from __future__ import annotations

import math
import textwrap
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from femkde.base.arrays import Array
from femkde.output.scales import NOTES

FLATTEST, TALLEST = 0.25, 1.35  # the least and the most height over width of a panel that a page can use
PAGE_SHAPE = 1.3  # the width over the height that a grid of panels aims for, which is about that of a screen
SINGLE_WIDTH = 6.0  # of a single panel, which then fits the text of a page
FEW_PANELS, FEW_WIDTH = 12, 3.8  # up to that many panels have that width
MANY_WIDTH = 2.5  # of each of more panels, which still has room for a title and three ticks
NARROWEST = 0.6  # of that width: the panel of a slender view keeps room for its caption

LEFT = 1.05  # for the ticks and the name of the y axis
RIGHT = 1.4  # for the colour bar with its ticks and label
BELOW = 0.65  # for the ticks and the name of the x axis
ABOVE_ONE, ABOVE_SEVERAL = 0.85, 1.3  # for a title and a note; several panels also share a heading
HEADROOM = 0.4  # more above, for the words on what the view leaves out
OVER_HEADING = 0.15  # the margin over that heading, however tall the page is
COLUMN_GAP = 0.2
ROW_GAP, NOTED_ROW_GAP = 0.4, 0.7  # for a title, and for a title with a note
Y_TICKS, X_TICKS = 0.55, 0.25  # more between columns and between rows, if each panel has its own ticks
TITLE_LINE, MOST_FURTHER_LINES = 0.22, 3  # more for each further line of a title
BAR_WIDTH, TALLEST_BAR = 0.2, 7
CHART_HEIGHT, UNDER_CHART = 1.1, 0.4  # of a series' totals, and for their ticks

# Text is wrapped at about the number of letters that fit.
TITLE_LETTERS, NOTE_LETTERS = 11, 16  # to an inch
LONGEST_HEADING = 90  # letters: longer lines are hard to read
TITLE_PAD = 6  # points between the axes and the title
NOTE_HEIGHT, LINE_HEIGHT = 12, 11  # points more for the first line of a note, and for each further one
NOTE_RISE = 1.012  # of the axes' height: the note just clears their frame


def page_tallness(size: Array) -> float:
    """Return the height over the width of a view of that size (2,), within what a page can use."""
    width, height = size
    return float(np.clip(height / width, FLATTEST, TALLEST))


class Page(NamedTuple):
    """The axes of a figure: those of its `panels`, of its colour `bar`, and of any `chart` under them."""

    panels: list[Axes]
    bar: Axes
    chart: Axes | None


def new_page(
    panels: int,
    tallness: float,
    span: Array,
    *,
    pyplot: bool,
    panel_notes: bool,
    view_note: bool,
    own_ticks: bool,
    frames: int,
    letters: int,
) -> Page:
    """Make a figure with a grid of axes for that many panels.

    Each panel shows a width and height `span` (2,). Pyplot knows of the figure only if `pyplot` is true.
    The next three arguments say whether to leave room for a note over each panel, for one on the view, and for ticks
    on each panel.
    A series has a chart, and so many `frames` in each group. The longest title has so many `letters`.
    """
    columns = min(panels, math.ceil(math.sqrt(panels * PAGE_SHAPE * tallness)))
    if frames > 1:
        columns = _columns_for_frames(frames, columns, may_be_ragged=frames == panels)
    rows = math.ceil(panels / columns)
    width, height = _panel_size(panels, tallness, span)
    row_gap = NOTED_ROW_GAP if panel_notes else ROW_GAP
    column_gap = COLUMN_GAP
    if own_ticks:
        row_gap += X_TICKS
        column_gap += Y_TICKS
    further_lines = math.ceil(letters / int(TITLE_LETTERS * width)) - 1
    for_long_titles = TITLE_LINE * min(max(further_lines, 0), MOST_FURTHER_LINES)
    row_gap += for_long_titles
    above = ABOVE_ONE if panels == 1 else ABOVE_SEVERAL + for_long_titles
    if view_note:
        above += HEADROOM
    below = BELOW + (CHART_HEIGHT + UNDER_CHART if frames else 0)
    grid_width = columns * width + (columns - 1) * column_gap
    page_width = LEFT + grid_width + COLUMN_GAP + RIGHT
    page_height = below + rows * (height + row_gap) - row_gap + above
    figure = _new_figure(page_width, page_height, pyplot)

    def add_axes(left: float, bottom: float, across: float, up: float) -> Axes:
        return figure.add_axes((left / page_width, bottom / page_height, across / page_width, up / page_height))

    axes = []
    for number in range(panels):
        row, column = divmod(number, columns)
        left = LEFT + column * (width + column_gap)
        bottom = below + (rows - 1 - row) * (height + row_gap)
        ax = add_axes(left, bottom, width, height)
        has_panel_below = number + columns < panels
        for axis, is_outermost in ((ax.xaxis, not has_panel_below), (ax.yaxis, column == 0)):
            axis.set_visible(is_outermost or own_ticks)
            axis.label.set_visible(is_outermost)
        axes.append(ax)

    bar_height = min(page_height - below - above, TALLEST_BAR)
    bar_bottom = (page_height + below - above - bar_height) / 2
    bar = add_axes(page_width - RIGHT, bar_bottom, BAR_WIDTH, bar_height)
    chart = add_axes(LEFT, UNDER_CHART, page_width - LEFT - RIGHT - COLUMN_GAP, CHART_HEIGHT) if frames else None
    return Page(axes, bar, chart)


def _columns_for_frames(frames: int, best: int, may_be_ragged: bool) -> int:
    """Return a number of columns near the `best` that divides the frames, so that each group starts a row."""
    divisors = [count for count in range(2, frames + 1) if frames % count == 0]
    nearest = min(divisors, key=lambda count: abs(math.log(count / best)))
    is_near = abs(math.log(nearest / best)) < math.log(1.5 if may_be_ragged else 3)
    return nearest if is_near else best


def _panel_size(panels: int, tallness: float, span: Array) -> tuple[float, float]:
    """Return the width and the height of each of that many panels."""
    if panels == 1:
        widest = SINGLE_WIDTH
    elif panels <= FEW_PANELS:
        widest = FEW_WIDTH
    else:
        widest = MANY_WIDTH
    height = widest * tallness
    width = float(np.clip(height * span[0] / span[1], NARROWEST * widest, widest))
    return width, height


def _new_figure(width: float, height: float, pyplot: bool) -> Figure:
    if not pyplot:
        return Figure(figsize=(width, height), layout="none")  # type: ignore[arg-type]
    from matplotlib.pyplot import figure  # slow to load, and of no use for a file

    return figure(figsize=(width, height), layout="none")


def inches_across(ax: Axes) -> float:
    """Return the width of the axes in inches."""
    return ax.bbox.width / ax.figure.dpi


def add_caption(ax: Axes, title: str | None, note: str) -> None:
    """Write a title, with a small note under it. Both are plain text, whatever signs they hold."""
    # A slender map shrinks its axes, but its caption may use all the room that they were given.
    room = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    note = printable(note, int(NOTE_LETTERS * room))
    ax.text(0, NOTE_RISE, note, transform=ax.transAxes, va="bottom", fontsize="small", color=NOTES, parse_math=False)
    if not title:
        return
    pad = TITLE_PAD
    if note:
        pad += NOTE_HEIGHT + LINE_HEIGHT * note.count("\n")
    ax.set_title(printable(title, int(TITLE_LETTERS * room)), y=1, pad=pad, parse_math=False)


def add_heading(figure: Figure | SubFigure, lines: list[str | None]) -> None:
    """Write the lines that are not empty over all the panels."""
    letters = min(LONGEST_HEADING, int(TITLE_LETTERS * figure.bbox.width / figure.dpi))
    heading = "\n".join(printable(line, letters) for line in lines if line)
    if heading:
        height = figure.bbox.height / figure.dpi
        figure.suptitle(heading, y=1 - OVER_HEADING / height, parse_math=False)


def printable(text: str, letters: int) -> str:
    """Wrap a user's text at that many letters, without the control characters that SVG cannot hold."""
    return textwrap.fill("".join(letter if letter.isprintable() else " " for letter in text), letters)
