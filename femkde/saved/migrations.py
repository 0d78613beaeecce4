"""Bring the JSON text of an older file up to the current version of the format, one version at a time."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

VERSION = 3


def migrated(meta: dict[str, Any], array_names: Collection[str], version: int) -> dict[str, Any]:
    """Return the `meta` of a file of that version, as the current version has it."""
    if version == 1:
        meta = _from_version_1(meta, array_names)
    if version <= 2:
        meta = _from_version_2(meta)
    return meta


def _from_version_2(meta: dict[str, Any]) -> dict[str, Any]:
    """Version 2 has only flat domains, whose meshes lie at z = 0, and no corrections."""
    return meta | {"kind": "flat", "height": 0.0, "facts": meta["facts"] | {"corrections": None, "moved": None}}


def _from_version_1(meta: dict[str, Any], array_names: Collection[str]) -> dict[str, Any]:
    """Version 1 has one flow, a kernel along the axes, and no masks, friction or tracks."""
    old = meta["facts"]
    flow = {
        "time": old["time"],
        "pilot": "pilot" if "pilot" in array_names else None,
        "conductivity": "conductivity" if "conductivity" in array_names else None,
        "steering": None,
        "share": 1.0,
    }
    facts = {
        "metric": {"ratio": old["ratio"], "angle": 0.0},
        "stretch": 1.0,
        "friction": 1.0,
        "flowed": True,
        "record": old["record"] | {"selection": "", "effective_fixes": None},
        "flows": [flow],
        "recipe": None,
    }
    return meta | {"stepped": False, "fitted": False, "facts": facts}
