"""Barrier terms for the distances to many points, with the heights eliminated from each solve."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ipm_ext._core.types import Vector
from ipm_ext.functions import Evaluation
from ipm_ext.functions._distance import SquaredDistanceEvaluation
from ipm_ext.spaces import Logs


class _Reduced(SquaredDistanceEvaluation):
    """A Hessian on M: that of weighted squared distances, plus ``rows' diag(signs) rows``."""

    def __init__(self, at: "DistanceSlacks", weights: Vector, rows: Vector, factors: Vector):
        super().__init__(at.frame, at.logs, weights)
        self._rows, self._factors = rows, factors

    def hessian(self, u: Vector) -> Vector:
        return super().hessian(u) + (self._factors * (self._rows @ u)) @ self._rows

    def hessian_matrix(self) -> Vector:
        return super().hessian_matrix() + (self._rows.T * self._factors) @ self._rows

    @cached_property
    def _stiff_rows(self) -> Vector:
        stiff = self._factors > 0
        return np.asarray(self._rows[stiff] * np.sqrt(self._factors[stiff])[:, None])


class DistanceSlacks(Evaluation):
    """``sum_i (weight d_i^2 - k log(y_i^k - d_i^2)) - sum log(ceiling - y)`` on ``M x R^n``.

    A subclass says what the power k is, and which height y_i belongs to point i. The value is
    not finite outside the domain.
    """

    power: int

    def __init__(self, frame: Any, logs: Logs, weight: float, ceiling: float) -> None:
        self.frame, self.logs = frame, logs
        self.heights: Vector = frame.parts[1].position
        self._weight = weight
        self._base, self._top = frame.slices
        squares = logs.distances**2
        slacks, room = self.heights**self.power - squares, ceiling - self.heights
        if not min(slacks.min(), room.min(), self.heights.min()) > 0:
            self.value = np.inf
            return
        self._inverse_slacks: Vector = 1 / slacks
        self._inverse_room: Vector = 1 / room
        self._pulls: Vector = self.power * self._inverse_slacks
        #: The first and second derivatives of y^k.
        self._rise, self._bend = self.power * self.heights ** (self.power - 1), 2 * self.power - 2
        self.value = float(weight * squares.sum() - self.power * np.log(slacks).sum())
        if ceiling < np.inf:
            self.value -= float(np.log(room).sum())

    @abstractmethod
    def _gather(self, terms: Vector) -> Vector:
        """Add up one term a point into one a height."""

    @abstractmethod
    def _elimination(self) -> tuple[Vector, Vector, Vector]:
        """Return the heights' diagonal Hessian, and the Schur complement's rows and factors."""

    @cached_property
    def _slopes(self) -> Vector:
        """The gradients of the squared distances, as rows."""
        return -2 * self.logs.vectors

    def rates(self, u: Vector) -> Vector:
        """Return the share of each slack that ``u`` uses up, to first order."""
        used: Vector = self._slopes @ u[self._base] - self._rise * u[self._top]
        return used * self._inverse_slacks

    def _gradients(self, weights: Vector) -> Vector:
        """Combine the gradients of the ``d_i^2 - y_i^k``."""
        return np.concatenate([weights @ self._slopes, -self._gather(weights * self._rise)])

    def _hessians(self, weights: Vector, u: Vector, extra: float = 0.0) -> Vector:
        """Combine their Hessians, with ``extra`` weight on each squared distance."""
        on_base = self.logs.hessian(2 * (weights + extra), u[self._base])
        return np.concatenate([on_base, -self._bend * self._gather(weights) * u[self._top]])

    @cached_property
    def gradient(self) -> Vector:
        total = self._gradients(self._pulls)
        total[self._base] += self._weight * self._slopes.sum(axis=0)
        total[self._top] += self._inverse_room
        return total

    def hessian(self, u: Vector) -> Vector:
        total = self._hessians(self._pulls, u, self._weight)
        total += self._gradients(self._pulls * self.rates(u))
        total[self._top] += self._inverse_room**2 * u[self._top]
        return total

    def third(self, w: Vector, u: Vector) -> Vector:
        base, top, pulls = self._base, self._top, self._pulls
        w_rates, u_rates = self.rates(w), self.rates(u)
        forms = 2 * self.logs.hessian_forms(w[base], u[base]) - self._bend * w[top] * u[top]
        total = self._gradients(pulls * (forms * self._inverse_slacks + 2 * w_rates * u_rates))
        total += self._hessians(pulls * w_rates, u) + self._hessians(pulls * u_rates, w)
        total[base] += self.logs.third(2 * (pulls + self._weight), w[base], u[base])
        total[top] += 2 * self._inverse_room**3 * w[top] * u[top]
        return total

    @cached_property
    def _eliminated(self) -> tuple[Vector, _Reduced]:
        diagonal, rows, factors = self._elimination()
        return diagonal, _Reduced(self, self._pulls + self._weight, rows, factors)

    def solve(self, rhs: Vector, rtol: float = 1e-12) -> Vector:
        diagonal, reduced = self._eliminated
        coupling = self._pulls * self._inverse_slacks * self._rise
        lifted = rhs[self._top] / diagonal
        on_base = reduced.solve(rhs[self._base] + (coupling * lifted) @ self._slopes, rtol)
        on_top = lifted + self._gather(coupling * (self._slopes @ on_base)) / diagonal
        return np.concatenate([on_base, on_top])


class SharedHeight(DistanceSlacks):
    """One height S above all the squared distances."""

    power = 1

    def multipliers(self, step: Vector) -> Vector:
        """Return the constraints' multipliers, up to a factor, as a Newton step predicts them."""
        predicted: Vector = self._pulls * np.maximum(1 + self.rates(step), 0)
        return predicted if 0 < predicted.sum() < np.inf else self._pulls

    def _gather(self, terms: Vector) -> Vector:
        return np.array([terms.sum()])

    def _elimination(self) -> tuple[Vector, Vector, Vector]:
        # Centring the rows does the subtraction before the large factors are applied.
        factors, cap = self._pulls**2, self._inverse_room**2
        total = self._gather(factors)
        mean = (factors / total) @ self._slopes
        rows = np.vstack([self._slopes - mean, mean])
        return total + cap, rows, np.append(factors, cap * (total / (total + cap)))


class OwnHeights(DistanceSlacks):
    """A height R_i above each distance."""

    power = 2

    def _gather(self, terms: Vector) -> Vector:
        return terms

    def _elimination(self) -> tuple[Vector, Vector, Vector]:
        stiffness = self._pulls * self._inverse_slacks
        rest = self._inverse_room**2 - 2 * self._pulls
        diagonal = stiffness * self._rise**2 + rest
        return diagonal, self._slopes, stiffness * (rest / diagonal)
