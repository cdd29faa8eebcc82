"""Epigraphs whose ceiling matters to their start or to their theta."""

import numpy as np
import pytest

from ipm_ext import InteriorPointSolver, barriers, diagnostics, functions
from ipm_ext.spaces import Hyperbolic
from tests.support.data import hp

PLANE, TRIANGLE = Hyperbolic(2), [hp(1, angle) for angle in 2 * np.pi / 3 * np.arange(3)]


def test_a_ceiling_bounds_theta_for_squared_distances():
    epigraph = barriers.EpigraphBarrier(functions.SquaredDistance(PLANE, TRIANGLE), ceiling=50)
    assert diagnostics.worst_barrier_parameter(epigraph).holds
    result = InteriorPointSolver(verbosity=0).run(epigraph.height, barrier=epigraph)
    assert result.status == "optimal"
    assert result.lower_bound <= 3 <= result.cost


@pytest.mark.parametrize("kind", [barriers.SquaredDistanceEpigraph, barriers.DistanceEpigraph])
def test_a_start_is_found_under_a_ceiling_that_no_data_point_is_under(kind):
    center, _ = kind(PLANE, TRIANGLE, ceiling=1.1).analytic_center()
    assert PLANE.dist(center, [1, 0, 0]) < 1e-8
    with pytest.raises(ValueError, match="knows no point"):
        kind(PLANE, TRIANGLE, ceiling=0.9).analytic_center()
