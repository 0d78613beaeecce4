"""The summary that a command prints."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

from femkde.cli.reading import region_lines, table_lines
from femkde.geometry.crs import describe_bandwidth
from femkde.model.recipe import FLOWS


def show(facts: dict[str, Any], args: Namespace, metres: float | None) -> None:
    """Print the facts for people, or as JSON."""
    if args.json:
        print(json.dumps(facts | {"outputs": args.output}))
        return

    def width(of: dict[str, Any]) -> str:
        return describe_bandwidth(of["bandwidth"], metres).removeprefix("bandwidth ")

    def effective(of: dict[str, Any]) -> str:
        return f", {of['effective_fixes']:,.1f} effective fixes" if "effective_fixes" in of else ""

    lines = table_lines(facts["read"])
    if "points" in facts:
        fate = "snapped to the boundary" if args.outside == "snap" else "left out"
        split = f" ({facts['cases']:,} cases, {facts['controls']:,} controls)" if "cases" in facts else ""
        outside = f", {facts['outside']:,} outside {fate}" if facts["outside"] else ""
        lines.append(("points", f"{facts['points']:,} used{split}{outside}"))
    if "effective_fixes" in facts and "groups" not in facts:
        lines.append(("track", f"effective number of fixes {facts['effective_fixes']:,.1f}"))
    if "in_time" in facts:
        lines.append(
            ("time", facts["in_time"] + "; the places show no change, only their rate" * (not facts["changes"]))
        )
    lines.append(("coordinates", facts["coordinates"]))
    lines += region_lines(facts["read"])
    if "method" in facts:
        lines.append(("method", {"heat": "heat", "diffusion": "adaptive diffusion"}[facts["method"]]))
    if facts.get("blend"):
        lines.append(("leans on", ", ".join(f"{FLOWS[name]} {share:.0%}" for name, share in facts["blend"].items())))
    if "groups" in facts:
        lines.append(("bandwidth", facts["bandwidth_rule"]))
        lines += [
            ("group", f"{name}: {of['points']:,} points{effective(of)}, bandwidth {width(of)}")
            for name, of in facts["groups"].items()
        ]
    elif "bandwidth" in facts:
        lines.append(("bandwidth", f"{width(facts)} ({facts['bandwidth_rule']})"))
    extra = f"mass {facts['mass']:.9f}" if "mass" in facts else f"{facts['triangles']:,} triangles"
    lines.append(("mesh", f"{facts['nodes']:,} nodes, {extra}"))
    for region in facts.get("regions", []):
        group = "".join(f"{region[key]}: " for key in ("group", "time") if key in region)
        unit = region["area_unit"].replace("unit area", "square units")
        lines.append((f"{region['level'] * 100:g}% region", f"{group}area {region['area']:,.6g} {unit}"))
    for name, row in zip(facts.get("groups", ()), facts.get("overlap", ()), strict=False):
        lines.append(("overlap", " ".join(f"{value:.2f}" for value in row) + f"  {name}"))
    if "raised_share" in facts:
        lines.append(
            ("raised risk", f"p < 0.05 on {facts['raised_share']:.1%} of the domain; chance gives up to about 5%")
        )
    lines.append(("wrote", ", ".join(args.output) or "nothing; name outputs with -o"))
    print("\n".join(f"{name:12} {text}" for name, text in lines))
