"""Starts from which a plain Newton method would go wrong."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt import manifolds as pm

from ipm_ext import Ball, Bounds, Equality
from tests.optimizer.support import minimize, seeded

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
