"""Minimising a function over a barrier's domain, by the short-step or the long-step method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ipm_ext._core.checks import positive_number
from ipm_ext._core.options import Settings
from ipm_ext._core.status import Status
from ipm_ext._core.types import EPS
from ipm_ext._solvers.long_step import long_steps
from ipm_ext._solvers.loop import DEFAULT_ITERATIONS, Plan, Report
from ipm_ext._solvers.path import Path, PathPoint, PathStep
from ipm_ext._solvers.short_step import Schedule, require_allowed, short_steps
from ipm_ext.barriers import Barrier, path_alpha
from ipm_ext.functions import Function
from ipm_ext.functions._base import require_same_space
from ipm_ext.spaces import Frame


@dataclass(frozen=True, kw_only=True)
class PathReport(Report):
    """A report that keeps its frame, which has more digits than its point."""

    frame: Frame


def path_details(step: PathStep, alpha: float | None) -> dict[str, Any]:
    """Return the log's columns: t, and the Newton decrement at that t before the next step."""
    return {"t": step.point.t, "newton_decrement": step.point.newton_decrement(alpha or 1.0)}


def barrier_path(
    objective: Function, barrier: Barrier, start: Frame | None, settings: Settings
) -> Plan:
    """Set up a path-following method, which ends at an absolute gap of ``settings.tol``.

    Its reports are `PathReport`s. For an objective not known to be convex they hold no bound, and
    the gap is that of the objective's linearisation, which proves only a stationary point.
    """
    _check(objective, barrier, settings)
    path = Path(objective, barrier)
    first = path.start(start)
    convex = objective.convex or settings.assume_convex
    alpha = path_alpha(objective, barrier) if convex else None
    if settings.method == "short-step":
        schedule = Schedule(barrier.theta, alpha or 1.0)
        limit = _short_step_count(path, first, schedule, settings)
        steps = short_steps(path, first, schedule, settings.tol, proved=alpha is not None)
        if alpha is None:  # Damped steps may have to hold t.
            limit = 2 * limit + DEFAULT_ITERATIONS
    else:
        steps, limit = long_steps(path, first, settings.tol), DEFAULT_ITERATIONS
    reports = _reports(path, steps, alpha, settings.tol, convex=convex)
    return Plan(reports, {"alpha": alpha, "theta": barrier.theta}, limit)


def _check(objective: Function, barrier: Barrier, settings: Settings) -> None:
    if not isinstance(barrier, Barrier):
        raise TypeError(f"barrier must be an ipm_ext.barriers.Barrier, got {barrier!r}")
    if settings.method == "primal-dual":
        raise ValueError(
            'the primal-dual method takes constraints, not a barrier; use method="long-step" or '
            '"short-step"'
        )
    require_same_space(objective, barrier)
    theta = getattr(barrier, "theta", None)
    if theta == math.inf:
        raise ValueError("the barrier's theta is infinite, so no gap follows; give it a ceiling")
    positive_number(theta, "the barrier's theta")
    if not (barrier.alpha or 0) >= 1:
        raise ValueError(f"a barrier needs alpha = 1, not {barrier.alpha}; divide it by its alpha")


def _short_step_count(path: Path, first: PathPoint, schedule: Schedule, settings: Settings) -> int:
    """Count the steps beforehand. That takes a rehearsal of the centring, on the barrier alone."""
    require_allowed(1 / schedule.rate, settings.max_iterations)
    centering, at = path.barrier._centered(first.barrier, schedule.centered)
    point = path.start(at.frame) if centering else first
    slope = at.dual_norm(point.objective.gradient)
    first_time = schedule.first_time(at.newton_decrement(), slope, settings.tol)
    # The other half of tol is left for rounding.
    count = centering + schedule.steps(first_time, settings.tol / 2)
    require_allowed(count, settings.max_iterations)
    return count


def _reports(
    path: Path, steps: Iterator[PathStep], alpha: float | None, target: float, *, convex: bool
) -> Iterator[Report]:
    best_bound, success = -math.inf, Status.OPTIMAL if convex else Status.STATIONARY
    for step in steps:
        point, cost = step.point, step.point.objective.value
        rounding = 8 * EPS * abs(cost)
        bound = cost - step.gap - rounding
        best_bound = max(best_bound, bound)
        yield PathReport(
            path.barrier.space.point(point.frame),
            cost,
            lower_bound=best_bound if convex and best_bound > -math.inf else None,
            step=step.length,
            verdict=success if cost - bound <= target else None,
            evaluations=path.evaluations,
            details=path_details(step, alpha),
            frame=point.frame,
        )
        if step.gap <= rounding:
            return
