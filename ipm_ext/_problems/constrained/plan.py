"""Running the primal-dual method on a program, and judging where it ends."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from ipm_ext._core.linear import norm
from ipm_ext._core.options import Settings
from ipm_ext._core.types import Vector
from ipm_ext._problems.constrained.judge import ConstrainedReport, Judge
from ipm_ext._problems.constrained.model import Program, ProgramModel
from ipm_ext._problems.constrained.restoration import Violation, restoration_steps
from ipm_ext._solvers.loop import Plan
from ipm_ext._solvers.primal_dual import primal_dual_steps
from ipm_ext.functions._user import UserCost
from ipm_ext.spaces import Frame

#: How often the main iteration may start again, and a nonconvex search for a feasible point.
_MAX_RESTARTS, _MAX_KICKS = 8, 4
#: The main iteration is jammed when so many iterates have violations within such a ratio.
_JAMS = ((4, 1.001), (12, 1.1))


def constrained_plan(
    program: Program,
    start: Frame,
    settings: Settings,
    present: Callable[[list[Any]], Any] = list,
) -> Plan:
    """Set the primal-dual method up. Its reports are `ConstrainedReport`s.

    ``present`` arranges the multipliers, one item a block, for the result.
    """
    judge = Judge(program, settings, present)
    return Plan(_reports(_first_model(program, start), judge), finish=judge.finish)


def _first_model(program: Program, start: Frame) -> ProgramModel:
    """Evaluate the start, stepping off it if it is a kink, as the identity is for ``eigh``."""
    model = program.evaluate(start)
    if model.cost == math.inf:
        culprit = "a constraint" if math.isfinite(model.objective.value) else "the cost"
        raise ValueError(f"{culprit} is not finite at the start; give an initial_point where it is")
    if _is_smooth(model):
        return model
    for side in (1, -1):
        nudged = _kicked(model, side * 1e-2)
        if np.isfinite(_pull(nudged)).all():
            return nudged
    if np.isfinite(_pull(model)).all():
        return model
    raise ValueError("the gradient of the cost or of a constraint is not finite near the start")


def _pull(model: ProgramModel) -> Vector:
    """Return the sum of all gradients."""
    if model.cost == math.inf:
        return np.full(model.program.geometry.size, np.nan)
    return sum((part.adjoint(np.ones_like(part.values)) for part in model.parts), model.gradient)


def _is_smooth(model: ProgramModel) -> bool:
    """Test that the gradients are finite, and that those of a user's cost do not jump."""
    here = _pull(model)
    objective, geometry = model.program.objective, model.program.geometry
    if not np.isfinite(here).all() or not isinstance(objective, UserCost):
        return bool(np.isfinite(here).all())
    step = geometry.probe(model.frame)
    step *= 1e-6 / (norm(step) or 1.0)
    near, far = (objective.gradient(model.frame.move(k * step)) for k in (1, 2))
    return not norm(near - model.gradient) > 10 * norm(far - near) + 1e-4 * norm(near)


def _kicked(model: ProgramModel, distance: float, seed: int = 0) -> ProgramModel:
    direction = model.program.geometry.probe(model.frame, seed)
    return model.program.evaluate(model.frame.move(distance / (norm(direction) or 1) * direction))


def _reports(model: ProgramModel, judge: Judge) -> Iterator[ConstrainedReport]:
    """Alternate the main iteration with restoring feasibility, until there is a verdict."""
    for attempt in range(_MAX_RESTARTS):
        before = model.cost
        model = yield from _optimize(model, judge, announce=attempt == 0)
        if not judge.is_feasible(model):
            model = yield from _restore(model, judge)
            if not judge.is_feasible(model):
                break
            continue
        is_stuck = attempt > 0 and not model.cost < before - 1e-9 * abs(before)
        if is_stuck or not model.parts or judge.was_stationary or judge.has_run_off:
            break
    judge.exhausted = True


def _optimize(
    model: ProgramModel, judge: Judge, *, announce: bool
) -> Generator[ConstrainedReport, None, ProgramModel]:
    program = model.program
    model = program.calibrated(model)
    steps = primal_dual_steps(
        program.evaluate,
        model,
        cone=program.cone,
        length=program.length,
        longest=program.longest,
        least_gap=judge.tol / 100,
        least_residual=judge.least_residual(model),
    )
    violations = []
    for at in steps:
        model = at.model
        if announce or at.step is not None:
            yield judge.iterate(at)
        violations.append(norm(at.primal_residual))
        if _is_jammed(violations) and not judge.is_feasible(model):
            break
    return model


def _is_jammed(violations: list[float]) -> bool:
    return any(
        len(violations) > steps and max(violations[-steps:]) < ratio * min(violations[-steps:])
        for steps, ratio in _JAMS
    )


def _restore(model: ProgramModel, judge: Judge) -> Generator[ConstrainedReport, None, ProgramModel]:
    """Minimise the violation. Where that is not convex, try from a few more places."""
    program = model.program
    convex = all(block.convex for block in program.constraints)
    closest = model
    for kick in range(1 if convex else _MAX_KICKS):
        if kick:
            model = _kicked(closest, 2**kick * program.length, seed=kick)
            if model.cost == math.inf:
                continue
        for at in restoration_steps(model):
            model = at.model.original
            yield judge.restoration(model, at.step)
            if judge.is_feasible(model):
                return model
        closest = min(closest, model, key=lambda other: norm(other.violation))
    if norm(Violation(closest).gradient) <= 1e-6 * norm(closest.violation):
        yield judge.restoration(closest, None, final=True)
    return closest
