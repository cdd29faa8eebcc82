"""Constrained problems with known answers."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.linalg
import scipy.optimize
from pymanopt import manifolds as pm

from benchmarks.trust_regions import covariances, frame, symmetric
from ipm_ext import Ball, Bounds, Equality, Inequality, LoewnerBounds
from tests.optimizer.support import log_det, minimize, trace_sum

SPD = pm.SymmetricPositiveDefinite


@pytest.mark.parametrize("start", [None, 1e8, 1.0, np.e], ids=["none", "far", "center", "edge"])
def test_largest_determinant_in_a_ball(start):
    start = start and start * np.eye(4)
    result = minimize(SPD(4), lambda x: -log_det(x), [Ball(np.eye(4), 2)], start)
    assert result.status == "stationary"
    np.testing.assert_allclose(result.point, np.e * np.eye(4), atol=1e-7)
    assert result.multipliers == [pytest.approx(0.5)]


@pytest.mark.parametrize("n", [4, 40])
def test_loewner_lower_bound(n):
    result = minimize(SPD(n), trace_sum, [LoewnerBounds(lower=2)], np.eye(n))
    np.testing.assert_allclose(result.point, 2 * np.eye(n), atol=1e-7)
    np.testing.assert_allclose(result.multipliers[0], -0.75 * np.eye(n), atol=1e-6)


def test_loewner_bounds_by_matrices(rng):
    samples, shape = covariances(rng, 2, 5)
    values, vectors = scipy.linalg.eigh(samples, shape)
    expected = shape @ (vectors * np.clip(values, 0.7, 1.5)) @ vectors.T @ shape
    result = minimize(
        SPD(5),
        lambda x: log_det(x) + anp.sum(anp.linalg.inv(x) * samples),
        [LoewnerBounds(0.7 * shape, 1.5 * shape)],
    )
    np.testing.assert_allclose(result.point, expected, atol=1e-5)


def test_semidefinite_program(rng):
    matrix = symmetric(rng, 6)
    constraints = [LoewnerBounds(lower=0), Equality(lambda x: anp.trace(x) - 1)]
    result = minimize(pm.Symmetric(6), lambda x: anp.sum(matrix * x), constraints)
    least = np.linalg.eigvalsh(matrix)[0]
    assert result.cost == pytest.approx(least, abs=1e-7)
    assert result.multipliers[1] == pytest.approx(-least, abs=1e-6)


@pytest.mark.parametrize(("n", "spike"), [(50, 0), (50, 2), (500, 0), (500, 2)])
def test_nonnegative_pca(n, spike, rng):
    direction = np.maximum(rng.normal(size=n), 0)
    matrix = symmetric(rng, n) + spike * np.outer(direction, direction) / (direction @ direction)
    result = minimize(pm.Sphere(n), lambda x: -x @ matrix @ x, [Bounds(lower=0)])
    x, (multiplier,) = result.point, result.multipliers
    gradient = -2 * matrix @ x + multiplier
    assert result.status == "stationary"
    assert np.linalg.norm(gradient - (gradient @ x) * x) < 1e-6
    assert max(-x.min(), multiplier.max(), abs(multiplier @ x)) < 1e-8
    assert result.iterations <= 30


def test_nonnegative_stiefel():
    iterations = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        solution = np.zeros((40, 8))
        solution[rng.permutation(40), np.repeat(range(8), 5)] = 1 + rng.uniform(size=40)
        solution /= np.linalg.norm(solution, axis=0)
        target = solution @ (rng.uniform(size=(8, 8)) + 8 * np.eye(8)).T
        result = minimize(
            pm.Stiefel(40, 8),
            lambda x, target=target: -2 * anp.sum(x * target),
            [Bounds(lower=0)],
            scipy.linalg.polar(target)[0],
        )
        assert result.status == "stationary"
        np.testing.assert_allclose(result.point, solution, atol=1e-6)
        iterations.append(result.iterations)
    assert np.mean(iterations) <= 31


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


# Numbered problems are from Hock and Schittkowski, "Test examples for nonlinear programming codes".
CLASSICS = {
    "7": (
        lambda x: anp.log(1 + x[0] ** 2) - x[1],
        [Equality(lambda x: (1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4)],
        [2, 2],
        -np.sqrt(3),
    ),
    "10": (
        lambda x: x[0] - x[1],
        [Inequality(lambda x: 3 * x[0] ** 2 - 2 * x[0] * x[1] + x[1] ** 2 - 1)],
        [-10, 10],
        -1,
    ),
    "15": (
        rosenbrock,
        [Inequality(lambda x: [1 - x[0] * x[1], -x[0] - x[1] ** 2]), Bounds(upper=[0.5, np.inf])],
        [-2, 1],
        306.5,
    ),
    "71": (
        lambda x: x[0] * x[3] * anp.sum(x[:3]) + x[2],
        [Inequality(lambda x: 25 - anp.prod(x)), Equality(lambda x: x @ x - 40), Bounds(1, 5)],
        [1, 5, 5, 1],
        17.0140173,
    ),
    "jams every infeasible line search": (
        lambda x: x[0],
        [Equality(lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5]), Bounds([-np.inf, 0, 0])],
        [-2, 1, 1],
        1,
    ),
    "no gradient at the start": (
        lambda x: anp.sum(x),
        [Equality(lambda x: x @ x - 3)],
        [0, 0, 0],
        -3,
    ),
    "repeated equality": (lambda x: x @ x, [Equality(lambda x: anp.sum(x) - 2)] * 2, [5, 0], 2),
    "fixed entry": (lambda x: x @ x, [Bounds([2, -1], [2, np.inf])], [5, 5], 4),
    "no finite bound": (lambda x: x @ x + 1, [Bounds(lower=-np.inf)], [5, 5], 1),
    "constant constraint": (lambda x: x @ x + 1, [Inequality(lambda x: -1.0)], [5, 5], 1),
    "empty constraint": (lambda x: x @ x + 1, [Inequality(lambda x: x[:0]), Bounds(1)], [5], 2),
    "constant cost": (lambda x: 1.0, [Equality(lambda x: x @ x - 1)], [5, 5], 1),
}


@pytest.mark.parametrize("name", CLASSICS)
def test_classic_problems(name):
    cost, constraints, start, least = CLASSICS[name]
    result = minimize(pm.Euclidean(len(start)), cost, constraints, start)
    assert result.status == "stationary"
    assert result.cost == pytest.approx(least, rel=1e-7)
    assert len(result.multipliers) == len(constraints)
    assert result.iterations <= 40


@pytest.mark.parametrize("start", [None, np.zeros(9), -np.ones(9)], ids=["none", "edge", "outside"])
def test_a_cost_that_exists_only_inside_the_bounds(start):
    result = minimize(pm.Euclidean(9), lambda x: anp.sum(x * anp.log(x)), [Bounds(0)], start)
    np.testing.assert_allclose(result.point, 1 / np.e, atol=1e-6)


def test_a_start_where_the_violation_is_flat():
    start = -np.ones(5) / np.sqrt(5)
    assert minimize(pm.Sphere(5), lambda x: -x[0], [Bounds(lower=0)], start).cost < -1 + 1e-7


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_units_of_a_constraint_do_not_matter(scale):
    result = minimize(
        pm.Euclidean(3), lambda x: anp.sum(x), [Inequality(lambda x: scale * (x @ x - 3))]
    )
    np.testing.assert_allclose(result.point, -1, atol=1e-6)
    assert result.multipliers[0] * scale == pytest.approx(0.5)


def test_thousands_of_coupled_inequalities(rng):
    data, calls = rng.normal(size=3000) + np.linspace(0, 5, 3000), []
    rising = Inequality(lambda x: calls.append(1) or x[:-1] - x[1:])
    result = minimize(pm.Euclidean(3000), lambda x: anp.sum((x - data) ** 2), [rising])
    np.testing.assert_allclose(result.point, scipy.optimize.isotonic_regression(data).x, atol=1e-4)
    assert result.multipliers[0].shape == (2999,)
    assert len(calls) < 300


def test_thousands_of_inequalities_in_few_variables(rng):
    rows = rng.normal(size=(5000, 10))
    result = minimize(pm.Euclidean(10), lambda x: anp.sum(x), [Inequality(lambda x: rows @ x - 1)])
    expected = scipy.optimize.linprog(np.ones(10), rows, np.ones(5000), bounds=(None, None))
    assert result.cost == pytest.approx(expected.fun, abs=1e-7)
    np.testing.assert_allclose(result.multipliers[0], -expected.ineqlin.marginals, atol=1e-5)


def test_entropy_on_a_large_simplex():
    prices = np.linspace(0, 3, 3000)
    result = minimize(
        pm.Euclidean(3000),
        lambda x: anp.sum(x * anp.log(x) + prices * x),
        [Bounds(0, 1), Equality(lambda x: anp.sum(x) - 1)],
        np.ones(3000),
        assume_convex=True,
    )
    assert result.status == "optimal"
    np.testing.assert_allclose(result.point, np.exp(-prices) / np.exp(-prices).sum(), rtol=1e-5)


def test_many_dense_rows_in_many_variables(rng):
    samples = covariances(rng, 1, 22)[0]
    result = minimize(
        SPD(22),
        lambda x: log_det(x) + anp.sum(anp.linalg.inv(x) * samples),
        [Bounds(lower=0), Equality(lambda x: anp.diag(x) - 1)],
    )
    inverse = np.linalg.inv(result.point)
    signs, diagonal = result.multipliers
    residual = inverse - inverse @ samples @ inverse + (signs + signs.T) / 2 + np.diag(diagonal)
    assert np.abs(residual).max() < 1e-5
    assert result.point.min() > -1e-8
    assert abs(np.sum(signs * result.point)) < 1e-8


def test_mixed_constraints_on_a_mixed_product():
    manifold = pm.Product([pm.Sphere(3), SPD(2), pm.SpecialOrthogonalGroup(3)])
    result = minimize(
        manifold,
        lambda x, p, q: x[0] + 2 * x[1] + trace_sum(p) - anp.trace(q),
        [
            Bounds([0, None, None]),
            LoewnerBounds([None, 2, None]),
            Inequality(lambda x, p, q: q[0, 0] - 0.5),
        ],
    )
    assert result.cost == pytest.approx(0 + 5 - 2, abs=1e-7)
    bounds, loewner, turn = result.multipliers
    np.testing.assert_allclose(bounds[0], [-1, -2, 0], atol=1e-5)
    np.testing.assert_allclose(loewner[1], -0.75 * np.eye(2), atol=1e-5)
    assert (bounds[1], loewner[0], turn) == (None, None, pytest.approx(2, abs=1e-5))


def test_an_inequality_on_fixed_rank(rng):
    matrix = rng.normal(size=(4, 3))
    result = minimize(
        pm.FixedRankEmbedded(4, 3, 2),
        lambda u, s, vt: -anp.sum((u * s) @ vt * matrix),
        [Inequality(lambda u, s, vt: s @ s - 1)],
    )
    assert result.cost == pytest.approx(-np.linalg.norm(np.linalg.svd(matrix)[1][:2]), abs=1e-7)


def test_every_way_to_write_a_constraint(rng):
    manifold, normal = pm.Sphere(4), frame(rng, 4, 1)[:, 0]
    numpy = pymanopt.function.numpy(manifold)
    by_hand = pymanopt.Problem(
        manifold, numpy(lambda x: x @ normal - 0.6), euclidean_gradient=numpy(lambda x: normal)
    )
    decorated = pymanopt.function.autograd(manifold)(lambda x: x @ normal - 0.6)
    for function in (lambda x: x @ normal - 0.6, decorated, by_hand):
        for kind in (Inequality, Equality):
            result = minimize(manifold, lambda x: -((x @ normal + 2) ** 2), kind(function))
            assert result.cost == pytest.approx(-(2.6**2), abs=1e-7)
            assert result.multipliers == [pytest.approx(5.2, abs=1e-5)]
