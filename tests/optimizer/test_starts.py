"""Starts from which a plain Newton method would go wrong."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymanopt import manifolds as pm

from benchmarks.trust_regions import covariances
from ipm_ext import Ball, Bounds, Equality
from tests.optimizer.support import failing, log_det, minimize, seeded

FLAT, SPD, EYE, ZERO = pm.Euclidean(3), pm.SymmetricPositiveDefinite(3), np.eye(3), np.zeros(3)
METHODS = ["auto", "long-step", "short-step"]


def hill(x):
    return -anp.sum(np.linspace(1, 3, len(x)) * x**2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("radius", [1e-3, 1, 30])
def test_a_maximum_at_the_centre_of_a_ball_is_left(method, radius):
    result = minimize(FLAT, lambda x: hill(x) / radius**2, Ball(ZERO, radius), method=method)
    assert result.cost == pytest.approx(-3, abs=1e-6)


def test_a_maximum_at_the_centre_of_a_curved_ball_is_left():
    result = minimize(SPD, lambda x: -anp.sum((x - EYE) ** 2), Ball(EYE, 1))
    assert result.cost == pytest.approx(-((np.e - 1) ** 2))


@pytest.mark.parametrize("n", [3, 60, 300])
@pytest.mark.parametrize("tilt", [0, 1])
def test_a_saddle_in_a_box_is_left(n, tilt):
    result = minimize(pm.Euclidean(n), lambda x: hill(x) + tilt * x[0], Bounds(-1, 1), np.zeros(n))
    assert result.cost == pytest.approx(-2 * n - tilt)


@pytest.mark.parametrize("n", [3, 60])
def test_the_hard_case_of_the_trust_region_subproblem(n):
    result = minimize(pm.Euclidean(n), lambda x: hill(x) + x[0], Ball(np.zeros(n), 1))
    assert result.cost == pytest.approx(-3 - 1 / 8)


def test_a_maximum_along_an_equality_is_left():
    result = minimize(FLAT, hill, Equality(lambda x: x @ x - 1), EYE[0])
    assert result.cost == pytest.approx(-3)


@pytest.mark.parametrize(("n", "k"), [(3, 1), (3, 4), (10, 1)])
def test_steps_do_not_stray_to_the_edge_of_the_poincare_ball(n, k):
    ball = pm.PoincareBall(n, k=k)
    for seed in range(6):
        with seeded(seed):
            target, start = ball.random_point(), ball.random_point()
        assert minimize(ball, lambda x, t=target: anp.sum((x - t) ** 2), (), start).cost < 1e-7


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("scale", [np.e, 100])
def test_a_path_replaces_a_start_that_is_not_inside_its_ball(method, scale):
    options = {"method": method, "assume_convex": True, "tol": 1e-3}
    result = minimize(SPD, lambda x: -log_det(x), Ball(EYE, 3**0.5), scale * EYE, **options)
    assert result.status == "optimal"
    assert result.lower_bound <= -3 <= result.cost


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_path_finds_disjoint_balls_infeasible(method):
    balls = [Ball(EYE, 1), Ball(np.diag([np.e**3, 1, 1]), 1)]
    result = failing("infeasible", SPD, log_det, balls, method=method)
    assert "prove" in result.stopping_criterion


@given(st.integers(0, 1000), st.integers(2, 8), st.floats(-8, -1))
def test_a_path_starts_in_any_overlap_of_balls(seed, count, log_room):
    common, *centers = covariances(np.random.default_rng(seed), count + 1, 3)
    balls = [Ball(center, SPD.dist(center, common) + 10**log_room) for center in centers]
    result = failing("stopped", SPD, log_det, balls, method="long-step", tol=1e-14, callback=bool)
    assert result.multipliers is None
    assert all(SPD.dist(ball.center, result.point) < ball.radius for ball in balls)


@pytest.mark.parametrize(
    ("manifold", "start"),
    [
        (pm.SpecialOrthogonalGroup(3), np.diag([1, 1, -1])),
        (pm.SpecialOrthogonalGroup(3, k=2), [EYE, -EYE]),
        (pm.Symmetric(3), np.tri(3)),
        (pm.SkewSymmetric(3), EYE),
        (pm.SphereSubspaceIntersection(EYE[:, :2]), [0.6, 0, 0.8]),
        (pm.SphereSubspaceComplementIntersection(EYE[:, :1]), [0.6, 0, 0.8]),
    ],
)
def test_a_start_that_no_retraction_brings_to_the_manifold_is_refused(manifold, start):
    with pytest.raises(ValueError, match="initial point is not on the manifold"):
        minimize(manifold, lambda x: anp.sum(x**3), (), start)
