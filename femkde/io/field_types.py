"""The types that a GIS layer declares for its fields, which the quick way of reading them loses."""

from __future__ import annotations

from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from femkde.base.arrays import Array
from femkde.io.attributes import LARGEST_EXACT
from femkde.io.features import Features
from femkde.io.gis import Layer, checked_sources, choose_layer, layers_in, opened


def with_declared_types(features: Features, path: Path, layer: str | None, kind: str) -> Features:
    """Restore the dates that GDAL gave as text, and the integers and flags that it gave as floats for their nulls."""
    import pyogrio

    attributes = dict(features.attributes)
    with opened(path) as plain:
        sources = checked_sources(path, plain)
        layers = [each for source in sources for each in layers_in(path, source, layer, kind)]
        chosen = choose_layer(path, layers, layer, kind)
        declared = pyogrio.read_info(chosen.source, layer=chosen.name)
        for name, dtype in zip(declared["fields"], declared["dtypes"], strict=True):
            if dtype.startswith("datetime64"):
                attributes[name] = [_as_date(cell, has_time=dtype != "datetime64[D]") for cell in attributes[name]]
            elif dtype.startswith(("int", "bool")) and attributes[name].dtype.kind == "f":
                attributes[name] = _with_nulls(attributes[name], dtype, chosen, name)
    return replace(features, attributes=attributes)


def _as_date(cell: Any, has_time: bool) -> Any:
    """Return GDAL's text as a date or a datetime. A cell that is neither stays as it is."""
    if isinstance(cell, np.datetime64):
        return cell.item()
    try:
        return datetime.fromisoformat(cell) if has_time else date.fromisoformat(cell.replace("/", "-"))
    except (ValueError, TypeError, AttributeError):
        return cell


def _with_nulls(floats: Array, dtype: str, layer: Layer, name: str) -> Array:
    """Return the floats (n,) as objects of the declared type, with None for NaN."""
    import pyogrio

    is_known = ~np.isnan(floats)
    known = floats[is_known]
    if (np.abs(known) >= LARGEST_EXACT).any():  # their last digits are lost, unless they are read without the nulls
        condition = '"' + name.replace('"', '""') + '" IS NOT NULL'
        *_, (known,) = pyogrio.raw.read(
            layer.source, layer=layer.name, columns=[name], where=condition, read_geometry=False
        )
    cells = np.full(len(floats), None, object)
    cells[is_known] = known.astype(dtype).tolist()
    return cells
