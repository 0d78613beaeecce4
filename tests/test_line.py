import numpy as np
import paper
import pytest
import rivals
from mixtures import TABLE_1, TABLE_2, TABLE_3
from scipy import stats

from femkde import FemkdeWarning, InputError, estimate_1d, isj_bandwidth

RNG = np.random.default_rng

# The rivals' errors on the first three samples of each case. They are slow to find, and do not depend on femkde.
ABRAMSON_ERRORS = {10: [0.00157393, 0.00168038, 0.00159649], 3: [0.000121367, 0.000135203, 0.000157938]}
HALL_PARK_ERRORS = {"7": [0.0200132, 0.0115331, 0.0158661], "8": [0.00357826, 0.00287559, 0.00286721]}


@pytest.mark.parametrize("n", [1, 500])
@pytest.mark.parametrize("h", [0.004, 0.05, 0.6])
@pytest.mark.parametrize(("bounds", "periods"), [((0, 1), range(-4, 5)), ((0, None), [0]), (None, [])])
def test_heat_is_the_sum_of_reflected_gaussians(bounds, periods, h, n):
    samples, x = RNG(0).beta(1, 4, n), np.linspace(0, 1, 1001)
    images = np.concatenate([sign * samples + 2 * k for k in periods for sign in (1, -1)] or [samples])
    near = images[np.abs(images - 0.5) < 0.5 + 10 * h]  # the others add less than round-off
    squared_distances = np.minimum(((x[:, None] - near) / h) ** 2, 200)  # exp is slow where it underflows
    truth = np.exp(-squared_distances / 2).sum(axis=1) / (n * h * np.sqrt(2 * np.pi))
    assert np.abs(estimate_1d(samples, bounds, bandwidth=h).pdf(x) - truth).max() < 0.001 * truth.max()


def test_isj_is_near_the_optimum_for_a_normal_sample_in_any_box():
    samples = RNG(0).normal(size=50_000)
    bandwidth = isj_bandwidth(samples)
    assert bandwidth == pytest.approx((4 / 3 / 50_000) ** 0.2, rel=0.06)
    assert isj_bandwidth(samples, (-1e7, 3e7)) == pytest.approx(bandwidth, rel=0.03)


def test_copies_and_weights_count_alike():
    samples, copies = RNG(0).normal(size=500), RNG(1).integers(1, 4, 500)
    assert isj_bandwidth(np.repeat(samples, copies)) == pytest.approx(isj_bandwidth(samples, weights=copies))
    assert isj_bandwidth(np.repeat(samples, 3)) == pytest.approx(isj_bandwidth(samples))


@pytest.mark.parametrize("method", ["heat", "diffusion"])
def test_cdf_and_sample_agree_with_the_pdf(method):
    density, x = estimate_1d(RNG(0).exponential(size=500), (0, None), method=method), np.linspace(0, 2, 20_001)
    assert density.cdf([-1, 2, 1e9]) == pytest.approx([0, np.trapezoid(density.pdf(x), x), 1], abs=1e-6)
    assert stats.kstest(density.sample(20_000, 0), density.cdf).pvalue > 0.01
    assert density.plot().lines[0].get_ydata().max() == density.values.max()


def test_the_limit_is_the_users_pilot():
    density = estimate_1d([0.2, 0.9], (0, 1), bandwidth=30, method="diffusion", alpha=0, pilot=lambda x: 1 + x)
    np.testing.assert_allclose(density.pdf([0, 0.5, 1]), [2 / 3, 1, 4 / 3], rtol=1e-6)


@pytest.mark.parametrize("case", [11, 13, 14, 15])
def test_narrow_modes_and_long_tails_are_resolved(case):
    target = TABLE_1[case]
    samples = target.sample(10_000, RNG(0))
    assert target.error(estimate_1d(samples).pdf, samples) < 0.01 * target.error(np.zeros_like, samples)


@pytest.mark.filterwarnings("ignore:The coordinates are rounded")
@pytest.mark.parametrize("method", ["heat", "diffusion"])
@pytest.mark.parametrize("mean", [2, 30])
def test_integers_give_no_spikes(mean, method):
    density = estimate_1d(RNG(0).poisson(mean, 20_000), method=method)
    assert density.pdf([mean, mean + 0.5]) == pytest.approx(stats.poisson.pmf(mean, mean), rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_a_cluster_and_its_outliers_are_no_lattice(seed):
    assert 0.03 < isj_bandwidth(RNG(seed).standard_cauchy(5000)) < 0.4


def test_evenly_spaced_narrow_modes_are_no_lattice():
    assert isj_bandwidth(RNG(0).normal(1000 * np.arange(5), 1, (200, 5)).ravel()) < 0.5


def test_a_few_samples_stay_near_them():
    assert 0.5 < estimate_1d([1.0, 2.2, 2.5, 4.1]).bandwidth < 3


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        ([1, 2], {}, "bandwidth=h"),
        ([3] * 9, {}, "bandwidth=h"),
        ([], {}, "no points"),
        ([1, np.nan], {}, "NaN"),
        ([1, 2, 3], {"bounds": (1, 0)}, "enclose nothing"),
        ([1, 2, 3], {"bounds": (5, None)}, "3 of 3 points lie outside"),
        ([1, 2, 3], {"bandwidth": "cv"}, "'isj' or one positive number"),
        ([1, 2, 3], {"bandwidth": 1e-15}, "round-off"),
    ],
)
def test_bad_input_is_named(samples, options, cause):
    with pytest.raises(InputError, match=cause):
        estimate_1d(samples, **options)


def test_samples_outside_the_bounds_are_counted():
    with pytest.warns(FemkdeWarning, match="1 of 3"):
        assert estimate_1d([-1, 1, 2], (0, None), bandwidth=1).n_outside == 1


def test_our_sheather_jones_is_rs():
    samples = stats.norm.ppf((np.arange(200) + 0.5) / 200) ** 3
    assert rivals.sheather_jones(samples) == pytest.approx(0.043128, rel=0.002)  # R 4.2: bw.SJ(x, nb=4e6, tol=1e-8)


@pytest.mark.parametrize(("case", "n", "low", "high"), [(1, 1e4, 0.88, 1.0), (7, 1e3, 0.9, 1.1), (5, 1e4, 0.2, 0.35)])
def test_table_1(case, n, low, high):
    assert low < paper.trials(TABLE_1[case], n, paper.table_1, 4).mean() < high


def errors(target, n, **options):
    """Return the integrated squared error of the estimate on each of the target's first three samples."""
    return paper.trials(target, n, lambda target, x: target.error(estimate_1d(x, **options).pdf, x), 3)


@pytest.mark.parametrize(("case", "n", "over_abramson", "over_heat"), [(10, 1e4, 0.9, 1.0), (3, 1e5, 1.5, 0.85)])
def test_table_2(case, n, over_abramson, over_heat):
    diffusion = errors(TABLE_2[case], n, method="diffusion")
    assert np.mean(diffusion / ABRAMSON_ERRORS[case]) < over_abramson
    assert np.mean(diffusion / errors(TABLE_2[case], n)) < over_heat


@pytest.mark.parametrize("case", ["7", "8"])
def test_table_3(case):
    diffusion = errors(TABLE_3[case], 1000, bounds=(None, 0), method="diffusion")
    assert np.mean(diffusion / HALL_PARK_ERRORS[case]) < 0.7


@pytest.mark.parametrize(
    ("rival", "target", "n", "recorded"),
    [
        (rivals.abramson, TABLE_2[10], 1e4, ABRAMSON_ERRORS[10]),
        (rivals.hall_park, TABLE_3["8"], 1000, HALL_PARK_ERRORS["8"]),
    ],
    ids=["abramson", "hall_park"],
)
def test_the_recorded_errors_are_those_of_the_rivals(rival, target, n, recorded):
    (first,) = paper.trials(target, n, lambda target, x: target.error(rival(x), x), 1)
    assert first == pytest.approx(recorded[0], rel=1e-4)


@pytest.mark.parametrize("alpha", [0, 1])
def test_algorithm_2_with_a_flat_pilot_is_algorithm_1(alpha):
    samples = RNG(0).normal(size=2000)
    flat = estimate_1d(samples, (-6, 6), method="diffusion", alpha=alpha, pilot=np.ones_like)
    assert flat.bandwidth == pytest.approx(isj_bandwidth(samples, (-6, 6)), rel=0.005)
