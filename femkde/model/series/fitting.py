"""Which estimator of a series the settings ask for, and the test that goes with both."""

from __future__ import annotations

from femkde.base.parallel import meanwhile, one_blas_thread
from femkde.base.steps import step
from femkde.model.estimators import fit
from femkde.model.series.automatic import corrected_frames, find_changes
from femkde.model.series.base import Frames
from femkde.model.series.findings import Findings
from femkde.model.series.kernel import fit_kernel_series, refuse_narrow_bandwidth
from femkde.model.series.study import study_of
from femkde.model.settings import Settings
from femkde.points.recording import Recording
from femkde.problem.posing import Problem


@one_blas_thread
def fit_series(problem: Problem, settings: Settings, recording: Recording) -> tuple[Frames, Findings]:
    """Return the frames of the points, and what the test for change finds in them."""
    refuse_narrow_bandwidth(recording.line)
    if not settings.blend:
        return fit_kernel_series(problem, settings, recording), study_of(problem, recording).findings

    study = study_of(problem, recording)
    with meanwhile(lambda: find_changes(study, settings)) as wait_for_changes:
        pooled = fit(problem, settings)
        with step("running the flow"):
            values = pooled.run()
        changes = wait_for_changes()
    return corrected_frames(problem, pooled, values, study, changes), study.findings
