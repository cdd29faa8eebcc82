"""Covariance estimators whose likelihood equations are scaling problems."""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ipm_ext._api.likelihood import centered_samples, tensor_normal, tyler
from ipm_ext._api.scaling_input import checked
from ipm_ext._core.hermitian import triangular_inverse
from ipm_ext._core.options import Settings
from ipm_ext._core.types import Array
from ipm_ext.functions._kempf_ness.actions import along


class _Covariance(BaseEstimator):  # type: ignore[misc]
    """What the estimators share: their parameters, and how they read new samples."""

    location_: Array

    def __init__(
        self, *, assume_centered: bool = False, tol: float = 1e-8, max_iter: int | None = None
    ) -> None:
        self.assume_centered = assume_centered
        self.tol = tol
        self.max_iter = max_iter

    def _settings(self) -> Settings:
        return Settings(tol=self.tol, max_iterations=self.max_iter)

    def _whitened(self, X: Any, covariances: list[Array]) -> tuple[Array, float]:
        """Return whitened deviations, and the log-determinant of their covariance an entry."""
        samples = checked(X, "X")[0]
        if samples.shape[1:] != self.location_.shape:
            raise ValueError(
                f"X must hold samples of shape {self.location_.shape}, got {samples.shape[1:]}"
            )
        deviations, log_volume = samples - self.location_, 0.0
        for axis, covariance in enumerate(covariances, start=1):
            lower = np.linalg.cholesky(covariance)
            deviations = along(triangular_inverse(lower), deviations, axis)
            log_volume += 2 * float(np.log(lower.diagonal().real).mean())
        return deviations, log_volume


class TylerCovariance(_Covariance):
    """Tyler's M-estimator of scatter, which depends on the samples' directions alone.

    It exists when each k-dimensional subspace holds less than ``k / n`` of the samples. Samples
    at the location have no direction, and are left out.

    Parameters
    ----------
    assume_centered : bool, default False
        Take the location to be zero, not the sample mean.
    tol : float, default 1e-8
        The bound on the residual of `ipm_ext.frame_scaling`.
    max_iter : int, optional
        The most Newton steps.

    Attributes
    ----------
    covariance_ : ndarray of shape (n, n)
        The estimate, with trace n.
    location_ : ndarray of shape (n,)
    result_ : ScalingResult
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit samples of shape (n_samples, n); raise ValueError if no estimate exists."""
        samples = centered_samples(X, self.assume_centered)
        if samples.deviations.ndim != 2:
            raise ValueError(f"X must have shape (n_samples, n), got {samples.deviations.shape}")
        self.covariance_, self.result_ = tyler(samples, self._settings())
        self.location_ = samples.location
        self.n_features_in_ = len(self.covariance_)
        return self

    def mahalanobis(self, X: Any) -> Array:
        """Return each sample's squared Mahalanobis distance from the location."""
        check_is_fitted(self)
        distances: Array = (np.abs(self._whitened(X, [self.covariance_])[0]) ** 2).sum(axis=1)
        return distances


class TensorNormal(_Covariance):
    """The maximum likelihood fit of a normal law whose covariance is a Kronecker product.

    Each sample is an array, with one covariance an axis. Two axes give the matrix normal model.

    Parameters
    ----------
    assume_centered : bool, default False
        Take the mean to be zero, not the sample mean.
    tol : float, default 1e-8
        The bound on the residual of `ipm_ext.tensor_scaling`.
    max_iter : int, optional
        The most Newton steps.

    Attributes
    ----------
    covariances_ : list of ndarray
        Their Kronecker product is the covariance of a flattened sample. The first holds the
        scale, and each of the others has its size as its trace.
    location_ : ndarray
        The mean, shaped like a sample.
    result_ : ScalingResult
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit samples along the first axis; raise ValueError if no estimate exists."""
        samples = centered_samples(X, self.assume_centered)
        self.covariances_, self.result_ = tensor_normal(samples, self._settings())
        self.location_ = samples.location
        return self

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean log-likelihood of samples."""
        check_is_fitted(self)
        whitened, log_volume = self._whitened(X, self.covariances_)
        energy = float(np.mean(np.abs(whitened) ** 2)) + log_volume
        if np.iscomplexobj(self.covariances_[0]):
            return -self.location_.size * (energy + math.log(math.pi))
        return -self.location_.size * (energy + math.log(2 * math.pi)) / 2
