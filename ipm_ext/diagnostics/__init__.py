"""Numerical checks of a function's derivatives, and of the constants that it states."""

from ipm_ext.diagnostics._constants import (
    Finding,
    worst_barrier_parameter,
    worst_compatibility,
    worst_self_concordance,
)
from ipm_ext.diagnostics._derivatives import DerivativeCheck, check_derivatives

__all__ = [
    "DerivativeCheck",
    "Finding",
    "check_derivatives",
    "worst_barrier_parameter",
    "worst_compatibility",
    "worst_self_concordance",
]
