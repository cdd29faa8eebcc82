"""Estimators in the style of scikit-learn and geomstats."""
