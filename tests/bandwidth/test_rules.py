import numpy as np
import pytest
import shapely
from kde_diffusion import kde1d, kde2d
from more_scenarios import MORE_SCENARIOS
from oracles import SQUARE, blob, cosine_series, distance, mass, mean_exceeds, pixels, scatter
from scenarios import COAST, SCENARIOS, bump

from femkde import FemkdeWarning, estimate, isj_bandwidth


def test_isj_is_near_the_optimum_for_a_normal_sample():
    sigma, n = np.array([1, 3]), 20_000
    np.testing.assert_allclose(
        isj_bandwidth(np.random.default_rng(0).normal(0, sigma, (n, 2))), sigma * n ** (-1 / 6), rtol=0.08
    )


@pytest.mark.parametrize("side", [200, 20_000])
def test_isj_does_not_depend_on_how_empty_the_box_is(side):
    points = np.random.default_rng(0).normal(size=(2000, 2))
    np.testing.assert_allclose(
        isj_bandwidth(points, np.array([-1, -1.3, 2, 1.1]) * side), isj_bandwidth(points), rtol=0.1
    )


def test_isj_agrees_with_another_port_of_the_authors_programs():
    points = np.vstack([np.random.default_rng(0).normal(centre, (0.9, 0.6), (500, 2)) for centre in (-1, 1)])
    assert isj_bandwidth(points, (-5, -5, 5, 5)) == pytest.approx(
        kde2d(*points.T, 256, ((-5, 5), (-5, 5)))[2], rel=0.005
    )
    assert isj_bandwidth(points[:, 0], (-5, 5)) == pytest.approx(kde1d(points[:, 0], 256, (-5, 5))[2], rel=0.005)


def test_isj_never_fails_on_uniform_samples():
    widths = [isj_bandwidth(scatter(SQUARE, 300, seed), SQUARE.bounds) for seed in range(30)]
    assert 0.05 < np.min(widths) < np.max(widths) == 1


def test_the_papers_ellipse_has_its_time():
    ellipse = SCENARIOS["ellipse-slope"].domain
    times = [isj_bandwidth(scatter(ellipse, 600, seed), ellipse.bounds)[0] ** 2 for seed in range(15)]
    assert np.median(times) == pytest.approx(0.13, rel=0.2)


def test_cv_finds_the_minimum_of_the_exact_leave_one_out_score():
    points, at, widths = blob(150, 3), pixels(SQUARE.bounds, 60), np.geomspace(0.03, 0.15, 33)

    def score(h):
        own = sum(cosine_series(point[None], point[None], (1, 1), (h, h), terms=50)[0] for point in points)
        left_out = (150 * cosine_series(points, points, (1, 1), (h, h), terms=50).sum() - own) / 149
        return np.mean(cosine_series(points, at, (1, 1), (h, h), terms=50) ** 2) - 2 * left_out / 150

    assert estimate(points, SQUARE, bandwidth="cv").bandwidth[0] == pytest.approx(min(widths, key=score), rel=0.1)


@pytest.mark.parametrize(
    "options", [{}, {"bandwidth": "isj"}, {"bandwidth": 0.05}, {"bandwidth": "isj", "method": "diffusion"}]
)
def test_adjust_multiplies_the_bandwidth(options):
    plain, wider = (estimate(blob(500), SQUARE, adjust=adjust, **options).bandwidth for adjust in (1, 1.5))
    np.testing.assert_allclose(wider, 1.5 * np.array(plain), rtol=0.03)


@pytest.mark.parametrize("name", ["coast-towns", "ellipse-ridge", "two-rooms"])
def test_the_default_halves_the_error_of_the_best_peer_and_beats_heat(name, root):
    rows = [line.split(",") for line in (root / "benchmarks" / "peers.csv").read_text().splitlines()]
    scenario, best = SCENARIOS[name], min(float(row[3]) for row in rows if row[:2] == [name, "5000"])
    samples = [scenario.sample(5000, seed) for seed in range(2)]
    default = np.mean([scenario.error(estimate(xy, scenario.domain).pdf) for xy in samples])
    heat = (scenario.error(estimate(xy, scenario.domain, method="heat").pdf) for xy in samples)
    assert default < 0.5 * best
    assert mean_exceeds(default / 0.75, heat, len(samples))


def test_algorithm_2_beats_heat_on_towns():
    scenario = MORE_SCENARIOS["ponds-flocks"]
    points = scenario.sample(5000, 0)
    heat = estimate(points, scenario.domain, bandwidth="isj", method="heat")
    diffusion = estimate(points, scenario.domain, bandwidth="isj", method="diffusion", alpha=1)
    assert scenario.error(diffusion.pdf) < scenario.error(heat.pdf)


def test_the_kernel_is_long_only_where_the_data_are():
    hx, hy = estimate(scatter(SQUARE, 2000, 0, (0.5, 0.5), (0.2, 0.03)), SQUARE).bandwidth
    assert hx > 2 * hy
    assert len(set(estimate(blob(2000), SQUARE).bandwidth)) == 1


def test_uniform_points_give_a_nearly_flat_map():
    assert max(np.std(estimate(scatter(SQUARE, 2000, seed), SQUARE).values) for seed in range(6)) < 0.1


@pytest.mark.parametrize("n", [5, 1_000_000])
def test_an_island_with_one_point_and_one_with_none(n):
    islets = [shapely.box(2, 0, 2.01, 0.01), shapely.box(2, 1, 2.2, 1.2)]
    density = estimate(np.vstack([blob(n - 1), (2.005, 0.005)]), shapely.MultiPolygon([SQUARE, *islets]))
    np.testing.assert_allclose(density.probability(islets), [1 / n, 0], atol=1e-12)
    assert mass(density) == pytest.approx(1, abs=1e-9)
    assert density.values.min() >= 0


def test_a_city_inside_a_country_is_resolved_and_the_country_is_smooth():
    country, centre = scatter(COAST, 10_000), (0.1, 0.2)
    density = estimate(np.vstack([scatter(COAST, 90_000, 1, centre, 0.002), country]), COAST)
    at = pixels((-0.01, -0.01, 0.01, 0.01)) + centre
    assert distance(density.pdf(at), 0.9 * bump(at, centre, 0.002) + 0.1 / COAST.area) ** 2 < 0.002
    assert np.median(np.abs(density.pdf(country) * COAST.area / 0.1 - 1)) < 0.15
    assert len(density.nodes) < 300_000


def test_a_bandwidth_at_the_limit_of_the_mesh_warns():
    points = np.vstack([scatter(SQUARE, 5000, 0, (0.3, 0.3), 0.0005), scatter(SQUARE, 5000)])
    with pytest.warns(FemkdeWarning, match="limit on the mesh.*--bandwidth"), pytest.warns(match="alone"):
        assert estimate(points, SQUARE, bandwidth="isj").bandwidth[0] < 0.0005
