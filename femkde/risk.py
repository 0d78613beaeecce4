"""`relative_risk`: where cases are more common than controls would lead one to expect."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from femkde.analysis.risk import Risk
from femkde.base.aliases import Column, PointsLike, ShapesLike
from femkde.base.row_labels import row_labels_of, warn_if_reordered
from femkde.errors import InputError, counted, prefixed
from femkde.model.settings import settings_of
from femkde.problem.job import Job, open_points_or_polygons, prepare
from femkde.problem.posing import Problem, pooled, pose, with_friction, with_rasters
from femkde.problem.region import open_outline
from femkde.request import RiskOptions, estimator, request_for
from femkde.results.risk import RelativeRisk
from femkde.tables.source import MOST_STORED, Edited, Source, Stored

LEAST_POINTS = 5  # in each group
TWO_COLUMNS = "Give just the two columns, x then y."
THREE_COLUMNS = "Give just the three columns, x, y and z."


@estimator(x=TWO_COLUMNS, y=TWO_COLUMNS, z=THREE_COLUMNS, points_layer="Give files with one layer of points each.")
def relative_risk(
    cases: PointsLike, controls: PointsLike, domain: ShapesLike | None = None, **options: Unpack[RiskOptions]
) -> RelativeRisk:
    """Compare cases with controls. The arguments are as for `estimate`.

    `weights` name a column of both tables, or are a pair: those of the cases and those of the controls, either of which
    may be None. With a `bandwidth`, the map is the ratio of two heat estimates. The p-values always come from one heat
    kernel. If that is not given, it comes from the pooled points, never from which is which, so they stay exact.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> risk = femkde.relative_risk(rng.normal(0, 0.5, (50, 2)), rng.normal(0, 1, (500, 2)))
    >>> bool(risk.log_ratio((0, 0)) > 0), bool(risk.p_value((0, 0)) < 0.05)
    (True, True)
    """
    request = request_for(options)
    case_weights, control_weights = _weights_of_each(request["weights"])
    for points, weights in ((cases, case_weights), (controls, control_weights)):
        warn_if_reordered(weights, row_labels_of(points), "weights")
    outline = open_outline(domain, request)
    case_source = open_points_or_polygons(cases, {**request, "weights": case_weights}, outline)
    control_source = open_points_or_polygons(controls, {**request, "weights": control_weights}, outline)
    if case_source.dimension != control_source.dimension:
        raise InputError("Only one of the cases and the controls has a third coordinate. Give it for both, or neither.")
    everyone = Edited.chained([case_source, control_source])
    return risk_for(prepare(everyone, outline, request), case_source, control_source)


def risk_for(job: Job, case_source: Source, control_source: Source) -> RelativeRisk:
    """Compare the two parts of a job's points."""
    settings = replace(settings_of(job), diffusion=False, blend=False)
    cases = _pose_group("cases", job, case_source)
    controls = _pose_group("controls", job, control_source)
    everyone = with_friction(pooled([cases, controls]), job)

    read = cases.record.read
    if controls.record.read != read:
        read = read | {"controls": controls.record.read}
    record = with_rasters(replace(everyone.record, read=read), job)
    return RelativeRisk(Risk(replace(everyone, record=record), cases, controls, settings))


def _weights_of_each(weights: Any) -> tuple[Column | None, Column | None]:
    """Return the weights of the cases and those of the controls."""
    if weights is None or isinstance(weights, str):
        return weights, weights
    is_pair = isinstance(weights, tuple | list | np.ndarray) and len(weights) == 2
    if is_pair and not any(isinstance(part, numbers.Number) for part in weights):
        return weights[0], weights[1]
    raise InputError(
        "The weights of a risk are the name of a column in both tables, or a pair: weights=(those of the cases, those "
        "of the controls). Either may be None."
    )


def _pose_group(name: str, job: Job, source: Source) -> Problem:
    """Pass over the cases or the controls, and refuse too few of them."""
    with prefixed(f"The {name}"):
        problem = pose(replace(job, source=source), automatic=False)
        count = problem.record.n_points
        if count < LEAST_POINTS:
            raise InputError(f"{counted(count, 'point')} in the domain is too few. Give at least {LEAST_POINTS}.")
    if count <= MOST_STORED:  # the p-values and the clusters pass over the rows later, when a file may be gone
        return replace(problem, source=Stored(problem.source))
    return problem
