"""The summary that a command prints. Each function gives the lines on one subject, if the facts have it."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

from femkde.cli.ratios import correction_lines, population_lines, ratio_lines
from femkde.cli.reading import Line, measure_in, region_lines, size_in, table_lines
from femkde.cli.series import change_lines, frame_lines
from femkde.cli.tracks import combined_lines, left_out_of, track_lines
from femkde.errors import counted
from femkde.geometry.crs import describe_bandwidth, format_length
from femkde.model.flows import FLOWS

METHOD_NAMES = {"heat": "heat", "diffusion": "adaptive diffusion", "corrections": "adaptive corrections"}
MOVES = "mean", "farthest", "max_distance"
NEARLY_ALL = 0.99  # of the estimate: zones that hold less leave out more than the slivers along an outline

Facts = dict[str, Any]


def show(facts: Facts, args: Namespace, metres: float | None) -> None:
    """Print the facts for people, or as JSON."""
    if args.json:
        print(json.dumps(facts | {"outputs": args.output}))
        return
    lines = [
        *table_lines(facts["read"]),
        *_point_lines(facts, args),
        *_move_lines(facts, metres),
        *_time_lines(facts),
        *population_lines(facts),
        ("coordinates", facts["coordinates"]),
        *region_lines(facts["read"]),
        *_zone_lines(facts),
        *_method_lines(facts),
        *correction_lines(facts, metres),
        *_bandwidth_lines(facts, metres),
        _mesh_line(facts),
        *change_lines(facts, metres),
        *_finding_lines(facts),
        *combined_lines(facts),
        *ratio_lines(facts, args),
        ("wrote", ", ".join(args.output) or "nothing; name outputs with -o"),
    ]
    print("\n".join(f"{heading:12} {text}" for heading, text in lines))


def _point_lines(facts: Facts, args: Namespace) -> list[Line]:
    if "points" not in facts:
        return []
    text = f"{facts['points']:,} used"
    if "cases" in facts:
        rows_of = "" if args.weights is None else "rows of "
        text += f" ({facts['cases']:,} {rows_of}cases, {facts['controls']:,} {rows_of}controls)"
    if facts["outside"]:
        fate = f"snapped to {_edge_in_words(facts)}" if args.outside == "snap" else "left out"
        text += f", {facts['outside']:,} outside {fate}"
    return [("points", text)]


def _move_lines(facts: Facts, metres: float | None) -> list[Line]:
    if "moved" not in facts["read"]:
        return []
    mean, farthest, limit = (format_length(facts["read"]["moved"][key], metres) for key in MOVES)
    return [
        ("moved", f"to {_edge_in_words(facts)} by {mean} on average, and {farthest} at most; beyond {limit} is outside")
    ]


def _edge_in_words(facts: Facts) -> str:
    """Return what points move to."""
    if "moved" not in facts["read"]:
        return "the boundary"
    return "the lines" if measure_in(facts["read"]["domain"]) == "length" else "the surface"


def _time_lines(facts: Facts) -> list[Line]:
    if "track" in facts:
        return track_lines(facts)
    if "in_time" not in facts:
        return []
    return frame_lines(facts)


def _zone_lines(facts: Facts) -> list[Line]:
    if "zones" not in facts:
        return []
    zones = facts["zones"]
    phrases = [f"{counted(zones['count'], 'zone')} from {zones['file']}", *zones["notes"]]
    if zones["converted_from"]:
        phrases.append(f"converted from {zones['converted_from']}")
    if zones["outside"]:
        phrases.append(f"{zones['outside']:,} outside the domain or with no shape")
    if zones["share"] < NEARLY_ALL:
        phrases.append(f"they hold only {zones['share']:.1%} of the estimate")
    return [("zones", "; ".join(phrases))]


def _method_lines(facts: Facts) -> list[Line]:
    lines = []
    if "method" in facts:
        lines.append(("method", METHOD_NAMES[facts["method"]]))
    if facts.get("blend"):
        flows = [f"{FLOWS[name].description} {weight:.0%}" for name, weight in facts["blend"].items()]
        lines.append(("blend", ", ".join(flows)))
    return lines


def _bandwidth_lines(facts: Facts, metres: float | None) -> list[Line]:
    if "bandwidth" not in facts:
        return []
    if "groups" not in facts:
        width = describe_bandwidth(facts["bandwidth"], metres).removeprefix("bandwidth ")
        if "corrections" in facts:
            width += ", for the p-values"
        return [("bandwidth", f"{width} ({facts['bandwidth_rule']})")]
    lines = [("bandwidth", facts["bandwidth_rule"])]
    for name, group in facts["groups"].items():
        phrases = [f"{group['points']:,} points"]
        if "track" in group:
            phrases += [f"{group['effective_fixes']:,.1f} effective fixes", *left_out_of(group["track"])]
        phrases.append(describe_bandwidth(group["bandwidth"], metres))
        lines.append(("group", f"{name}: {', '.join(phrases)}"))
    return lines


def _mesh_line(facts: Facts) -> Line:
    cells = "segments" if "segments" in facts else "triangles"
    detail = f"mass {facts['mass']:.9f}" if "mass" in facts else f"{facts[cells]:,} {cells}"
    return "mesh", f"{facts['nodes']:,} nodes, {detail}"


def _finding_lines(facts: Facts) -> list[Line]:
    """Return the lines on regions, and on the overlap of groups."""
    lines = []
    for region in facts.get("regions", []):
        owner = "".join(f"{region[key]}: " for key in ("group", "time") if key in region)
        size, unit = size_in(region)
        area = f"{measure_in(region)} {size:,.6g} {unit}"
        if region.get("area_low") is not None:
            area += f" (95% interval {_rounded(region['area_low'])} to {_rounded(region['area_high'])})"
        lines.append((f"{region['level'] * 100:g}% region", f"{owner}{area}"))
    if "overlap" in facts:
        for name, row in zip(facts["groups"], facts["overlap"], strict=True):
            overlaps = " ".join(f"{value:.2f}" for value in row)
            lines.append(("overlap", f"{overlaps}  {name}"))
    return lines


def _rounded(area: float) -> str:
    """Return an area with four digits, which is more than an interval can vouch for, and with no large exponent."""
    four_digits = float(f"{area:.4g}")
    return f"{four_digits:,.12g}"
