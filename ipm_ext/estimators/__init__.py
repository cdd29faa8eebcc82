"""Estimators in the style of scikit-learn and geomstats."""

from ipm_ext.estimators._centers import FrechetMean, GeometricMedian, MinimumEnclosingBall
from ipm_ext.estimators._covariance import TensorNormal, TylerCovariance

__all__ = [
    "FrechetMean",
    "GeometricMedian",
    "MinimumEnclosingBall",
    "TensorNormal",
    "TylerCovariance",
]
