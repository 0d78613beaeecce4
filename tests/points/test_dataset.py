"""Points outside, rounded points and near copies."""

import numpy as np
import pytest
import shapely
from oracles import SQUARE, TWO_ROOMS, blob, distance, scatter

from femkde import Domain, FemkdeWarning, InputError, estimate, isj_bandwidth

STRAYS = np.vstack([blob(20), [(1.5, 0.5), (0.5, -0.25)]])
ROUGH = 0.05  # a mesh size for a test that reads only the bandwidth, which hardly depends on the final mesh


def width(density):
    return np.sqrt(np.prod(density.bandwidth))


def test_points_outside_give_one_warning_with_their_number_and_distance():
    with pytest.warns(FemkdeWarning, match=r"2 of 22 points.*by 0\.5,.*'drop'.*'snap'.*'error'") as caught:
        density = estimate(STRAYS, SQUARE, bandwidth=0.1)
    assert (len(caught), caught[0].filename, density.n_points, density.n_outside) == (1, __file__, 20, 2)


@pytest.mark.parametrize("no_data", [-3.4e38, 1.79e308])
def test_a_no_data_value_is_a_point_outside(no_data):
    with pytest.warns(FemkdeWarning, match="more than any map holds"):
        assert estimate(np.vstack([blob(40_000), (no_data, no_data)]), SQUARE, bandwidth=0.1).n_outside == 1


def test_drop_snap_and_error():
    def values(points, outside):
        return estimate(points, SQUARE, bandwidth=0.1, outside=outside).values

    np.testing.assert_allclose(values(STRAYS, "drop"), values(STRAYS[:20], "error"), atol=1e-9)
    np.testing.assert_allclose(values(STRAYS, "snap"), values(STRAYS.clip(0, 1), "error"), atol=1e-9)
    with pytest.raises(InputError, match="2 of 22"):
        values(STRAYS, "error")


def test_the_boundary_is_inside_to_round_off():
    along = np.linspace(0, 1, 99)[:, None]
    assert estimate(along * (0.3, 0.7) + 5, [(5, 5), (5.3, 5.7), (5, 6)], bandwidth=0.1).n_outside == 0
    angle = np.linspace(0, 6, 99)
    on_ellipse = np.column_stack([2 * np.cos(angle), np.sin(angle)])
    assert estimate(on_ellipse, Domain.ellipse(2, 1), bandwidth=1).n_outside == 0


@pytest.mark.parametrize(
    ("change", "cause"), [(np.fliplr, "x and y columns seem to be swapped"), (np.exp, "seem to be in different")]
)
def test_mostly_outside_is_an_error_with_both_extents_and_the_cause(change, cause):
    with pytest.raises(InputError, match=f"points span x .* domain spans x 10 to 11 and y 0 to 1.*{cause}"):
        estimate(change(blob(20) + np.array([10, 0])), shapely.box(10, 0, 11, 1))


@pytest.mark.parametrize(
    ("points", "bounds", "ending"),
    [
        (np.fliplr(blob(20) + np.array([10, 0])), (10, 0, 11, 1), "swapped: x or longitude comes first"),
        (blob(20), (10, 0, 11, 1), "unless the columns are swapped"),
        (blob(20), (0, 0, 0.25, 1), "Widen the bounds, or remove those points"),
        (blob(2), None, "too few to choose a bandwidth from"),
    ],
)
def test_the_rule_by_itself_advises_no_option_that_it_lacks(points, bounds, ending):
    with pytest.raises(InputError, match=rf"{ending}\.$"):
        isj_bandwidth(points, bounds)


@pytest.mark.filterwarnings("ignore:The coordinates are rounded", "ignore:The mesh is too coarse")
@pytest.mark.parametrize("n", [5000, 200_000])
@pytest.mark.parametrize(("shape", "rule"), [(SQUARE, "auto"), (SQUARE, "isj"), (TWO_ROOMS.buffer(-0.009), "auto")])
def test_rounding_at_the_bandwidth_hardly_moves_it(shape, rule, n):
    points = scatter(shape, n, 0, (0.7, 0.55), 0.2)
    exact = estimate(points, shape, bandwidth=rule, mesh_size=ROUGH)
    step = min(exact.bandwidth)
    rounded = estimate(np.round(points / step) * step, shape, bandwidth=rule, outside="drop", mesh_size=ROUGH)
    assert width(rounded) == pytest.approx(width(exact), rel=0.25)


def test_copies_of_rounded_points_count_once():
    points = np.round(blob(3000) * 50) / 50
    once, thrice = (estimate(np.tile(points, (copies, 1)), SQUARE) for copies in (1, 3))
    assert thrice.bandwidth == pytest.approx(once.bandwidth, rel=1e-3)


@pytest.mark.parametrize("jitter", [0, 1e-9, 1e-3])
@pytest.mark.parametrize("rule", ["auto", "isj", "cv"])
def test_a_coarse_grid_gives_no_spikes_and_says_so(rule, jitter):
    points = (np.floor(blob(50_000) * 8) + 0.5) / 8 + np.random.default_rng(0).normal(0, jitter, (50_000, 2))
    with pytest.warns(FemkdeWarning, match=r"rounded to steps of 0\.125.*--bandwidth"):
        site, corner = estimate(points, SQUARE, bandwidth=rule).pdf([(0.4375, 0.5625), (0.375, 0.5)])
    assert 0.9 < site / corner < 1.25


def test_jittered_copies_of_addresses_count_as_copies():
    points = np.repeat(blob(300), 12, axis=0)
    with pytest.warns(FemkdeWarning, match="near copies"):
        jittered = estimate(points + np.random.default_rng(0).normal(0, 1e-5, points.shape), SQUARE)
    assert width(jittered) == pytest.approx(width(estimate(points, SQUARE)), rel=0.1)


def test_a_few_tight_clusters_are_real():
    points = np.repeat(np.indices((3, 3)).reshape(2, -1).T / 3 + 0.15, 200, axis=0)
    assert width(estimate(points + np.random.default_rng(0).normal(0, 0.01, points.shape), SQUARE)) < 0.01


def test_copies_count_once_in_a_stream_too_long_to_hold():
    points = blob(300_000)
    once, twice = (estimate(np.tile(points, (copies, 1)), SQUARE, bandwidth="isj") for copies in (1, 2))
    assert twice.bandwidth == pytest.approx(once.bandwidth, rel=0.01)
    assert distance(twice.pdf(points[:999]), once.pdf(points[:999])) < 0.005
