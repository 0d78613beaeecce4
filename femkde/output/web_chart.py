"""The chart of a series' total through time, over its web map."""

from __future__ import annotations

import numpy as np
from bokeh import models, plotting

from femkde.output.fields import Totals
from femkde.output.scales import CURRENT_FRAME, GREYS, line_look

HEIGHT = 110  # pixels, which leaves most of a phone's screen to the map
TICKS = 4  # more would overlap on a phone
MOVE_BAND = "band.left = starts[cb_obj.value]; band.right = ends[cb_obj.value]"


def totals_chart(totals: Totals, slider: models.Slider | None) -> plotting.figure:
    """Make the chart, with a band on the frame that the slider has chosen."""
    top = totals.headroom * float(np.max(list(totals.rates.values())))
    ranges = {"x_range": (totals.edges[0], totals.edges[-1]), "y_range": (0, top)}
    chart = plotting.figure(height=HEIGHT, sizing_mode="stretch_width", tools=[], toolbar_location=None, **ranges)
    chart.grid.visible = False
    chart.title = models.Title(text=f"Total: {totals.unit}", text_font_style="normal")
    chart.yaxis.ticker.update(desired_num_ticks=3, num_minor_ticks=0)
    ticks = totals.ticks(TICKS)
    chart.xaxis.ticker = models.FixedTicker(ticks=list(ticks))
    chart.xaxis.major_label_overrides = ticks

    look = {"line_alpha": 0, "level": "underlay"}
    band = models.BoxAnnotation(
        left=totals.starts[0], right=totals.ends[0], fill_color=CURRENT_FRAME, fill_alpha=1, **look
    )
    chart.add_layout(band)
    for start, end in totals.gaps:
        chart.add_layout(
            models.BoxAnnotation(left=start, right=end, fill_alpha=0, hatch_pattern="/", hatch_color=GREYS[1], **look)
        )
    if slider is not None:
        arguments = {"band": band, "starts": totals.starts.tolist(), "ends": totals.ends.tolist()}
        slider.js_on_change("value", models.CustomJS(args=arguments, code=MOVE_BAND, module=False))

    keys = []
    for number, (group, rates) in enumerate(totals.rates.items()):
        colour, dashes = line_look(number)
        line = chart.step(
            totals.edges, np.append(rates, rates[-1]), mode="after", color=colour, line_dash=dashes, line_width=1.5
        )
        if group is not None:
            keys.append(models.LegendItem(label={"value": group}, renderers=[line]))
    if keys:
        look = {
            "padding": 0,
            "margin": 2,
            "border_line_alpha": 0,
            "background_fill_alpha": 0,
            "label_text_font_size": "11px",
        }
        chart.add_layout(models.Legend(items=keys, orientation="horizontal", location="top_left", **look))
    return chart
