"""Mehrotra's predictor and corrector."""

import math
from typing import Any, NamedTuple

import numpy as np

from ipm_ext._core.linear import norm, row_norms
from ipm_ext._core.types import Vector
from ipm_ext._solvers.primal_dual.cones import Cone
from ipm_ext._solvers.primal_dual.model import Iterate
from ipm_ext._solvers.primal_dual.system import DenseSystem, IndefiniteError, IterativeSystem


class Direction(NamedTuple):
    """Changes of the point, the slacks and the multipliers, and the barrier parameter aimed at."""

    point: Vector
    slacks: Vector
    multipliers: Vector
    mu: float


class NewtonEquations:
    """The optimality conditions linearised at one iterate.

    Attributes
    ----------
    curvature
        The size of the Lagrangian's Hessian, measured along ``probe``.
    shift
        What was added to that Hessian to make the step go downhill.
    """

    def __init__(self, at: Iterate[Any], cone: Cone, probe: Vector, radius: float) -> None:
        self._at, self._cone = at, cone
        model = at.model
        dense = model.jacobian is not None and len(probe) <= model.dense_dimension
        if dense:
            hessian = model.hessian_matrix(at.multipliers)
            size = norm(hessian.ravel()) / math.sqrt(len(probe))
        else:
            hessian = model.hessian(at.multipliers)
            size = norm(hessian(probe)) / norm(probe) if probe.any() else 0.0
        pull = (norm(model.gradient) + norm(at.dual_residual) + at.gap / radius) / radius
        self.curvature = max(size, 1e-3 * pull) or 1.0
        self._scaling = cone.scaling(at.slacks, at.multipliers, self._stiffness(pull))
        system = DenseSystem if dense else IterativeSystem
        self._system = system(model, hessian, self._scaling, self.curvature)
        self._least_shift = 0.01 * norm(at.dual_residual) / radius
        self.shift = 0.0

    def direction(
        self, least_mu: float, tolerance: float, last_shift: float, *, cautious: bool
    ) -> Direction | None:
        """Return the search direction, raising the shift until the system is positive definite.

        A cautious direction only centres: it keeps the barrier parameter and has no corrector.
        """
        for _ in range(40):
            try:
                self._system.shift(self._least_shift + self.shift)
                return self._predict_and_correct(least_mu, tolerance, cautious)
            except IndefiniteError as error:
                first = last_shift / 3 or 1e-3 * self.curvature
                self.shift = max(4 * self.shift or first, self.shift + 2 * error.deficit)
        return None

    def _predict_and_correct(self, least_mu: float, tolerance: float, cautious: bool) -> Direction:
        at, cone = self._at, self._cone
        degree, zero = float(cone.unit @ cone.unit), np.zeros_like(cone.unit)
        mu = at.gap / degree if degree else 0.0
        if cautious or not degree:
            return self._solve(mu, zero, zero, tolerance)
        dx, ds, dz, _ = self._solve(0.0, zero, zero, 3 * tolerance)
        primal = 1 / max(1.0, cone.shrinkage(at.slacks, ds))
        dual = 1 / max(1.0, cone.shrinkage(at.multipliers, dz))
        left = float((at.slacks + primal * ds) @ (at.multipliers + dual * dz)) / at.gap
        # A gap far below the error of the other conditions would jam the iterates at the boundary.
        error = abs(float(at.dual_residual @ dx)) + float(
            np.abs(at.multipliers) @ np.abs(at.primal_residual)
        )
        target = max(min(left, 1.0) ** 3 * mu, min(mu, 0.01 * error / degree), least_mu)
        trust = min(1.0, 4 * primal * dual)
        return self._solve(target, trust * ds, dz, tolerance)

    def _solve(self, mu: float, ds: Vector, dz: Vector, tolerance: float) -> Direction:
        at, scaling = self._at, self._scaling
        change = scaling.target(mu, ds, dz) - at.multipliers
        forces = change + scaling.weigh(at.primal_residual)
        dx = self._system.solve(-at.dual_residual - at.model.adjoint(forces), tolerance)
        ds = -at.primal_residual - at.model.apply(dx)
        return Direction(dx, np.where(self._cone.free, 0.0, ds), change - scaling.weigh(ds), mu)

    def _stiffness(self, pull: float) -> Vector:
        """Return weights that make each equality far stiffer than the cost."""
        model, scale = self._at.model, max(self.curvature, pull)
        if model.jacobian is None or not self._cone.free.any():
            return np.full(len(model.values), 1e4 * scale)
        sizes = row_norms(model.jacobian) ** 2
        return 1e8 * scale / np.maximum(sizes, 1e-8)
