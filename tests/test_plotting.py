"""What the pictures draw, read back from their Axes."""

import numpy as np
import pymanopt.manifolds as pm
import pytest
from geomstats.geometry.poincare_half_space import PoincareHalfSpace
from numpy.testing import assert_allclose, assert_array_equal

from ipm_ext import barriers, frechet_mean, minimum_enclosing_ball, plotting
from ipm_ext.spaces import PositiveDefinite
from tests.support.spaces import random_points

DISK = pm.PoincareBall(2)
pytestmark = pytest.mark.usefixtures("figures")


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line.get_xydata()


def test_convergence(figures, rng):
    points = random_points(DISK, rng, 9)
    result = minimum_enclosing_ball(DISK, points, log_verbosity=1)
    figure, ax = figures.subplots()
    assert plotting.plot_convergence(result, ax) is ax
    log = result.log["iterations"]
    assert_array_equal(drawn(ax, "cost")[:, 1], log["cost"])
    assert_array_equal(drawn(ax, "lower bound")[:, 1], log["lower_bound"])
    assert_array_equal(drawn(figure.axes[1], "proved gap")[:, 1], log["gap"])
    with pytest.raises(ValueError, match="log_verbosity=1"):
        plotting.plot_convergence(frechet_mean(DISK, points))


def test_disk_shows_the_ball_and_the_path(rng):
    points = random_points(DISK, rng, 9)
    result = minimum_enclosing_ball(DISK, points, method="long-step", log_verbosity=1)
    ax = plotting.plot_disk(DISK, points, result)
    assert_allclose(ax.collections[0].get_offsets(), points)
    assert_allclose([DISK.dist(result.point, z) for z in drawn(ax, "ball")], result.radius)
    assert_allclose(drawn(ax, "path"), result.log["iterations"]["point"])


def test_disk_takes_other_models_and_refuses_other_spaces():
    ax = plotting.plot_disk(PoincareHalfSpace(2), [[0, 3.0]])
    assert_allclose(ax.collections[0].get_offsets(), [[0, 0.5]])
    with pytest.raises(ValueError, match="2-dimensional hyperbolic"):
        plotting.plot_disk(pm.PoincareBall(3), np.zeros((1, 3)))


def test_dikin_ellipses_have_local_norm_one(rng):
    barrier, point = barriers.BallBarrier(DISK, [0.1, 0.2], 1.5), np.array([0.5, 0.1])
    outline = plotting.plot_dikin_ellipses(barrier, [point]).patches[-1].get_xy()
    ellipsoid = barrier.dikin_ellipsoid(point)
    assert_allclose([ellipsoid.norm(DISK.log(point, z)) for z in outline], 1)
    lifted = barriers.EnclosingBallBarrier(DISK, random_points(DISK, rng, 4))
    assert len(plotting.plot_dikin_ellipses(lifted, [lifted.analytic_center()]).patches) == 2


def test_distances_mark_the_support():
    space, points = PositiveDefinite(2), [np.diag([np.exp(t), 1]) for t in (0, -1, 1, 3)]
    ball = minimum_enclosing_ball(space, points)
    ax = plotting.plot_distances(space, points, ball)
    assert_allclose(drawn(ax, "points")[:, 1], [1, 2, 0, 2], atol=1e-8)
    assert_array_equal(drawn(ax, "support")[:, 0], [1, 3])
    held_out = plotting.plot_distances(space, [np.eye(2), 100 * np.eye(2)], ball)
    assert_array_equal(drawn(held_out, "support")[:, 0], [1])
