"""Certified interior-point methods on manifolds, for pymanopt and geomstats."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "_adapters": ["register_adapter"],
    "_api.centers": ["frechet_mean", "geometric_median", "minimum_enclosing_ball"],
    "_api.constraints": ["Ball", "Bounds", "Equality", "Inequality", "LoewnerBounds"],
    "_api.manifold": ["as_manifold"],
    "_api.optimizer": ["InteriorPointSolver"],
    "_api.result": ["Result"],
    "_api.scaling": [
        "ScalingResult",
        "brascamp_lieb_constant",
        "frame_scaling",
        "matrix_scaling",
        "minimal_canonical_form",
        "operator_scaling",
        "tensor_scaling",
    ],
    "_core.status": ["ConvergenceWarning", "Status"],
}
_SUBMODULES = ("barriers", "diagnostics", "estimators", "functions", "plotting", "spaces")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"ipm_ext.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"ipm_ext.{home}"), name)
    raise AttributeError(f"module 'ipm_ext' has no attribute {name!r}")
