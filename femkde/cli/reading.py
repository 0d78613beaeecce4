"""The lines of a summary that say what was read, and what was made of it."""

from __future__ import annotations

from typing import Any

from femkde.errors import counted

Line = tuple[str, str]  # its heading and its text


def table_lines(read: dict[str, Any]) -> list[Line]:
    """The columns that were used, the rows that were left out, and the times."""
    if "rows" not in read:
        return []
    uses = [f"{use} {_names(names)}" for use, names in read["columns"].items() if names]
    lines = [("read", _joined([counted(read["rows"], "row"), *uses, *read["notes"]]))]
    if read["filters"]:
        lines.append(("rows where", _joined(_filters(read["filters"], "row"))))
    if read["left_out"]:
        lines.append(
            ("left out", _joined([f"{counted(n, 'row')} with {cause}" for cause, n in read["left_out"].items()]))
        )
    if time := read["time"]:
        first, last = (f"{end:.15g}" if isinstance(end, float) else end for end in (time["first"], time["last"]))
        lines.append(("time read", _joined([f"{first} to {last}", time["zone"], *time["form"]])))
    return lines


def region_lines(read: dict[str, Any]) -> list[Line]:
    """The domain's area and parts, and each raster's role, unit and cover."""
    domain = read["domain"]
    unit = domain["area_unit"].replace("unit area", "square units")
    area = f"{domain['area']:,.0f}" if domain["area"] >= 1e5 else f"{domain['area']:,.5g}"
    features = _filters(domain["filters"], "feature")
    lines = [("domain", _joined([f"{area} {unit} in {counted(domain['parts'], 'part')}", *features, *domain["notes"]]))]
    for raster in read["rasters"]:
        cover = "" if raster["cover"] is None else f"has data in {raster['cover']:.0%} of the domain"
        facts = [f"{raster['file']} as {raster['role']}", raster["unit"], f"cells of {raster['cell_size']}", cover]
        lines.append(("raster", _joined([*facts, *raster["notes"]])))
    return lines


def _filters(filters: list[dict[str, Any]], noun: str) -> list[str]:
    return [f"{own['condition']} left out {counted(own['left_out'], noun)}" for own in filters]


def _names(names: list[str]) -> str:
    return ", ".join(map(repr, names))


def _joined(phrases: list[str]) -> str:
    return "; ".join(filter(None, phrases))
