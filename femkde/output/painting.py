"""`Painter`: what the drawing of maps and of surfaces has in common, such as the legend and the colour bar."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import AsinhNorm, LogNorm, Normalize
from matplotlib.patches import Patch

from femkde.output.fields import Map
from femkde.output.layout import Page, printable
from femkde.output.scales import GREYS, Scale

DASHES = ["-", "--", ":", "-."]  # for the regions, in turn
POINTS_AREA = 3000  # square points of ink, which the dots in view share
DOT_AREAS = 0.3, 6  # the least that can be seen, and the most that leaves the field visible
LABEL_LETTERS = 50  # in each line of a colour bar's label
# The length over the width of a colour bar beside the user's own axes, for a square map and at least.
BAR_ASPECT, STOUTEST_BAR = 28, 12


class Painter(ABC):
    """Draws the `maps` on one `scale`. Each is `tallness` times as high as it is wide."""

    def __init__(self, maps: list[Map], scale: Scale, tallness: float, legend_place: dict[str, Any]) -> None:
        self.maps = maps
        self.scale = scale
        self.tallness = tallness
        self.legend_place = legend_place  # as Matplotlib's keywords

    @property
    def letters(self) -> int:
        """The length of the longest title."""
        return max(len(panel.title or "") for panel in self.maps)

    @abstractmethod
    def new_page(self, panels: int, *, pyplot: bool, panel_notes: bool, view_note: bool, frames: int) -> Page:
        """Make a figure to suit the view, as `layout.new_page` does."""

    @abstractmethod
    def draw(self, ax: Axes, number: int, dpi: float | None) -> ScalarMappable:
        """Draw the panel of that number, for a file of that `dpi` or for a screen, and return its colours."""

    def add_keys(self, axes: list[Axes]) -> None:
        """Add the legend to the first of the axes."""
        keys, labels = axes[0].get_legend_handles_labels()
        greyed = zip(self.maps[0].greyed, GREYS, strict=False)
        keys += [Patch(color=grey, label=name) for name, grey in greyed if name not in labels]
        if keys:
            axes[0].legend(handles=keys, fontsize="small", **self.legend_place)

    def add_colour_bar(self, colours: ScalarMappable, axes: list[Axes], bar_axes: Axes | None) -> None:
        """Add the colour bar on its own axes, or if it has none beside those of the panels."""
        scale = self.scale
        figure = axes[0].figure
        if bar_axes is None:
            aspect = max(BAR_ASPECT * self.tallness, STOUTEST_BAR)
            bar = figure.colorbar(colours, extend=_arrows(scale), ax=axes, aspect=aspect, pad=0.02)
        else:
            bar = figure.colorbar(colours, extend=_arrows(scale), cax=bar_axes)
        bar.set_label(printable(scale.label, LABEL_LETTERS), parse_math=False)
        if ticks := scale.ticks:
            bar.set_ticks(list(ticks), labels=list(ticks.values()))
            bar.minorticks_off()


def dot_area(in_view: int) -> float:
    """Return the area of a point's dot, which is the smaller the more of them are in view."""
    return float(np.clip(POINTS_AREA / max(in_view, 1), *DOT_AREAS))


def norm_of(scale: Scale) -> Normalize:
    """Return the scale in Matplotlib's form."""
    if scale.knee:
        return AsinhNorm(scale.knee, scale.low, scale.high)
    if scale.kind == "log":
        return LogNorm(scale.low, scale.high)
    return Normalize(scale.low, scale.high)


def _arrows(scale: Scale) -> str:
    """Return Matplotlib's word for the ends of a colour bar that have values beyond them."""
    if scale.below and scale.above:
        return "both"
    if scale.below:
        return "min"
    if scale.above:
        return "max"
    return "neither"
