"""The lines of a summary that say what was read, and what was made of it."""

from __future__ import annotations

from typing import Any

from femkde.errors import counted

Line = tuple[str, str]  # its heading and its text
WHOLE_FROM = 1e5  # an area with more digits is shown without decimals


def table_lines(read: dict[str, Any]) -> list[Line]:
    """Return the lines on the columns that were used, the rows that were left out, and the times."""
    if "rows" not in read:
        return []
    uses = [f"{use} {_quoted(names)}" for use, names in read["columns"].items() if names]
    lines = [("read", _joined([counted(read["rows"], "row"), *uses, *read["notes"]]))]
    if read["filters"]:
        lines.append(("rows where", _joined(_filters(read["filters"], "row"))))
    if read["left_out"]:
        causes = [f"{counted(count, 'row')} with {cause}" for cause, count in read["left_out"].items()]
        lines.append(("left out", _joined(causes)))
    time = read["time"]
    if time:
        span = f"{_moment(time['first'])} to {_moment(time['last'])}"
        lines.append(("time read", _joined([span, time["zone"], *time["form"]])))
    return lines


def region_lines(read: dict[str, Any]) -> list[Line]:
    """Return the lines on the domain's area and parts, and on each raster's role, unit and cover."""
    domain = read["domain"]
    amount, unit = size_in(domain)
    number = f"{amount:,.0f}" if amount >= WHOLE_FROM else f"{amount:,.5g}"
    size = f"{number} {unit} in {counted(domain['parts'], 'part')}"
    lines = [("domain", _joined([size, *_filters(domain["filters"], "feature"), *domain["notes"]]))]
    for raster in read["rasters"]:
        cover = "" if raster["cover"] is None else f"has data in {raster['cover']:.0%} of the domain"
        facts = [f"{raster['file']} as {raster['role']}", raster["unit"], f"cells of {raster['cell_size']}", cover]
        lines.append(("raster", _joined([*facts, *raster["notes"]])))
    return lines


def measure_in(facts: dict[str, Any]) -> str:
    """Return what the size among some facts is called, which on a network is a length."""
    return "length" if "length" in facts else "area"


def size_in(facts: dict[str, Any]) -> tuple[float, str]:
    """Return the area or the length among some facts, and the name of its unit as it reads after a number."""
    unit = facts.get("area_unit") or facts["unit"]
    return facts[measure_in(facts)], {"unit area": "square units", "unit length": "units"}.get(unit, unit)


def place_in_words(facts: dict[str, Any]) -> str:
    """Return the x, the y and any z among some facts, in brackets."""
    coordinates = [f"{facts[axis]:.7g}" for axis in "xyz" if axis in facts]
    return f"({', '.join(coordinates)})"


def _moment(time: float | str) -> str:
    return f"{time:.15g}" if isinstance(time, float) else time


def _filters(filters: list[dict[str, Any]], noun: str) -> list[str]:
    return [f"{facts['condition']} left out {counted(facts['left_out'], noun)}" for facts in filters]


def _quoted(names: list[str]) -> str:
    return ", ".join(map(repr, names))


def _joined(phrases: list[str]) -> str:
    return "; ".join(filter(None, phrases))
