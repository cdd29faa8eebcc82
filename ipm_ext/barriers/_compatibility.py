"""The constants that follow when a function is compatible with a barrier."""

import math
from typing import Any

from ipm_ext._core.checks import finite_array
from ipm_ext.functions import Function


def compatibility(function: Function, barrier: Function) -> tuple[float, float] | None:
    """Return ``(beta1, beta2)`` such that the function is compatible with the barrier.

    A function's own ``compatibility`` is measured in the metric, which a strongly convex
    barrier's local norm dominates. The result is ``None`` where nothing is known.
    """
    if function.alpha == math.inf:
        return 0.0, 0.0
    if function.compatibility is None:
        return None
    b1, b2 = checked_pair(function.compatibility)
    if b1 == b2 == 0:
        return 0.0, 0.0
    root = math.sqrt(barrier.strong_convexity)
    return (b1 / root, b2 / root) if root else None


def checked_pair(constants: Any) -> tuple[float, float]:
    """Return a user's two compatibility constants."""
    values = finite_array(constants, "compatibility")
    if values.shape != (2,) or values.min() < 0:
        raise ValueError(f"compatibility must be two non-negative numbers, got {constants!r}")
    return float(values[0]), float(values[1])


def family_alpha(beta1: float, beta2: float) -> float:
    """Return the self-concordance constant of ``t f + F`` for every t."""
    if beta2**2 > 2 * max(beta1 * (beta1 - 1), 1 - beta1):
        return 4 * (beta2**2 - (beta1 - 1) ** 2) / (beta2**2 * (beta2**2 + 4 * beta1))
    return 1 / max(beta1**2, 1)


def epigraph_alpha(beta1: float, beta2: float) -> float:
    """Return the self-concordance constant of ``-log(y - f) + F``."""
    return 1 / max(1 + beta1**2, beta1 + beta2**2 / 2, 2 * beta2**2 / 3)


def path_alpha(objective: Function, barrier: Function) -> float | None:
    """Return an alpha for which ``t * objective + barrier`` is self-concordant for all t >= 0.

    Parameters
    ----------
    objective : Function
        Its ``compatibility`` and the barrier's ``strong_convexity`` give the constant.
    barrier : Barrier
        A barrier on the same space.

    Returns
    -------
    float or None
        ``None`` where the stated constants prove nothing.
    """
    betas = compatibility(objective, barrier)
    return None if betas is None else family_alpha(*betas)
