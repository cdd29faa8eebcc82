"""The short-step and long-step methods on the three centres."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ipm_ext
from ipm_ext import frechet_mean, geometric_median, minimum_enclosing_ball
from ipm_ext.spaces import Flat, Hyperbolic, PositiveDefinite
from tests.paper.catalog import HYPERBOLIC, KAPPA, MATRICES, diameter, dists, points_on
from tests.paper.conftest import assert_main_stage
from tests.support import data
from tests.support.spaces import ALL, random_points

CENTERS = [frechet_mean, geometric_median, minimum_enclosing_ball]
PATHS = ["long-step", "short-step"]
each_center = pytest.mark.parametrize("center", CENTERS)
each_path = pytest.mark.parametrize("method", PATHS)


def assert_agree(*results):
    assert all(result.status == "optimal" for result in results)
    assert max(result.lower_bound for result in results) <= min(result.cost for result in results)


def rho(r):
    return -r - np.log1p(-r)


@pytest.mark.parametrize("name", ["spd", "hyperbolic-kappa", "flat", "product"])
def test_short_step_ball_is_the_papers(name, short_steps):
    space, tol = ALL[name], 1e-6
    points = points_on(space, 4)
    result = minimum_enclosing_ball(space, points, method="short-step", tol=tol, log_verbosity=1)
    fast = minimum_enclosing_ball(space, points, tol=1e-10)
    assert_agree(result, fast)
    size = diameter(space, points)
    assert size / 2 <= fast.cost <= size * (1 + 1e-9)
    theta = 1 + 4 * (1 + 4 * size**2 / space.alpha)
    centering, main = assert_main_stage(short_steps, result, theta, 1, fast.cost**2)
    assert short_steps[0].point.objective.value == pytest.approx(1.5 * size**2)
    assert centering <= (5 * np.log(4) + 4 * size**2 / space.alpha) / rho(-1 / 8)
    accuracy = tol * fast.cost
    assert main <= 36 / 5 * (1 / 4 + theta**0.5) * np.log(32 * size * (theta + 1) / accuracy)


@pytest.mark.parametrize("space", [HYPERBOLIC, Flat(2)], ids=["hyperbolic", "flat"])
def test_short_step_median_is_the_papers(space, short_steps):
    points, tol = random_points(space, np.random.default_rng(6), 4, 0.3), 1e-5
    result = geometric_median(space, points, method="short-step", tol=tol, log_verbosity=1)
    fast, size = geometric_median(space, points, tol=1e-10), diameter(space, points)
    assert_agree(result, fast)
    theta = 5 * 4 + 16 * 4 * space.kappa * size**2
    centering, main = assert_main_stage(short_steps, result, theta, 1, fast.cost)
    assert short_steps[0].point.objective.value == pytest.approx(1.5 * size)
    assert centering <= 4 * (np.log(1024 / 25) + 8 * space.kappa * size**2) / rho(-1 / 8)
    accuracy = tol * 4 * fast.cost  # The paper's cost is the sum, not the mean.
    assert main <= 36 / 5 * (1 / 4 + theta**0.5) * np.log(32 * 4 * size * (theta + 1) / accuracy)


def test_short_step_barycenter_is_the_papers(short_steps):
    points = points_on(HYPERBOLIC, 5)
    result = frechet_mean(HYPERBOLIC, points, method="short-step", log_verbosity=1)
    fast = frechet_mean(HYPERBOLIC, points)
    assert_agree(result, fast)
    theta = 1 + 2 * KAPPA * dists(HYPERBOLIC, points[0], points).max() ** 2
    alpha = result.log["optimizer_parameters"]["alpha"]
    assert alpha == pytest.approx(0.93349, abs=1e-5)
    assert assert_main_stage(short_steps, result, theta, alpha, fast.cost)[0] == 0
    np.testing.assert_allclose(result.log["iterations"]["point"][0], points[0])


@each_center
@pytest.mark.parametrize("name", ALL)
def test_long_step_agrees_on_every_space(name, center, rng):
    points = random_points(ALL[name], rng, 4)
    result = center(ALL[name], points, method="long-step")
    assert_agree(result, center(ALL[name], points))
    assert result.iterations <= 60


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from(CENTERS), st.integers(2, 4), st.integers(1, 3))
def test_three_methods_agree(seed, center, count, dim):
    space, rng = Hyperbolic(dim), np.random.default_rng(seed)
    points = random_points(space, rng, count, 0.2)[[*range(count), 0]]
    weights = [] if center is minimum_enclosing_ball else [10 ** rng.uniform(-3, 0, count + 1)]
    methods = ["primal-dual", *PATHS]
    assert_agree(*(center(space, points, *weights, method=m, tol=1e-3) for m in methods))


def test_long_step_on_the_connectomes():
    space = PositiveDefinite(28)
    result = minimum_enclosing_ball(space, data.connectomes(), method="long-step", tol=1e-6)
    assert result.status == "optimal"
    assert result.iterations <= 100
    assert result.lower_bound <= 2.643747283 <= result.radius


def test_long_step_does_not_creep_along_the_boundary(rng):
    points = data.random_matrices(rng, 30, 5, 7)
    result = minimum_enclosing_ball(PositiveDefinite(5), points, method="long-step")
    assert (result.status, result.iterations <= 60) == ("optimal", True)


def test_a_step_is_linear_in_the_number_of_points():
    points = data.hyperbolic_cloud(100_000, dim=2)  # A dense Hessian would take 80 GB.
    with pytest.warns(ipm_ext.ConvergenceWarning):
        result = geometric_median(Hyperbolic(2), points, method="short-step", max_iterations=2)
    assert result.iterations == 2


@each_center
def test_long_step_far_out(center):
    points = [data.hp(30, k * 2 * np.pi / 3) for k in range(3)]
    result = center(Hyperbolic(2), points, method="long-step")
    assert result.status == "optimal"
    assert result.cost == pytest.approx(900 if center is frechet_mean else 30)


@each_path
def test_median_on_a_data_point(method):
    result = geometric_median(Flat(2), [[3, 4], [0, 0], [0, 5]], [1, 3, 1], method=method)
    assert (result.status, result.point.tolist()) == ("optimal", [0, 0])


@each_path
@pytest.mark.parametrize("unit", [1e-24, 1e24])
def test_units_do_not_matter(method, unit):
    points = np.array([[0, 0], [4, 0], [1, 1]])
    plain, scaled = (minimum_enclosing_ball(Flat(2), c * points, method=method) for c in (1, unit))
    assert scaled.radius == pytest.approx(2 * unit)
    assert abs(scaled.iterations - plain.iterations) <= 2


def test_newton_steps_finish_a_gradient_that_the_path_leaves():
    points = 1e4 * np.array([[0, 0], [4, 0], [1, 1]])
    result = frechet_mean(Flat(2), points, method="short-step", log_verbosity=1)
    assert result.status == "optimal"
    assert result.log["iterations"]["t"][-1] == np.inf


@each_path
@each_center
def test_every_report_and_a_stopped_run_have_true_bounds(center, method):
    space, points = Hyperbolic(2), [data.hp(0.3, 0), data.hp(0.2, 2), data.hp(0.4, 4)]
    optimum = center(space, points).cost
    limit = 3 if method == "long-step" else 80 if center is frechet_mean else 300
    options = {"max_iterations": limit, "log_verbosity": 1}
    with pytest.warns(ipm_ext.ConvergenceWarning):
        result = center(space, points, method=method, **options)
    log = result.log["iterations"]
    assert (result.status, result.iterations) == ("max_iterations", limit)
    assert 0 < max(log["lower_bound"]) <= optimum <= min(log["cost"])
    assert result.lower_bound <= optimum <= result.cost <= min(log["cost"]) * (1 + 1e-12)


@each_path
@each_center
def test_unreachable_tolerance(center, method):
    space = Hyperbolic(2)
    points = random_points(space, np.random.default_rng(0), 3, 0.2)
    with pytest.warns(ipm_ext.ConvergenceWarning):
        result = center(space, points, method=method, tol=1e-30)
    assert result.status == "inaccurate"
    assert 0 <= result.gap <= 1e-10 * result.cost
    assert result.iterations <= (100 if method == "long-step" else 3000)


def test_long_step_raises_t_by_large_factors():
    result = minimum_enclosing_ball(
        MATRICES, points_on(MATRICES, 4), method="long-step", log_verbosity=1
    )
    assert max(b / a for a, b in pairwise(result.log["iterations"]["t"])) >= 10


@pytest.mark.parametrize("center", [frechet_mean, geometric_median])
def test_short_step_refuses_what_is_not_proved(center):
    with pytest.raises(ValueError, match=r'proved only on hyperbolic.*method="long-step"'):
        center(MATRICES, points_on(MATRICES, 3), method="short-step")


def test_short_step_refuses_an_endless_run():
    points = np.tile([data.hp(60, 0), data.hp(60, 2)], (10_000, 1))
    with pytest.raises(ValueError, match=r"needs \S+e\+07 steps.*max_iterations"):
        geometric_median(Hyperbolic(2), points, method="short-step")


@each_path
@each_center
@pytest.mark.filterwarnings("ignore::ipm_ext.ConvergenceWarning")
def test_points_a_rounding_apart(center, method):
    space = ALL["gs-log-euclidean"]
    point = random_points(space, np.random.default_rng(1), 1, 4.0)[0]
    result = center(space, [point, point * (1 + 2.3e-16), point], method=method)
    assert 0 <= result.lower_bound <= result.cost < 1e-10


@each_path
@pytest.mark.parametrize("unit", [1e-140, 1e140])
def test_units_that_overflow_the_barrier(method, unit):
    with pytest.raises(ValueError, match="rescale them"):
        minimum_enclosing_ball(Flat(1), [[0], [unit]], method=method)


@each_path
def test_vanishing_weights(method):
    result = geometric_median(
        Flat(1), [[0], [1], [2]], [1, 1e-305, 1e-305], method=method, max_time=5
    )
    assert result.point == 0


@pytest.mark.parametrize("center", [geometric_median, minimum_enclosing_ball])
@pytest.mark.filterwarnings("ignore::ipm_ext.ConvergenceWarning")
def test_long_step_ends_promptly_where_float64_cannot_move_the_point(center):
    space = Hyperbolic(3)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        base = space.origin().move(np.array([10.0, 10, 10]))
        points = [space.point(base.move(2e-7 * rng.normal(size=3))) for _ in range(5)]
        assert center(space, points, method="long-step").iterations < 80
