"""Checks on the arguments that several barriers take."""

import math
from typing import Any

from ipm_ext._core.checks import finite_array
from ipm_ext.functions import Function


def real_number(value: Any, name: str) -> float:
    """Return a finite number of either sign."""
    array = finite_array(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be one number, got shape {array.shape}")
    return float(array)


def checked_ceiling(ceiling: Any) -> float:
    """Return the bound on an epigraph's height, infinite for ``None``."""
    return math.inf if ceiling is None else real_number(ceiling, "ceiling")


def require_function(function: Any, name: str = "function") -> None:
    """Refuse anything but a `Function`."""
    if not isinstance(function, Function):
        raise TypeError(f"{name} must be an ipm_ext.functions.Function, got {function!r}")


def known_alpha(function: Function) -> float:
    """Return a function's self-concordance constant, refusing a function that states none."""
    require_function(function)
    if function.alpha is None or not function.alpha > 0:
        raise ValueError(
            f"this {type(function).__name__} is not known to be self-concordant: its alpha is "
            f"{function.alpha}. For a function that is compatible with a barrier, use "
            "EpigraphBarrier(function, barrier)"
        )
    return function.alpha


def require_spread(size: float) -> float:
    """Refuse points whose spread leaves the barrier no domain."""
    if size == 0:
        raise ValueError("the points all coincide, so the barrier's domain is empty")
    if not 1e-60 < size < 1e60:  # The Hessian holds its inverse fourth power.
        raise ValueError(
            f"the points are {size:.1g} apart, which overflows the barrier; rescale them, or for "
            'a centre use method="auto"'
        )
    return size
