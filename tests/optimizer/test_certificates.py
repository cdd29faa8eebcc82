"""Bounds and statuses, checked against closed forms and the host library's geometry."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt import manifolds as pm

from benchmarks.trust_regions import covariances
from ipm_ext import Ball, Bounds, Equality, Inequality, LoewnerBounds
from ipm_ext.functions import SquaredDistance
from tests.optimizer.support import failing, log_det, minimize, run, seeded, trace_sum
from tests.support.spaces import NATIVE, random_points

SPD = pm.SymmetricPositiveDefinite
EYE = np.eye(3)


def assert_proved(least, *args, **options):
    """Check the result, and every bound on the way to it."""
    seen = []
    result = minimize(*args, assume_convex=True, callback=seen.append, **options)
    assert result.status == "optimal"
    assert result.gap <= 1e-8
    rounding = 1e-14 * max(1, abs(least))
    for state in [*seen, result]:
        if state.lower_bound is not None:
            assert state.lower_bound - rounding <= least <= state.cost + rounding
    return result


@given(st.integers(1, 6), st.floats(-6, 1.3), st.floats(-24, 24))
def test_determinant_in_a_ball(n, log_radius, log_scale):
    radius, scale = 10**log_radius, 10**log_scale
    least = -radius * np.sqrt(n) - n * np.log(scale)
    assert_proved(least, SPD(n), lambda x: -log_det(x), [Ball(scale * np.eye(n), radius)])


@given(st.integers(0, 1000), st.integers(1, 6), st.booleans())
def test_likelihood_between_loewner_bounds(seed, n, apart):
    samples = covariances(np.random.default_rng(seed), 1, n)[0]
    values = np.linalg.eigvalsh(samples)
    clipped = np.clip(values, 0.6, 1.4)
    sides = (
        [LoewnerBounds(lower=0.6), LoewnerBounds(upper=1.4)] if apart else [LoewnerBounds(0.6, 1.4)]
    )
    assert_proved(
        np.sum(np.log(clipped) + values / clipped),
        SPD(n),
        lambda x: log_det(x) + anp.sum(anp.linalg.inv(x) * samples),
        sides,
    )


@given(st.integers(0, 1000), st.integers(1, 60))
def test_projection_onto_a_box(seed, n):
    target = np.random.default_rng(seed).normal(size=n)
    least = np.sum((np.clip(target, -1, 0.5) - target) ** 2)
    with seeded(seed):
        assert_proved(
            least, pm.Euclidean(n), lambda x: anp.sum((x - target) ** 2), [Bounds(-1, 0.5)]
        )


def test_bounds_on_positive_numbers():
    result = assert_proved(10, pm.Positive(2, 2), lambda x: anp.sum(x + 1 / x), [Bounds(2, 5)])
    np.testing.assert_allclose(result.multipliers[0], -0.75, atol=1e-6)


def test_stacked_hermitian_matrices():
    def cost(x):
        return anp.real(anp.sum((x + anp.linalg.inv(x)) * np.eye(2)))

    assert_proved(15, pm.HermitianPositiveDefinite(2, k=3), cost, [LoewnerBounds(2, 3)])


def test_a_product_is_bounded_only_if_every_factor_is():
    manifold, matrix = pm.Product([SPD(2), pm.Euclidean(2)]), LoewnerBounds([2, None], [3, None])

    def cost(x, y):
        return trace_sum(x) + y @ y

    assert_proved(7, manifold, cost, [matrix, Bounds([None, 1], [None, 2])])
    assert minimize(manifold, cost, [matrix], assume_convex=True).lower_bound is None


@pytest.mark.parametrize("name", NATIVE)
def test_a_convex_function_needs_no_assumption(name, rng):
    space = NATIVE[name]
    center, target = random_points(space, rng, 2, spread=2)
    distance = space.dist(center, target)
    result = run(SquaredDistance(space, [target]), [Ball(center, distance / 3)])
    assert result.status == "optimal"
    assert result.lower_bound <= (2 * distance / 3) ** 2 <= result.cost <= result.lower_bound + 1e-8
    assert space.dist(center, result.point) <= distance / 3


@pytest.mark.parametrize("method", ["long-step", "short-step"])
def test_path_following_in_a_ball(method):
    result = minimize(
        SPD(2),
        lambda x: -log_det(x),
        [Ball(np.eye(2), 0.5)],
        method=method,
        assume_convex=True,
        tol=1e-4,
    )
    assert result.status == "optimal"
    assert result.lower_bound <= -0.5 * np.sqrt(2) <= result.cost <= result.lower_bound + 1e-4


@pytest.mark.parametrize(
    "constraint",
    [Bounds(lower=0.5), Equality(lambda x: anp.trace(x) - 4)],
    ids=["entries of a matrix", "a curved equality"],
)
def test_an_active_constraint_that_is_not_convex_proves_nothing(constraint):
    result = minimize(SPD(3), trace_sum, [Ball(EYE, 3), constraint], assume_convex=True)
    assert result.status == "stationary"
    assert result.lower_bound <= 6  # The least cost without that constraint.


def test_an_affine_equality_keeps_the_proof():
    constraints = [Ball(EYE, 3), Equality(lambda x: log_det(x) - 3)]
    result = minimize(SPD(3), trace_sum, constraints, assume_convex=True)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(6 * np.cosh(1), abs=1e-7)


@pytest.mark.parametrize(("distance", "radii"), [(3, (1, 1)), (3, (0.2, 2.5)), (2.0001, (1, 1))])
def test_disjoint_balls_are_proved_infeasible(distance, radii):
    manifold, centers = SPD(3), [EYE, np.diag([np.exp(distance), 1, 1])]
    result = failing("infeasible", manifold, trace_sum, list(map(Ball, centers, radii)))
    p, weights = result.point, np.array(result.multipliers)
    logs = [manifold.log(p, center) for center in centers]
    squares = np.array([manifold.norm(p, log) ** 2 for log in logs])
    mean = weights[0] * logs[0] + weights[1] * logs[1]
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert weights @ (squares - np.square(radii)) - manifold.norm(p, mean) ** 2 > 0
    assert "prove" in result.stopping_criterion
    assert result.lower_bound is None


def test_barely_overlapping_balls_are_feasible():
    balls = [Ball(EYE, 1), Ball(np.diag([np.exp(1.9999), 1, 1]), 1)]
    result = minimize(SPD(3), trace_sum, balls, assume_convex=True)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(2 * np.cosh(0.9999) + 4, abs=1e-7)


INFEASIBLE = {
    "ball": (SPD(3), [Ball(EYE, 1), LoewnerBounds(lower=5)], "prove"),
    "loewner": (SPD(3), [LoewnerBounds(upper=1), LoewnerBounds(lower=5)], "prove"),
    "box": (pm.Euclidean(3), [Bounds(0, 1), Equality(lambda x: anp.sum(x) - 4)], "prove"),
    "cone": (pm.Euclidean(3), [Bounds(0), Inequality(lambda x: anp.sum(x) + 1)], "is least here"),
    "sphere": (pm.Sphere(3), [Bounds(lower=0.9)], "another initial_point"),
}


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible_says_what_is_proved(name):
    manifold, constraints, words = INFEASIBLE[name]
    result = failing(
        "infeasible", manifold, lambda x: anp.sum(x**2), constraints, assume_convex=True
    )
    assert words in result.stopping_criterion


UNBOUNDED = {
    "log det": (SPD(3), log_det, []),
    "underflowing det": (SPD(5), lambda x: anp.log(anp.linalg.det(x)), []),
    "overflowing trace": (SPD(3), lambda x: -anp.trace(x), []),
    "towards singular": (SPD(3), lambda x: anp.log(anp.sum(x)), []),
    "one-sided": (SPD(3), log_det, [LoewnerBounds(upper=1)]),
    "linear": (pm.Euclidean(3), lambda x: x[1] - x[0], [Bounds(lower=0)]),
    "disk's edge": (pm.PoincareBall(2), lambda x: anp.log(1 - x @ x), []),
    "positive": (pm.Positive(1, 2), lambda x: anp.log(x[0, 0]), []),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded(name):
    manifold, cost, constraints = UNBOUNDED[name]
    result = failing("unbounded", manifold, cost, constraints)
    assert -np.inf < result.cost < -10
    assert np.isfinite(result.point).all()
    assert result.iterations < 60


SLOPE, FLAT = np.array([1.0, -2, 3]), pm.Euclidean(3)
UNBOUNDED_ALONG_CONSTRAINTS = {
    "plane": (FLAT, lambda x: SLOPE @ x, [Equality(anp.sum)]),
    "distant plane": (FLAT, lambda x: SLOPE @ x, [Equality(lambda x: anp.sum(x) - 1000)]),
    "slab": (FLAT, lambda x: SLOPE @ x, [Inequality(lambda x: [anp.sum(x), -1 - anp.sum(x)])]),
    "wedge": (FLAT, lambda x: -x[0], [Equality(lambda x: x[0] - 0.3 * x[1] - 1), Bounds(0)]),
    "logarithm": (FLAT, lambda x: -anp.sum(anp.log(x)), [Bounds(lower=1)]),
    "fixed entry": (SPD(3), lambda x: -log_det(x), [Equality(lambda x: x[0, 0] - 1)]),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", UNBOUNDED_ALONG_CONSTRAINTS)
def test_unbounded_along_constraints(name, seed):
    with seeded(seed):
        assert failing("unbounded", *UNBOUNDED_ALONG_CONSTRAINTS[name]).cost < -100


@pytest.mark.parametrize("kind", [Equality, Inequality])
def test_a_free_fall_does_not_hide_a_clash(kind):
    failing("infeasible", FLAT, lambda x: x[1], [kind(lambda x: [1 + x[0], 1 - x[0]])])


def test_a_distant_bound_is_not_unbounded():
    assert minimize(pm.Euclidean(1), lambda x: -x[0], Bounds(upper=1e18)).cost == pytest.approx(
        -1e18
    )


def test_an_infimum_that_is_not_attained_is_not_unbounded():
    result = minimize(SPD(3), lambda x: anp.trace(x))
    assert result.status == "stationary"
    assert 0 < result.cost < 1e-5


@pytest.mark.parametrize(
    ("manifold", "cost"),
    [
        (pm.Euclidean(3), lambda x: anp.sum(anp.abs(x - 1000 * np.pi))),
        (SPD(3), lambda x: anp.abs(log_det(x) + 50 * np.pi) + 1e-3 * log_det(x)),
    ],
)
def test_a_distant_kink_is_not_unbounded(manifold, cost):
    assert failing("inaccurate", manifold, cost).cost < 1e-6


def test_a_tolerance_beyond_float64_ends_promptly_with_a_true_bound():
    options = {"tol": 1e-30, "min_gradient_norm": 1e-30, "assume_convex": True}
    result = failing("inaccurate", SPD(4), lambda x: -log_det(x), [Ball(np.eye(4), 1)], **options)
    assert result.lower_bound <= -2 <= result.cost <= result.lower_bound + 1e-11
    assert result.iterations < 60


@pytest.mark.parametrize("n", [2, 3, 6])
@pytest.mark.parametrize("seed", range(4))
def test_an_infimum_at_a_singular_matrix_ends_promptly(n, seed):
    matrix = np.random.default_rng(seed).normal(size=(n, n))
    matrix += matrix.T
    result = minimize(SPD(n), lambda x: anp.sum(matrix * x), Equality(lambda x: anp.trace(x) - 1))
    assert result.status == "stationary"
    assert result.iterations < 60
    assert np.trace(result.point) == pytest.approx(1, abs=1e-8)
    assert result.cost == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-5)
