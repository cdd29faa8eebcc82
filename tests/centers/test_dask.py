"""Dask arrays, on the threaded scheduler and on a local cluster of two worker processes."""

import pickle

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from ipm_ext import frechet_mean, geometric_median
from ipm_ext._core.parts import DaskParts
from ipm_ext.estimators import MinimumEnclosingBall
from ipm_ext.spaces import Hyperbolic, PositiveDefinite
from tests.support.data import hyperbolic_cloud, random_matrices

SPACE = PositiveDefinite(3)
POINTS = random_matrices(np.random.default_rng(2), 4000, 3, 3)
# Dask's own shutdown leaves sockets and tasks for the garbage collector.
lenient = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestWarning")


def chunked(points=POINTS):
    return da.from_array(points, chunks=(1000, *points.shape[1:]))


@pytest.fixture(scope="module")
def client():
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as connected:
        yield connected


def assert_same(result, expected):
    assert result.status == "optimal"
    assert result.cost == pytest.approx(expected.cost, rel=1e-10)
    assert_allclose(result.point, expected.point, atol=1e-7)


def test_any_chunking_matches_memory(solve):
    points = hyperbolic_cloud(500, 4)
    uneven = da.from_array(points, chunks=((1, 0, 300, 199), (2, 3)))
    assert_same(solve(Hyperbolic(4), uneven), solve(Hyperbolic(4), points))


@pytest.mark.parametrize("wrap", [np.asarray, lambda w: da.from_array(w, chunks=700)])
def test_weights(wrap, rng):
    weights = rng.uniform(size=4000) * (np.arange(4000) >= 1000)
    result = geometric_median(SPACE, chunked(), wrap(weights))
    assert_same(result, geometric_median(SPACE, POINTS, weights))
    with pytest.raises(ValueError, match="non-negative"):
        geometric_median(SPACE, chunked(), wrap(-weights))


def test_what_travels_is_small(solve, monkeypatch):
    sizes, collect = [], DaskParts.collect

    def measured(*args):
        fetched = collect(*args)
        sizes.append(len(pickle.dumps(fetched)))
        return fetched

    monkeypatch.setattr(DaskParts, "collect", measured)
    points = np.tile(POINTS, (10, 1, 1))
    solve(SPACE, da.from_array(points, chunks=(10000, 3, 3)))
    assert 0 < max(sizes) < points.nbytes / 10


def test_refusals_and_the_detector():
    bad = POINTS.copy()
    bad[2345, 0, 0] = np.nan
    with pytest.raises(ValueError, match="point 2345 contains NaN"):
        frechet_mean(SPACE, chunked(bad))
    with pytest.raises(ValueError, match="in memory"):
        frechet_mean(SPACE, chunked(), method="long-step")
    assert (MinimumEnclosingBall(SPACE).fit_predict(chunked()) == 1).all()


@lenient
@pytest.mark.parametrize("restart", [False, True])
def test_cluster_matches_memory_even_when_a_worker_restarts(client, restart, solve):
    restarted = []

    def restart_a_worker(progress):
        if restart and progress.iteration == 1:
            held = client.has_what()
            busiest = max(held, key=lambda worker: len(held[worker]))
            assert held[busiest]
            restarted.append(client.restart_workers([busiest]))

    assert_same(solve(SPACE, chunked(), callback=restart_a_worker), solve(SPACE, POINTS))
    assert len(restarted) == restart
