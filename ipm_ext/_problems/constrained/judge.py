"""What each iterate proves, and which status it earns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ipm_ext._adapters.retraction import Kind, leaves
from ipm_ext._core.hermitian import diagonal
from ipm_ext._core.linear import norm
from ipm_ext._core.options import Settings
from ipm_ext._core.status import Status
from ipm_ext._core.types import EPS, Vector
from ipm_ext._problems.constrained import certificate
from ipm_ext._problems.constrained.model import Program, ProgramModel
from ipm_ext._solvers.loop import Report
from ipm_ext._solvers.primal_dual import Iterate
from ipm_ext.functions._user.values import is_representable
from ipm_ext.spaces import Frame

#: pymanopt's default.
MIN_GRADIENT_NORM = 1e-6
#: A cost that falls by this many times its first size is taken to fall for ever.
_ENDLESS_FALL = 1e20
#: So is one that still falls where entries are this large, or positive ones this many times small.
_EXTREME = 1e100

_PROVED = "the multipliers prove that no point meets the constraints"
_NEARLY_PROVED = (
    "the violation of these convex constraints is least here, and is not zero; the multipliers "
    "show which ones clash"
)
_LOCAL = (
    "the violation has a local minimum here that is not zero; the constraints are not known to be "
    "convex, so another initial_point may still reach a feasible point"
)
_STALLED = (
    "no step makes progress, but the optimality conditions are not met; this is the best point "
    "found. Check that the functions are smooth and their gradients right, or raise "
    "min_gradient_norm and tol if the cost is large or noisy"
)


@dataclass(frozen=True, kw_only=True)
class ConstrainedReport(Report):
    """A report with its frame, and the status that it earns if no better iterate follows."""

    frame: Frame
    feasible: bool
    fallback: Status | None = None


class Judge:
    """Turns the iterates of one run into reports.

    Attributes
    ----------
    was_stationary
        Whether some iterate has met the optimality conditions.
    exhausted
        Set when the method has no further step.
    """

    def __init__(
        self, program: Program, settings: Settings, present: Callable[[list[Any]], Any]
    ) -> None:
        self._program, self._present, self.tol = program, present, settings.tol
        self._rounding = min(100 * EPS, self.tol)
        given = settings.min_gradient_norm
        self._min_gradient_norm = MIN_GRADIENT_NORM if given is None else given
        self._bound, self._refuted = -math.inf, False
        self._first_cost = self._first_size = self._travelled = self._slope = 0.0
        self.was_stationary = self.exhausted = False
        self._last: ConstrainedReport

    def least_residual(self, model: ProgramModel) -> float:
        """Return the accuracy beyond which solving for a step gains nothing."""
        wanted = self._min_gradient_norm
        if self._program.convex and (reach := certificate.reach(model)) < math.inf:
            wanted = min(wanted, self.tol / reach)
        return wanted / 4

    def is_feasible(self, model: ProgramModel) -> bool:
        """Return whether the violation is under ``tol``, as a length and in the user's units."""
        units, length = self._program.units, self._program.length
        allowed = np.maximum(
            self.tol * np.minimum(length, 1 / np.maximum(units, 1)), self._rounding * length
        )
        return bool((np.abs(model.violation) <= allowed).all())

    @property
    def has_run_off(self) -> bool:
        """Whether the last iterate is far from the start, and the cost falls there as ever."""
        return self._travelled > 10 * self._program.length and self._slope > 0.01

    def iterate(self, at: Iterate[ProgramModel]) -> ConstrainedReport:
        """Judge an iterate of the main method."""
        model, multipliers = at.model, at.multipliers
        residual, feasible = norm(at.dual_residual), self.is_feasible(model)
        was_running_off = self.has_run_off
        self._follow(at, residual)
        if (
            was_running_off
            and feasible
            and not is_representable(self._program.geometry, model.frame)
        ):
            # Rounding has pinned the point, so its gradient means nothing.
            return replace(self._last, verdict=Status.UNBOUNDED)
        if not feasible and certificate.proves_infeasible(model, multipliers):
            return self._infeasible(model, certificate.convex_share(model, multipliers), _PROVED)
        slackness = max(at.gap, abs(float(multipliers @ model.values)), EPS * abs(model.cost))
        stationary = feasible and residual <= self._min_gradient_norm
        stationary = stationary and slackness <= max(self.tol, self._rounding * abs(model.cost))
        self.was_stationary |= stationary
        bound = self._lower_bound(model, multipliers)
        gap = math.inf if bound is None else model.cost - bound
        verdict = fallback = Status.STATIONARY if stationary else None
        if gap <= self.tol * max(1.0, abs(model.cost)):
            fallback = Status.OPTIMAL
        if self._bound > -math.inf:  # A proof is in reach, so go on until it is there.
            verdict = Status.OPTIMAL if stationary and gap <= self.tol else None
        elif feasible and not stationary and self._falls_for_ever(model):
            verdict = Status.UNBOUNDED
        rank = (fallback is not Status.OPTIMAL, not stationary, bound is None, *self._rank(model))
        self._last = replace(
            self._report(model, multipliers, at.step),
            lower_bound=bound,
            residual=residual,
            verdict=verdict,
            fallback=fallback,
            merit=rank,
        )
        return self._last

    def restoration(
        self, model: ProgramModel, step: float | None, *, final: bool = False
    ) -> ConstrainedReport:
        """Judge an iterate of the search for a feasible point; a final one ends that search."""
        violation = model.violation
        if not self.is_feasible(model) and certificate.proves_infeasible(model, violation):
            return self._infeasible(model, certificate.convex_share(model, violation), _PROVED)
        if final:
            convex = all(block.convex for block in self._program.constraints)
            return self._infeasible(model, violation, _NEARLY_PROVED if convex else _LOCAL)
        self._slope = 0.0
        return self._report(model, np.zeros_like(violation), step)

    def finish(self, best: Report) -> Report:
        """Give the best iterate its status, when none ended the run."""
        assert isinstance(best, ConstrainedReport)
        if best.fallback:
            return replace(best, verdict=best.fallback)
        if not self.exhausted:
            return best
        if self.has_run_off and best.feasible:
            return replace(best, verdict=Status.UNBOUNDED)
        return replace(best, verdict=Status.INACCURATE, reason=_STALLED)

    def _follow(self, at: Iterate[ProgramModel], residual: float) -> None:
        """Compare the slope here with the mean slope since the start."""
        if at.step is None:
            self._first_cost = at.model.cost
            self._first_size = 1 + abs(at.model.cost) + residual * self._program.length
            return
        self._travelled += at.step
        fall = self._first_cost - at.model.cost
        self._slope = residual * self._travelled / fall if fall > 0 else 0.0
        if self._slope and self._travelled > 10 * self._program.length:
            self._slope *= certificate.reach(at.model) == math.inf

    def _falls_for_ever(self, model: ProgramModel) -> bool:
        if not self.has_run_off:
            return False
        if model.cost < -_ENDLESS_FALL * self._first_size:
            return True
        geometry = self._program.geometry
        point = geometry.point(model.frame)
        items = [point] if geometry.factors == (geometry,) else point
        for factor, item in zip(geometry.factors, items, strict=True):
            sizes = np.abs(leaves(item)[0])
            if factor.kind is Kind.AFFINE_INVARIANT:
                sizes = diagonal(sizes)
            can_vanish = factor.kind in (Kind.AFFINE_INVARIANT, Kind.POSITIVE)
            if sizes.max() > _EXTREME or (can_vanish and sizes.min() < 1 / _EXTREME):
                return True
        return False

    def _lower_bound(self, model: ProgramModel, multipliers: Vector) -> float | None:
        """Return the best bound so far, if the point is feasible and so bounds it from above."""
        if self._refuted or not self._program.convex:
            return None
        self._bound = max(self._bound, certificate.lower_bound(model, multipliers))
        if self._bound == -math.inf or not self._is_inside(model):
            return None
        if self._bound > model.cost + 1e-6 * (1 + abs(model.cost)):
            self._bound, self._refuted = -math.inf, True  # The assumed convexity is false.
            return None
        return min(self._bound, model.cost)

    def _is_inside(self, model: ProgramModel) -> bool:
        """Return whether every inequality holds beyond rounding, and every equality to ``tol``."""
        blocks = zip(self._program.constraints, model.parts, strict=True)
        return self.is_feasible(model) and all(
            (block.cone.eigenvalues(part.values) <= -part.error).all() for block, part in blocks
        )

    def _rank(self, model: ProgramModel) -> tuple[float, float]:
        return 0.0 if self.is_feasible(model) else norm(model.violation), model.cost

    def _report(
        self, model: ProgramModel, multipliers: Vector, step: float | None
    ) -> ConstrainedReport:
        return ConstrainedReport(
            self._program.geometry.point(model.frame),
            model.cost,
            multipliers=self._present([p.multiplier(z) for p, z in model.split(multipliers)]),
            step=step,
            merit=(True, True, True, *self._rank(model)),
            evaluations=self._program.evaluations,
            details={
                "violation": float(np.abs(model.violation * self._program.units).max(initial=0))
            },
            frame=model.frame,
            feasible=self.is_feasible(model),
        )

    def _infeasible(self, model: ProgramModel, weights: Vector, reason: str) -> ConstrainedReport:
        total = sum(float(np.abs(p.multiplier(z)).sum()) for p, z in model.split(weights))
        report = self._report(model, weights / (total or 1.0), None)
        return replace(report, verdict=Status.INFEASIBLE, reason=reason)
