"""The tests that every function and every barrier goes through."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ipm_ext import barriers, diagnostics, functions
from tests.paper.catalog import BARRIERS, FUNCTIONS, case, direction, wander

everything = pytest.mark.parametrize("name", FUNCTIONS | BARRIERS)
every_barrier = pytest.mark.parametrize("name", BARRIERS)
H = 0.02


def slope(curve):
    return sum(c * (curve(k * H) - curve(-k * H)) for k, c in ((1, 45), (2, -9), (3, 1))) / (60 * H)


def bend(curve):
    sides = sum(c * (curve(k * H) + curve(-k * H)) for k, c in ((1, 270), (2, -27), (3, 2)))
    return (sides - 490 * curve(0)) / (180 * H**2)


def test_the_catalog_is_complete():
    kinds = {type(case(name).function) for name in FUNCTIONS | BARRIERS}
    public = [getattr(module, name) for module in (functions, barriers) for name in module.__all__]
    expected = {c for c in public if isinstance(c, type) and issubclass(c, functions.Function)}
    elsewhere = {functions.Function, barriers.Barrier, functions.KempfNess, functions.Cost}
    assert expected - kinds == elsewhere


@everything
def test_three_derivatives_match_the_twin(name, rng):
    function, twin = case(name)
    at = wander(function, rng)
    w, u = (
        v / max(at.local_norm(v), np.linalg.norm(v)) for v in rng.normal(size=(2, len(at.gradient)))
    )

    def along_u(s):
        frame = at.frame.move(s * w)
        return lambda t: twin(function.space.point(frame.move(t * u)))

    assert_allclose(at.value, along_u(0)(0), rtol=1e-10)
    assert_allclose(at.gradient @ u, slope(along_u(0)), atol=1e-7)
    assert_allclose(u @ at.hessian(u), bend(along_u(0)), atol=1e-7)
    assert_allclose(u @ at.third(w, u), slope(lambda s: bend(along_u(s))), atol=1e-6)


@everything
def test_forms_are_symmetric_and_match_the_matrix(name, rng):
    at = wander(case(name).function, rng)
    w, u, v = rng.normal(size=(3, len(at.gradient)))
    assert_allclose(at.hessian_matrix() @ u, at.hessian(u), atol=1e-11)
    assert_allclose(v @ at.hessian(u), u @ at.hessian(v), atol=1e-11)
    assert_allclose(v @ at.third(w, u), u @ at.third(w, v), atol=1e-10)


@everything
def test_ricci_identity(name, rng):
    function = case(name).function
    at = wander(function, rng)
    x, y, z = rng.normal(size=(3, len(at.gradient)))
    asymmetry = z @ (at.third(x, y) - at.third(y, x))
    assert_allclose(asymmetry, -at.gradient @ function.space.frame_curvature(x, y, z), atol=1e-10)


@everything
def test_stated_constants_survive_a_search(name, rng):
    function = case(name).function
    least = np.linalg.eigvalsh(wander(function, rng).hessian_matrix())[0]
    assert function.convex
    assert least >= function.strong_convexity - 1e-12
    assert diagnostics.check_derivatives(function).ok
    if function.alpha is not None:
        assert diagnostics.worst_self_concordance(function, trials=20).holds
    if function.compatibility is not None:
        assert diagnostics.worst_compatibility(function, trials=20).holds
    if name in BARRIERS:
        assert diagnostics.worst_barrier_parameter(function, trials=60).holds


@everything
def test_survives_pickling(name, rng):
    function = case(name).function
    point = function.space.point(wander(function, rng).frame)
    assert pickle.loads(pickle.dumps(function))(point) == function(point)


@every_barrier
def test_newton_step_solves_the_dense_system(name, rng):
    at = wander(case(name).function, rng, steps=6)
    assert_allclose(at.newton_step, -np.linalg.solve(at.hessian_matrix(), at.gradient), atol=1e-10)


@every_barrier
def test_domain_is_the_twins(name, rng):
    barrier, twin = case(name)
    at, seen = wander(barrier, rng), set()
    for size in np.geomspace(0.5, 12, 30):
        point = barrier.space.point(at.frame.move(direction(at, rng, size)))
        with np.errstate(all="ignore"):
            inside = bool(np.isfinite(twin(point)))
        if name in ("cone", "epigraph-distance", "median-hyperbolic", "median-flat"):
            inside &= point[1].min() > 0  # The formula is finite on the opposite cone too.
        assert barrier.contains(point) == inside
        seen.add(inside)
    assert seen == {True, False}


@every_barrier
def test_dikin_ellipsoid_lies_in_the_domain(name, rng):
    barrier = case(name).function
    point = barrier.space.point(wander(barrier, rng, steps=6).frame)
    ellipsoid = barrier.dikin_ellipsoid(point)
    assert len(ellipsoid.axes) == barrier.space.dim
    for axis in ellipsoid.axes:
        assert ellipsoid.norm(axis) == pytest.approx(1)
        for share in (-0.999, 0.999):
            step = [share * item for item in axis] if isinstance(axis, list) else share * axis
            assert barrier.contains(barrier.space.exp(point, step))


@every_barrier
def test_analytic_center_and_its_enclosing_ellipsoid(name, rng):
    barrier = case(name).function
    far = barrier.space.point(wander(barrier, rng, steps=8).frame)
    center = barrier.analytic_center(far)
    assert barrier.newton_decrement(center) < 1e-10
    assert barrier.space.dist(center, barrier.analytic_center()) < 1e-9
    at = barrier.at(center)
    for _ in range(5):
        outside = at.frame.move(direction(at, rng, 2 * barrier.theta + 1))
        with np.errstate(all="ignore"):
            assert barrier.evaluate(outside).value == np.inf
