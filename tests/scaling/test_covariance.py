"""Tyler's estimator and the tensor normal model."""

import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

from ipm_ext import ConvergenceWarning
from ipm_ext.estimators import TensorNormal, TylerCovariance
from tests.scaling import peers
from tests.scaling.inputs import normal, unitary

fields = pytest.mark.parametrize("field", [float, complex])


@fields
@pytest.mark.parametrize("assume_centered", [False, True])
def test_tyler_agrees_with_the_fixed_point_iteration(field, assume_centered, rng):
    samples = normal(rng, 40, 4, field=field) / rng.normal(size=(40, 1)) @ rng.normal(size=(4, 4))
    fitted = TylerCovariance(assume_centered=assume_centered).fit(samples)
    deviations = samples if assume_centered else samples - samples.mean(axis=0)
    expected = peers.tyler(deviations)
    np.testing.assert_allclose(fitted.covariance_, expected, atol=1e-7)
    distances = (deviations.conj() * np.linalg.solve(expected, deviations.T).T).sum(axis=1).real
    np.testing.assert_allclose(fitted.mahalanobis(samples), distances, rtol=1e-6)


@pytest.mark.parametrize("mixed", [False, True])
def test_tyler_is_equivariant_up_to_condition_1e12(mixed, rng):
    samples = rng.normal(size=(60, 5))
    change = np.diag(np.logspace(-13, -5, 5))
    if mixed:
        change = np.logspace(0, -6, 5)[:, None] * unitary(rng, 5)
    plain, moved = (TylerCovariance().fit(x).mahalanobis(x) for x in (samples, samples @ change))
    np.testing.assert_allclose(moved / moved.sum(), plain / plain.sum(), rtol=1e-6)


def test_tyler_leaves_out_samples_at_the_location(rng):
    samples = rng.normal(size=(9, 2))
    with_mean = np.vstack([samples, samples.mean(axis=0)])
    fits = [TylerCovariance().fit(x).covariance_ for x in (samples, with_mean)]
    np.testing.assert_allclose(*fits, atol=1e-7)


@pytest.mark.parametrize(
    ("on_line", "why"), [(6, "more than 1/2 of the 10"), (5, "just its share")]
)
def test_tyler_with_too_many_samples_on_a_line(on_line, why, rng):
    samples = rng.normal(size=(10, 2))
    samples[:on_line] = samples[:on_line, :1] * [0.3, 0.7]
    with pytest.raises(ValueError, match=f"no estimate exists: .*{why}"):
        TylerCovariance(assume_centered=True).fit(samples)


@pytest.mark.parametrize("squeeze", [1e-1, 1e-2, 1e-3])
def test_tyler_on_the_boundary_in_a_poor_basis(squeeze, rng):
    samples = rng.normal(size=(12, 3))
    samples[:4, 1:] = 0
    mixing = unitary(rng, 3) * [1, squeeze, squeeze] @ unitary(rng, 3)
    with pytest.raises(ValueError, match="no estimate exists"):
        TylerCovariance(assume_centered=True).fit(samples @ mixing)


@pytest.mark.parametrize("estimator", [TylerCovariance(), TensorNormal()])
def test_rounding_of_the_mean_is_not_a_dimension(estimator, rng):
    plane = rng.normal(size=(50, 2))
    for samples in (plane @ rng.normal(size=(2, 3)) + 1e6, np.column_stack([plane, [0.1] * 50])):
        with pytest.raises(ValueError, match="no estimate exists: "):
            estimator.fit(samples)


@fields
def test_matrix_normal_agrees_with_flip_flop(field, rng):
    samples = normal(rng, 3, 3, field=field) @ normal(rng, 6, 3, 4, field=field) + 5
    fitted = TensorNormal().fit(samples)
    expected = peers.flip_flop(samples - samples.mean(axis=0))
    np.testing.assert_allclose(np.kron(*fitted.covariances_), expected, atol=1e-6)
    assert np.trace(fitted.covariances_[1]) == pytest.approx(4)


def test_one_axis_gives_the_sample_covariance(rng):
    samples = 1e-13 * rng.normal(size=(20, 3))
    np.testing.assert_allclose(
        TensorNormal().fit(samples).covariances_[0], np.cov(samples.T, ddof=0), rtol=1e-6
    )


@fields
def test_score_is_the_log_likelihood(field, rng):
    samples, fresh = normal(rng, 2, 9, 2, 3, 2, field=field)
    fitted = TensorNormal().fit(samples)
    a, b, c = fitted.covariances_
    covariance, rows = np.kron(np.kron(a, b), c), (fresh - fitted.location_).reshape(9, -1)
    if field is complex:
        real, imag = covariance.real / 2, covariance.imag / 2
        covariance, rows = (
            np.block([[real, -imag], [imag, real]]),
            np.hstack([rows.real, rows.imag]),
        )
    expected = stats.multivariate_normal(cov=covariance).logpdf(rows).mean()
    assert fitted.score(fresh) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("samples", "assume_centered", "why"),
    [
        ([[[1, 2, 3], [4, 5, 7]]], True, r"1 sample\(s\) of shape \(2, 3\) are too few"),
        ([[[1, 2, 3], [4, 5, 7]]], False, "do not vary"),
        ([[[1, 2], [0, 3]], [[2, 1], [0, 1]], [[1, 5], [0, 1]]], True, "becomes singular"),
    ],
)
def test_matrix_normal_with_no_maximum(samples, assume_centered, why):
    with pytest.raises(ValueError, match=f"no estimate exists: .*{why}"):
        TensorNormal(assume_centered=assume_centered).fit(samples)


@pytest.mark.parametrize(
    ("kind", "use"), [(TylerCovariance, "mahalanobis"), (TensorNormal, "score")]
)
def test_clone_and_pickle(kind, use, rng):
    samples = rng.normal(size=(20, 3))
    fitted = kind(assume_centered=True, tol=1e-9).fit(samples)
    assert clone(fitted).get_params() == {"assume_centered": True, "tol": 1e-9, "max_iter": None}
    with pytest.raises(NotFittedError):
        getattr(clone(fitted), use)(samples)
    restored = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(getattr(restored, use)(samples), getattr(fitted, use)(samples))
    with pytest.raises(ValueError, match=r"samples of shape \(3,\)"):
        getattr(fitted, use)(samples[:, :2])


def test_cross_validation(rng):
    scores = cross_val_score(TensorNormal(), rng.normal(size=(600, 2, 3)), cv=3)
    np.testing.assert_allclose(scores, -6 * stats.norm.entropy(), atol=0.4)


def test_max_iter_warns(rng):
    with pytest.warns(ConvergenceWarning, match="max_iterations"):
        TylerCovariance(max_iter=0).fit(rng.normal(size=(6, 4)))
