"""Colour scales and the colours of lines, for any kind of picture."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from femkde.analysis.quantiles import highest_corners, mass_quantile, weighted_quantile
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

Colours: TypeAlias = "str | Colormap"

INK = "#222222"
NOTES = "#555555"
SHORE = "#666666"
BARRIERS = "#7a3b00"
REGIONS = "#b2182b"
GREYS = "#cfcfcf", "#9e9e9e"  # for the kinds of unknown ground, in turn
POINTS = "#f16913"  # shows on both ends of the scale
LINE_COLOURS = "#225ea8", "#d95f02", "#1b9e77", "#e7298a", "#7570b3", "#a6761d", "#666666"  # of groups' totals
LINE_DASHES = "solid", "dashed", "dotted", "dashdot"  # for each further round of those colours
CURRENT_FRAME, OTHER_FRAMES = "#fee391", "#f0f0f0"  # the bands behind those
DENSITY_COLOURS = "YlGnBu"
RATIO_COLOURS = "RdBu_r"
# A line in the palest of those colours would not show on white. Regions are bands that lie under the lines.
DENSITY_COLOURS_OF_LINES = "#c4c4c4", "#fdb42f", "#ed7953", "#cc4778", "#9c179e", "#5c01a6", "#0d0887"
RATIO_COLOURS_OF_LINES = "coolwarm"
UNKNOWN_LINES = "#444444", "#8c6d31"  # in turn. They are dotted, as a pale grey is also a colour of those scales
BANDS = "#9fe0b5", "#a9d3f5", "#f3d9a4", "#f5c6e0"  # in turn
POINTS_ON_LINES = "#00695c"
CLUSTER_BANDS = {"high cluster": "#ffcf40", "low cluster": "#a5e0a5"}  # neither is like the lines that lie on it
FAINT_BAND = "#fdf0bd"

# The top of a scale. A speck may lie above it, as it would otherwise flatten the rest of the map.
SPECK_AREA = 0.002  # of the area: the most that may lie above the top
SPECK_MASS = 0.3  # of the mass: the most that may lie above the top
NEAR_PEAK = 1.5  # a peak within this factor of the top flattens little, so the scale reaches it
ROUND_OFF = 1.0001  # a value within this factor of the top does not count as above it

# A stretched scale, which is linear below its knee and logarithmic above.
FAINT_MASS = 0.1  # of the mass: the faintest part, which the default scale must still show
BLANK = 0.04  # of the top: on a linear scale, lower values cannot be told from 0
KNEE_MASS = 0.005  # of the mass, which lies below the knee, so that nearly all of it is on the logarithmic part
KNEE_BELOW_FAINT = 30  # the knee is at most this many times below the faint part, so empty tails take few colours
LOWEST_KNEE = 1e-5  # of the top: the eye cannot read more than five decades from one bar
STRETCHED_SPECK_MASS = 0.03  # of the mass, which may lie above the top: a peak flattens little on such a scale

# A log scale.
FEWEST_DECADES = 4  # enough to show the tails of a single kernel
MOST_DECADES = 8  # more would leave too few colours for each
LOG_FAINT_MASS = 0.01  # of the mass: between those limits, the scale reaches down to all but this
LOG_HEADROOM = 3  # and this many times lower, so that the faintest points still stand out

# A scale that diverges from the overall value.
RELATIVE_RISK, LOG_SCALE = "relative risk", " (log scale)"  # parts of its label
SPECK_NODES = 0.005  # of the nodes, which may lie beyond the scale so that they do not pale all the rest
LEAST_SIGNED_REACH = 0.002  # of the range of the values: a narrower scale would colour round-off
RATIO_REACH = 2, 32  # the least and the most: a narrower scale colours noise, and a wider one pales all the rest
LOW_RATIOS = 0.1  # of the nodes, which may lie below the scale: a ratio falls without limit where there are no cases

# Ticks.
LOWEST_TICK = 0.7  # of the knee: lower ticks would crowd the one at 0
NARROW_RATIOS = 1.2  # the log of a ratio: a scale that ends below it has room for ticks at 1.5


@dataclass(frozen=True)
class Scale:
    """Colours for the values from `low` to `high`.

    The `kind` is "linear", "log", or "stretched": linear below the `knee` and log above. Two more kinds diverge from a
    `centre`: "ratio" for values that are logs, and "signed", which is linear and stays within its `limits`.
    """

    kind: str
    low: float
    high: float
    label: str
    colours: Colours
    below: bool  # whether there are values below `low`
    above: bool  # whether there are values above `high`
    knee: float = 0.0
    centre: float = 0.0
    limits: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def of_densities(cls, surfaces: list[Surface], label: str, colours: Colours | None, kind: str) -> Scale:
        """Fit one scale to all the densities. An "auto" one is stretched if a linear one would hide many points."""
        surfaces = [surface for surface in surfaces if surface.values.any()]  # a frame in a gap is empty
        if not surfaces:
            return cls("linear", 0.0, 1.0, label, colours or DENSITY_COLOURS, below=False, above=False)
        values = np.concatenate([surface.values for surface in surfaces])
        low = 0.0
        high = max(scale_top(surface) for surface in surfaces)
        knee = 0.0
        if kind == "log":
            low = _bottom_of_log_scale(surfaces, values[values > 0].min(), high)
        elif kind != "linear":
            faint = mass_quantile(surfaces, FAINT_MASS)
            if kind == "stretched" or faint < BLANK * high:
                kind = "stretched"
                knee = max(mass_quantile(surfaces, KNEE_MASS), faint / KNEE_BELOW_FAINT, high * LOWEST_KNEE)
                tops = [mass_quantile([surface], 1 - STRETCHED_SPECK_MASS) for surface in surfaces]
                high = max(high, *tops)
            else:
                kind = "linear"
        below = values.min() < low
        above = values.max() > high * ROUND_OFF
        return cls(kind, low, high, label, colours or DENSITY_COLOURS, below, above, knee)

    @classmethod
    def of_ratios(cls, logs: Array, colours: Colours | None) -> Scale:
        """Fit a scale that diverges from a ratio of 1 to the logs (n,) of ratios."""
        return cls.of_rates(logs, 1.0, RELATIVE_RISK, colours)

    @classmethod
    def of_rates(cls, logs: Array, overall: float, unit: str, colours: Colours | None) -> Scale:
        """Fit a scale that diverges from the overall rate to the logs (n,) of rates."""
        label, centre = unit + LOG_SCALE, float(np.log(overall))
        return cls("ratio", 0, 0, label, colours or RATIO_COLOURS, False, False, centre=centre).fitted_to(logs)

    @classmethod
    def of_means(
        cls, means: Array, overall: float, limits: tuple[float, float], label: str, colours: Colours | None
    ) -> Scale:
        """Fit a scale that diverges from the overall mean to local means (n,), of values within the `limits`."""
        blank = cls("signed", 0, 0, label, colours or RATIO_COLOURS, False, False, centre=overall, limits=limits)
        return blank.fitted_to(means)

    @property
    def diverges(self) -> bool:
        """Whether the colours run both ways from the centre."""
        return self.kind in ("ratio", "signed")

    def for_lines(self, colours: Colours | None) -> Scale:
        """Return the scale in colours that suit thin lines, unless the user has chosen some."""
        from matplotlib.colors import LinearSegmentedColormap

        if colours is None and not self.diverges:
            colours = LinearSegmentedColormap.from_list("lines", DENSITY_COLOURS_OF_LINES)
        return replace(self, colours=colours or RATIO_COLOURS_OF_LINES)

    def fitted_to(self, values: Array) -> Scale:
        """Return this diverging scale with the ends that suit other values (n,), of which there may be none."""
        departures = values - self.centre if len(values) else np.zeros(1)
        if self.kind == "ratio":
            needed = max(np.quantile(departures, 1 - SPECK_NODES), -np.quantile(departures, LOW_RATIOS))
            reach = float(np.clip(needed, *np.log(RATIO_REACH)))
            low, high = self.centre - reach, self.centre + reach
        else:
            low, high = self._signed_ends(departures)
        below, above = self.centre + departures.min() < low, self.centre + departures.max() > high
        return replace(self, low=low, high=high, below=bool(below), above=bool(above))

    def _signed_ends(self, departures: Array) -> tuple[float, float]:
        """Return ends that are equally far from the centre, except that neither passes the values' own limits."""
        lowest, highest = self.limits
        if lowest == highest:
            return lowest - (abs(lowest) or 1), highest + (abs(highest) or 1)
        reach = max(float(np.quantile(np.abs(departures), 1 - SPECK_NODES)), LEAST_SIGNED_REACH * (highest - lowest))
        return max(self.centre - reach, lowest), min(self.centre + reach, highest)

    @property
    def colour_span(self) -> tuple[float, float]:
        """The part of the colour map that is used. A diverging scale keeps the middle colour at its centre."""
        if self.kind != "signed":
            return 0.0, 1.0
        reach = max(self.high - self.centre, self.centre - self.low)
        return 0.5 + (self.low - self.centre) / reach / 2, 0.5 + (self.high - self.centre) / reach / 2

    def shade(self, values: ArrayLike) -> Array:
        """Return where the values lie on the scale, from 0 to 1."""
        bottom, top = self._linearised(np.array([self.low, self.high]))
        positions = self._linearised(np.clip(np.asarray(values), self.low, self.high))
        return (positions - bottom) / (top - bottom)

    @property
    def ticks(self) -> dict[float, str]:
        """The labels of the ticks by their values. A linear scale has none, as evenly spaced round numbers will do."""
        if self.kind == "ratio" and self.label == RELATIVE_RISK + LOG_SCALE:
            return _ratio_ticks(self.high)
        if self.kind == "ratio":
            return {np.log(rate): text for rate, text in _log_ticks(np.exp(self.low), np.exp(self.high)).items()}
        if self.kind == "log":
            return _log_ticks(self.low, self.high)
        if self.kind == "stretched":
            return {0.0: "0"} | _log_ticks(LOWEST_TICK * self.knee, self.high)
        return {}

    @property
    def line_colour(self) -> str:
        """The colour of regions' outlines. Red ones would be lost on the red of high ratios."""
        return INK if self.diverges else REGIONS

    def _linearised(self, values: Array) -> Array:
        """Return the function of the values along which the colours are evenly spaced."""
        if self.kind == "log":
            return np.log(values)
        if self.knee:
            return np.arcsinh(values / self.knee)
        return values


def scale_top(density: Surface) -> float:
    """Return the top of a colour scale for the density: its peak, unless that is a speck."""
    masses = density.masses
    highest = highest_corners(density)
    by_area = weighted_quantile(highest, 1 - SPECK_AREA, density.mesh.areas * (masses > 0))
    by_mass = weighted_quantile(highest, 1 - SPECK_MASS, masses)
    top = float(max(by_area, by_mass))
    peak = float(density.values.max())
    return peak if peak < NEAR_PEAK * top else top


def _bottom_of_log_scale(densities: list[Surface], least_positive: float, top: float) -> float:
    """Return the bottom of a log scale. It is not below the least value, unless that leaves under one decade."""
    faintest = min(mass_quantile([density], LOG_FAINT_MASS) for density in densities)
    bottom = np.clip(faintest / LOG_HEADROOM, top / 10**MOST_DECADES, top / 10**FEWEST_DECADES)
    return min(max(least_positive, bottom), top / 10)


def _log_ticks(low: float, high: float) -> dict[float, str]:
    """Label the round numbers from `low` to `high`. The more decades there are, the fewer ticks each gets."""
    if high < 10 * low:
        digits: list[float] = [1, 1.5, 2, 3, 5, 7]
    elif high < 100 * low:
        digits = [1, 2, 5]
    elif high < 1e4 * low:
        digits = [1, 3]
    else:
        digits = [1]
    ticks = {}
    for exponent in range(int(np.log10(low)) - 1, int(np.log10(high)) + 1):
        for digit in digits:
            value = float(f"{digit}e{exponent}")
            if low <= value <= high:
                ticks[value] = f"{value:,.0f}" if 1000 <= value < 1e7 else f"{value:g}"
    return ticks


def _ratio_ticks(reach: float) -> dict[float, str]:
    """Label the round ratios whose logs lie within `reach` of 0, in rising order."""
    ratios: list[float] = [2, 4, 8, 16, 32]
    if reach < NARROW_RATIOS:
        ratios.insert(0, 1.5)
    ratios = [ratio for ratio in ratios if np.log(ratio) <= reach * ROUND_OFF]
    below_one = {-np.log(ratio): f"1/{ratio}" for ratio in reversed(ratios)}
    above_one = {np.log(ratio): str(ratio) for ratio in ratios}
    return below_one | {0.0: "1"} | above_one


def line_look(number: int) -> tuple[str, str]:
    """Return the colour and the dashes of that group's line, by names that Matplotlib and Bokeh share."""
    turn, colour = divmod(number, len(LINE_COLOURS))
    return LINE_COLOURS[colour], LINE_DASHES[turn % len(LINE_DASHES)]
