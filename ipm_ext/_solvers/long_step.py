"""Path following with large increases of t, a predictor along the path and damped re-centring."""

import math
from collections.abc import Iterator

from ipm_ext._core.linear import norm
from ipm_ext._solvers.path import Path, PathPoint, PathStep

#: A point counts as centred at this Newton decrement.
_CENTERED = 0.7
_FIRST_GROWTH, _LEAST_GROWTH, _MOST_GROWTH = 10.0, 2.0, 1000.0
#: Re-centring in so few steps makes the next increase of t bolder, and in so many, shyer.
_FEW_STEPS, _MANY_STEPS = 2, 6


def long_steps(path: Path, start: PathPoint, target: float) -> Iterator[PathStep]:
    """Follow the path from any point of the domain, until rounding stops it.

    No increase of t jumps past the one that proves the ``target`` gap.
    """
    theta = path.barrier.theta
    goal = 2 * theta / target
    point, length = _joined(start.at_time(goal)), None
    growth, corrections, on_path = _FIRST_GROWTH, 0, False
    while True:
        gap = point.verified_gap(theta)
        yield PathStep(point, length, gap)
        if not point.newton_decrement() <= _CENTERED or (point.t >= goal and gap > target):
            if (step := path.recenter(point)) is None:
                return
            point = step.evaluation if on_path else _joined(step.evaluation)
            length, corrections = step.length, corrections + 1
            continue
        if on_path and not _FEW_STEPS < corrections < _MANY_STEPS:
            growth = growth**2 if corrections <= _FEW_STEPS else math.sqrt(growth)
        most = _MOST_GROWTH if point.t >= goal else min(_MOST_GROWTH, goal / point.t)
        growth = max(min(growth, most, _FIRST_GROWTH if point.t >= goal else most), _LEAST_GROWTH)
        if (advance := _predict(path, point, growth)) is None:
            return
        growth, (point, length) = advance[0].t / point.t, advance
        corrections, on_path = 0, True


def _joined(point: PathPoint) -> PathPoint:
    """Lower t to where the path passes nearest, or to where the objective first matters.

    Doing so at each step until the path is reached needs no analytic centre, and keeps a start
    near the boundary from creeping along it.
    """
    direction = point.barrier.solve(point.objective.gradient)
    size = float(point.objective.gradient @ direction)
    if not size > 0:
        return point
    nearest = -float(point.barrier.gradient @ direction) / size
    return point.at_time(min(point.t, max(nearest, 1 / math.sqrt(size))))


def _predict(path: Path, point: PathPoint, growth: float) -> tuple[PathPoint, float] | None:
    """Step along the path's tangent, by as much of ``growth`` as pays off.

    Near its end the path is a straight line in 1/t, so that is the variable to extrapolate in.
    """
    tangent = point.solve(-point.t * point.objective.gradient)
    while growth > 1.5:
        direction = point.newton_step + (1 - 1 / growth) * tangent
        trial = path.evaluate(growth * point.t, point.frame.move(direction))
        if trial and trial.value <= point.at_time(trial.t).value:
            return trial, norm(direction)
        growth = math.sqrt(growth)
    step = path.recenter(point.at_time(_LEAST_GROWTH * point.t))
    return step and (step.evaluation, step.length)
