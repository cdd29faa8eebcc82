"""Certified interior-point methods on manifolds, for pymanopt and geomstats."""

__version__ = "0.1.0"
