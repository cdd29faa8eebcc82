"""Estimators in the style of scikit-learn and geomstats."""

from ipm_ext.estimators._centers import FrechetMean, GeometricMedian, MinimumEnclosingBall

__all__ = [
    "FrechetMean",
    "GeometricMedian",
    "MinimumEnclosingBall",
]
