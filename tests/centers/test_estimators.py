"""The estimators alone, and inside geomstats, scikit-learn and pyRiemann."""

import pickle

import numpy as np
import pytest
from geomstats.datasets.utils import load_connectomes
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.learning import frechet_mean as host_mean
from geomstats.learning.kmeans import RiemannianKMeans
from geomstats.learning.mdm import RiemannianMinimumDistanceToMean
from numpy.testing import assert_allclose, assert_array_equal
from pyriemann.classification import MDM
from scipy.optimize import minimize
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from ipm_ext import frechet_mean, minimum_enclosing_ball
from ipm_ext.estimators import FrechetMean, GeometricMedian, MinimumEnclosingBall
from ipm_ext.spaces import Flat
from tests.support.data import covariances, emg_with_labels, random_matrices
from tests.support.spaces import ALL, HOSTED, Host, random_points


@pytest.fixture(params=["emg", "connectomes"], scope="module")
def labelled(request):
    if request.param == "emg":
        points, labels = (column[::20] for column in emg_with_labels())
    else:
        points, _, labels = load_connectomes()
    return SPDMatrices(len(points[0])), points, np.unique(labels, return_inverse=True)[1]


@pytest.mark.parametrize("estimator", [FrechetMean, GeometricMedian, MinimumEnclosingBall])
def test_clone_pickle_and_pipeline(estimator, rng):
    windows, weights = rng.normal(size=(9, 20, 3)), np.arange(9)
    model = estimator(SPDMatrices(3), epsilon=1e-9).set(max_iter=50)
    fitted = clone(model).fit(covariances(windows), weights=weights)
    assert fitted.result_.status == "optimal"
    assert (fitted.max_iter, hasattr(model, "estimate_")) == (50, False)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).estimate_, fitted.estimate_)
    pipeline = make_pipeline(FunctionTransformer(covariances), model)
    pipeline.fit(windows, **{f"{estimator.__name__.lower()}__weights": weights})
    assert_array_equal(pipeline[-1].estimate_, fitted.estimate_)


@pytest.mark.parametrize("estimator", [FrechetMean, GeometricMedian])
def test_grid_search_with_the_default_score(estimator, rng):
    search = GridSearchCV(estimator(SPDMatrices(3)), {"epsilon": [1e-4, 1e-8]}, cv=3)
    assert search.fit(random_matrices(rng, 12, 3, 1)).best_score_ < 0


def test_geomstats_arguments_and_answer(rng):
    space, points = SPDMatrices(3), random_matrices(rng, 12, 3, 1)
    theirs = host_mean.FrechetMean(space).set(epsilon=1e-20, max_iter=200).fit(points)
    ours = FrechetMean(space, method="adaptive").set(init_point=points[0], init_step_size=0.5)
    ours.optimizer.epsilon = 1e-12
    assert ours.fit(points).result_.gradient_norm <= 1e-12
    assert_allclose(ours.estimate_, theirs.estimate_, atol=1e-7)
    median = GeometricMedian(space, 100, 1.0, points[0], None, 1e-12).fit(points)
    assert median.result_.gap <= 1e-12 * median.result_.cost


def test_inside_geomstats_k_means(labelled):
    space, points, _ = labelled
    model = RiemannianKMeans(space, n_clusters=2, init=points[:2].copy(), tol=1e-9)
    model.mean_estimator = FrechetMean(space)
    model.fit(points)
    for label, center in enumerate(model.cluster_centers_):
        logs = space.metric.log(points[model.labels_ == label], center)
        assert space.metric.norm(logs.mean(axis=0), center) < 1e-7


def test_inside_both_minimum_distance_classifiers(labelled):
    space, points, labels = labelled
    expected = MDM().fit(points, labels)

    def mean(X, sample_weight=None):
        return frechet_mean(space, X, sample_weight).point

    riemann = MDM(metric={"mean": mean, "distance": "riemann"}).fit(points, labels)
    geomstats = RiemannianMinimumDistanceToMean(space)
    geomstats.mean_estimator = FrechetMean(space)
    geomstats.fit(points, labels)
    for model, means in ((riemann, riemann.covmeans_), (geomstats, geomstats.mean_estimates_)):
        assert space.metric.dist(means, expected.covmeans_).max() < 1e-6
        assert_array_equal(model.predict(points), expected.predict(points))


def test_grid_search_finds_the_share_of_outliers(rng):
    points = np.concatenate([random_matrices(rng, 80, 3, 0.5), random_matrices(rng, 20, 3, 6)])
    order, labels = rng.permutation(100), np.repeat([1, -1], [80, 20])
    model = MinimumEnclosingBall(SPDMatrices(3))
    search = GridSearchCV(model, {"nu": [0, 0.22, 0.7]}, scoring="accuracy", cv=2)
    assert search.fit(points[order], labels[order]).best_params_ == {"nu": 0.22}


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("nu", [0, 0.2])
def test_nu_bounds_the_outliers_and_the_support(name, nu, rng):
    points = random_points(ALL[name], rng, 23)
    model = MinimumEnclosingBall(ALL[name], nu).fit(points)
    assert model.result_.status == "optimal"
    margins = model.decision_function(points)
    assert np.mean(model.predict(points) == -1) <= nu <= len(model.support_) / 23
    assert_array_equal(model.support_, np.flatnonzero(margins < 1e-5 * model.radius_))


def test_certificate_with_outliers_in_the_hosts_geometry(rng):
    host, points = Host(HOSTED["gs-spd"]), random_points(HOSTED["gs-spd"], rng, 20)
    result = MinimumEnclosingBall(HOSTED["gs-spd"], nu=0.25).fit(points).result_
    squares = np.array([host.dist(result.point, x) for x in points]) ** 2
    pull = sum(
        z * host.log(result.point, x) for z, x in zip(result.multipliers, points, strict=True)
    )
    assert result.multipliers.max() <= 1 / 5 + 1e-15
    assert result.cost**2 == pytest.approx(np.sort(squares)[-5:].mean(), rel=1e-10)
    bound = result.multipliers @ squares - host.inner(result.point, pull, pull)
    assert result.lower_bound**2 == pytest.approx(bound, rel=1e-10)


def test_flat_case_matches_the_dual_quadratic_program(rng):
    points, weights = rng.normal(size=(15, 2)), rng.uniform(0.5, 1, size=15)
    dual = minimize(
        lambda z: np.sum((z @ points) ** 2) - z @ np.sum(points**2, axis=1),
        np.full(15, 1 / 15),
        bounds=[(0, w / weights.sum() / 0.3) for w in weights],
        constraints={"type": "eq", "fun": lambda z: z.sum() - 1},
        tol=1e-13,
    )
    model = MinimumEnclosingBall(Flat(2), nu=0.3).fit(points, weights=weights)
    assert model.result_.cost**2 == pytest.approx(-dual.fun, rel=1e-7)


def test_ends_of_nu_and_refusals(rng):
    space, points = SPDMatrices(2), random_matrices(rng, 9, 2, 1)
    small, whole = (MinimumEnclosingBall(space, nu).fit(points).result_ for nu in (0.01, 1))
    assert small.cost == pytest.approx(minimum_enclosing_ball(space, points).radius, rel=1e-8)
    assert whole.cost**2 == pytest.approx(frechet_mean(space, points).cost, rel=1e-7)
    assert MinimumEnclosingBall(space, 0.5).fit(points[:1]).radius_ == 0
    with pytest.raises(ValueError, match="nu must be"):
        MinimumEnclosingBall(space, 1.5).fit(points)
    with pytest.raises(NotFittedError):
        MinimumEnclosingBall(space).predict(points)
