"""Which estimator of a series the settings ask for, and the test that goes with both."""

from __future__ import annotations

from dataclasses import replace

from femkde.base.arrays import Array
from femkde.base.parallel import meanwhile, one_blas_thread
from femkde.base.steps import step
from femkde.errors import warn
from femkde.model.estimators import fit
from femkde.model.fit import Fit
from femkde.model.series.automatic import corrected_frames, find_changes
from femkde.model.series.base import Frames
from femkde.model.series.cycles import with_cycles
from femkde.model.series.events import FEWEST_SLOTS
from femkde.model.series.findings import SURE, Findings
from femkde.model.series.kernel import fit_kernel_series, refuse_narrow_bandwidth
from femkde.model.series.study import Study, study_of
from femkde.model.settings import Settings
from femkde.points.recording import Recording
from femkde.problem.posing import Problem, in_plane
from femkde.tables.source import Source

MOST_AT_ONCE = 100_000  # rows: with more, making the pooled map and the changes side by side takes too much memory
LARGE_SWING = 4  # the variance of counts over their mean, which a few pairs of Poisson counts hardly reach


@step("fitting the series")
@one_blas_thread
def fit_series(problem: Problem, settings: Settings, recording: Recording, unfolded: Source) -> tuple[Frames, Findings]:
    """Return the frames of the points, and what the test for change finds in them.

    The problem's times are folded by any period. Its rows are also given `unfolded`, with their own times.
    """
    refuse_narrow_bandwidth(recording.line)
    if settings.blend:
        frames, study = _automatic_series(problem, settings, recording)
    else:
        frames, study = fit_kernel_series(problem, settings, recording), study_of(problem, recording)
        _warn_if_flares_blur(frames, study)
    return frames, with_cycles(study.findings, study.events, recording, in_plane(replace(problem, source=unfolded)))


def _automatic_series(problem: Problem, settings: Settings, recording: Recording) -> tuple[Frames, Study]:
    """Return the frames that are corrections of the pooled map, and the study behind them."""
    if problem.data.n_points > MOST_AT_ONCE:
        pooled, values = _pooled_map(problem, settings)
        study = study_of(problem, recording)
        changes = find_changes(study, settings)
    else:
        study = study_of(problem, recording)
        with meanwhile(lambda: find_changes(study, settings)) as wait_for_changes:
            pooled, values = _pooled_map(problem, settings)
            changes = wait_for_changes()
    _warn_if_times_are_too_few(study)
    return corrected_frames(problem, pooled, values, study, changes, settings.adjust), study


def _warn_if_times_are_too_few(study: Study) -> None:
    """Warn if the frames stay near the pooled map only because large differences between a few times pass for noise."""
    events = study.events
    swing = events.dispersion or 1
    if study.p_value > SURE and 1 < events.n_times < FEWEST_SLOTS and swing >= LARGE_SWING:
        warn(
            f"The counts at each place differ between the times {swing:,.0f} times as much as by chance. With only "
            f"{events.n_times} times, the test cannot be sure of a change, as counts may always swing so. The frames "
            "follow each time's total, but stay close to the map of all times. To map each time by itself, give its "
            "column to by (--by), not time."
        )


def _warn_if_flares_blur(frames: Frames, study: Study) -> None:
    """Warn if there are flares that are shorter than a kernel in time which the user did not choose."""
    slots = frames.recording.slots
    is_blurred = any(box.length * slots.lengths.mean() < frames.bandwidth for box in study.flares.boxes)
    if is_blurred and slots.line.given_bandwidth is None:
        warn(
            "The events flare briefly in places, and a named bandwidth, method or pilot smooths that away, with one "
            f"kernel of {slots.line.describe(frames.bandwidth)} in time. Leave those options out, or give a shorter "
            "time_bandwidth (--time-bandwidth)."
        )


def _pooled_map(problem: Problem, settings: Settings) -> tuple[Fit, Array]:
    """Return the fit of the events of all times, and its density (n,)."""
    pooled = fit(problem, settings)
    with step("running the flow"):
        return pooled, pooled.run()
