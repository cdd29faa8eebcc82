"""Where the diagnostics start, and finite differences along geodesics."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ipm_ext._core.types import Point, Vector
from ipm_ext.barriers._checks import require_function
from ipm_ext.functions import Evaluation, Function


def starting_evaluation(function: Function, point: Point) -> Evaluation:
    """Evaluate at a point; by default at a barrier's start, or else at the space's origin."""
    require_function(function)
    space = function.space
    chosen = getattr(function, "start", None) if point is None else point
    at = function.evaluate(space.origin() if chosen is None else space.frame(chosen))
    if not math.isfinite(at.value):
        raise ValueError("the function is not finite at the start; give a point of its domain")
    return at


def difference(
    function: Function, at: Evaluation, step: Vector, measure: Callable[[Evaluation], Any]
) -> Vector:
    """Return the central difference of a measure over a step; NaN if that leaves the domain.

    Frames are parallel along the step, so for a vector this is a covariant derivative.
    """
    ends = [function.evaluate(at.frame.move(sign * step)) for sign in (1, -1)]
    if not all(math.isfinite(end.value) for end in ends):
        return np.full(np.shape(measure(at)), np.nan)
    return np.asarray((measure(ends[0]) - measure(ends[1])) / 2)


def has_third(at: Evaluation) -> bool:
    """Return whether an evaluation, and every part of it, has a third derivative."""
    try:
        at.third(at.gradient, at.gradient)
    except NotImplementedError:
        return False
    return True
