"""The schema of the flows, the load and the record of the points in a saved file.

In the JSON text, an array stands as its name in the file.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.fem.deposit import Load
from femkde.fem.smoothing import Smoothing
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric
from femkde.model.corrections import Step
from femkde.model.density_rule import DensitySteps
from femkde.model.fit import Fit, Origins
from femkde.model.flows import FLOWS
from femkde.model.recipe import Recipe
from femkde.model.trend import Spline, Trend
from femkde.problem.record import Record

Arrays = dict[str, Array]
Plain = dict[str, Any]

# A file of the default lists these flows first, in this order, whether or not they have a share.
LISTED_FLOWS = ("adaptive", "steered", "trend", "sharp", "narrow")


def write_fit(fit: Fit, record: Record, arrays: Arrays) -> Plain:
    """Add the load and the coefficients of the flows to the `arrays`, and return all else as plain values."""
    arrays["load"] = fit.load.values
    arrays["load_variance"] = fit.load.variance
    if fit.load.has_heaps:
        arrays["load_heaped"] = np.asarray(fit.load.heaped)

    names = list(fit.flows)
    if fit.origins is not None:
        names = [*LISTED_FLOWS, *(name for name in names if name not in LISTED_FLOWS)]
    flows = [_write_flow(fit.flows.get(name, fit.main_flow), fit.weights.get(name, 0.0), arrays) for name in names]
    return {
        "metric": _write_metric(fit.metric),
        "stretch": 1.0 if fit.origins is None else fit.origins.time_factor,
        "friction": fit.friction,
        "flowed": fit.flowed,
        "holds_heaps": fit.holds_heaps,
        "record": _write_record(record) | {"rule": fit.rule},
        "read": record.read,
        "track": record.track,
        "warnings": record.warnings,
        "combined": record.combined,
        "moved": record.moved,
        "corrections": None if fit.corrections is None else _write_corrections(fit.corrections, arrays),
        "flows": flows,
        "flow_names": names,
        "recipe": None if fit.origins is None else _write_recipe(fit.origins.recipe, fit.origins.trend, arrays),
    }


def read_fit(facts: Plain, arrays: Arrays, mesh: Mesh) -> tuple[Fit, Record]:
    """Return the fit and the record that `write_fit` was given."""
    listed = dict(zip(_flow_names(facts), facts["flows"], strict=True))
    weights = {name: saved["share"] for name, saved in listed.items() if saved["share"]}
    main = next(iter(listed))
    flows = {name: _read_flow(saved, arrays) for name, saved in listed.items() if name == main or name in weights}

    origins = None
    if facts["recipe"] is not None:
        _refuse_unknown_flows(flows)
        recipe = _read_recipe(facts["recipe"], arrays)
        origins = Origins(recipe, _read_trend(facts["recipe"]["trend"], arrays), facts["stretch"])
    fit = Fit(
        mesh=mesh,
        metric=_read_metric(facts["metric"]),
        load=Load(arrays["load"], arrays["load_variance"], arrays.get("load_heaped", 0.0)),
        flows=flows,
        weights=weights,
        rule=facts["record"]["rule"],
        origins=origins,
        friction=facts["friction"],
        flowed=facts["flowed"],
        holds_heaps=facts.get("holds_heaps", False),  # the heaps of an older file flowed with the rest
        corrections=None if facts["corrections"] is None else _read_corrections(facts["corrections"], arrays),
    )
    return fit, _read_record(facts)


def _refuse_unknown_flows(names: Iterable[str]) -> None:
    for name in names:
        if name not in FLOWS:
            raise InputError(f"The saved blend has a flow named {name!r}, which this femkde lacks. Upgrade femkde.")


def _flow_names(facts: Plain) -> list[str]:
    """Return the names of the flows. Release 0.2.0 saved none."""
    if "flow_names" in facts:
        return facts["flow_names"]
    if facts["recipe"] is not None:
        return list(LISTED_FLOWS)
    return [f"flow {number}" for number in range(len(facts["flows"]))]


def _stored(array: Array | None, arrays: Arrays) -> str | None:
    """Add an array to the `arrays` unless it is there, and return its name."""
    if array is None:
        return None
    for name, stored in arrays.items():
        if stored is array:
            return name
    name = f"field_{len(arrays)}"
    arrays[name] = array
    return name


def _write_flow(flow: Smoothing, weight: float, arrays: Arrays) -> Plain:
    return {
        "time": flow.time,
        "pilot": _stored(flow.pilot, arrays),
        "conductivity": _stored(flow.conductivity, arrays),
        "steering": _stored(flow.steering, arrays),
        "share": weight,
    }


def _read_flow(saved: Plain, arrays: Arrays) -> Smoothing:
    def array(key: str) -> Array | None:
        return None if saved[key] is None else arrays[saved[key]]

    return Smoothing(saved["time"], array("pilot"), array("conductivity"), array("steering"))


def _write_corrections(corrections: DensitySteps, arrays: Arrays) -> Plain:
    steps = [
        {
            "width": taken.scale,
            "priors": list(taken.weights),
            "weights": list(taken.weights.values()),
            "gain": taken.gain,
        }
        for taken in corrections.steps
    ]
    fields = {"widths": _stored(corrections.widths, arrays), "left_out": _stored(corrections.left_out, arrays)}
    return {"steps": steps, "n_eff": corrections.n_eff} | fields


def _read_corrections(saved: Plain, arrays: Arrays) -> DensitySteps:
    steps = [
        Step(taken["width"], dict(zip(taken["priors"], taken["weights"], strict=True)), taken["gain"])
        for taken in saved["steps"]
    ]
    return DensitySteps(tuple(steps), saved["n_eff"], arrays[saved["widths"]], arrays[saved["left_out"]])


def _write_metric(metric: Metric) -> Plain:
    return {"ratio": metric.ratio, "angle": metric.angle}


def _read_metric(saved: Plain) -> Metric:
    return Metric(saved["ratio"], saved["angle"])


def _write_recipe(recipe: Recipe, trend: Trend, arrays: Arrays) -> Plain:
    return {
        "metric": _write_metric(recipe.metric),
        "h": recipe.h,
        "growth": recipe.growth,
        "floor": recipe.floor,
        "alpha": recipe.alpha,
        "sparse": _stored(recipe.sparseness, arrays),
        "far": recipe.tail_start,
        "n_eff": recipe.n_eff,
        "trend": _write_trend(trend, arrays),
        "adjust": recipe.adjust,
    }


def _read_recipe(saved: Plain, arrays: Arrays) -> Recipe:
    return Recipe(
        metric=_read_metric(saved["metric"]),
        h=saved["h"],
        growth=saved["growth"],
        floor=saved["floor"],
        alpha=saved["alpha"],
        sparseness=arrays[saved["sparse"]],
        tail_start=saved["far"],
        n_eff=saved["n_eff"],
        adjust=saved["adjust"],
    )


def _write_trend(trend: Trend, arrays: Arrays) -> Plain:
    splines = [
        {
            "order": spline.order,
            "strength": spline.strength,
            "coefficients": _stored(spline.coefficients, arrays),
            "marginal": spline.marginal,
        }
        for spline in trend.splines
    ]
    return {
        "matrix": _stored(trend.matrix, arrays),
        "box": _stored(trend.box, arrays),
        "splines": splines,
    }


def _read_trend(saved: Plain, arrays: Arrays) -> Trend:
    splines = [
        Spline(spline["order"], spline["strength"], arrays[spline["coefficients"]], spline["marginal"])
        for spline in saved["splines"]
    ]
    return Trend(arrays[saved["matrix"]], arrays[saved["box"]], tuple(splines))


def _write_record(record: Record) -> Plain:
    return {
        "n_points": record.n_points,
        "n_outside": record.n_outside,
        "total_weight": record.total_weight,
        "quantity": record.quantity,
        "coordinates": record.coordinates,
        "selection": record.selection,
        "effective_fixes": record.effective_fixes,
    }


def _read_record(facts: Plain) -> Record:
    """Return the record. Release 0.2.0 saved only the part of it that stands under "record"."""
    saved = facts["record"]
    return Record(
        n_points=saved["n_points"],
        n_outside=saved["n_outside"],
        total_weight=saved["total_weight"],
        quantity=saved["quantity"],
        coordinates=saved["coordinates"],
        selection=saved["selection"],
        effective_fixes=saved["effective_fixes"],
        read=facts.get("read", {}),
        track=facts.get("track"),
        warnings=facts.get("warnings"),
        combined=facts.get("combined"),
        moved=facts["moved"],
    )
