"""The Frechet mean: Newton's method on the weighted sum of squared distances."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ipm_ext._core.linear import conjugate_gradient, norm
from ipm_ext._core.types import Vector
from ipm_ext._problems.center import CenterProblem, Nowhere
from ipm_ext._problems.cloud import SUM_ROUNDING, ChunkLogs, Cloud, Site, column_sums, weighted_sum
from ipm_ext._solvers.loop import Report
from ipm_ext._solvers.newton import newton_steps
from ipm_ext.functions import Evaluation
from ipm_ext.spaces import Frame


def variance_bound(second_moment: float, mean: Vector, squared_error: float) -> float:
    """Bound the variance of vectors from below, given their mean squared rounding error.

    On a Hadamard manifold the logarithm does not expand distances, so the variance of the
    logarithms at any point is at most the least mean squared distance.
    """
    variance = second_moment * (1 - SUM_ROUNDING) - float(mean @ mean)
    return max(math.sqrt(max(variance, 0)) - math.sqrt(squared_error), 0) ** 2


class _SquaredDistances(Evaluation):
    """The mean's cost at a site."""

    def __init__(self, cloud: Cloud, site: Site) -> None:
        self.frame, self.point = site.frame, site.point
        self._parts = cloud.logs(site)
        self.value, squared_error, self._pull = column_sums(self._parts.collect(_sums))
        self.lower_bound = variance_bound(self.value, self._pull, squared_error)
        self.cost = (math.sqrt(self.value) + math.sqrt(squared_error)) ** 2 * (1 + SUM_ROUNDING)

    @property
    def gradient(self) -> Vector:
        pull: Vector = self._pull
        return -2 * pull

    def hessian(self, u: Vector) -> Vector:
        total: Vector = sum(self._parts.collect(_hessian, u))  # type: ignore[assignment]
        return 2 * total

    def solve(self, rhs: Vector, rtol: float = 1e-12) -> Vector:
        # The eigenvalues lie between 2 and about the distances, so a few products are enough.
        return conjugate_gradient(self.hessian, rhs, rtol).vector


class Mean(CenterProblem):
    """Minimise the weighted mean of the squared distances."""

    def certify(self, frame: Frame) -> Report:
        """Report what is proved at a frame's point."""
        return self._report(_SquaredDistances(self.cloud, self._site_near(frame)))

    def _reports(self) -> Iterator[Report]:
        start = _SquaredDistances(self.cloud, self.cloud.rough_mean())
        yield self._report(start)
        steps = newton_steps(
            self._evaluate, start, accuracy=self._forcing, noise=lambda at: at.cost - at.value
        )
        del start  # It is as large as the data.
        for step in steps:
            yield replace(self._report(step.evaluation), step=step.length)

    def _evaluate(self, frame: Frame) -> Any:
        site = self.cloud.site_near(frame)
        return _SquaredDistances(self.cloud, site) if site else Nowhere()

    def _forcing(self, at: _SquaredDistances) -> float:
        """Solve as finely as Newton's own error, and no finer than the tolerance needs."""
        size = max(norm(at.gradient), 1e-300)
        return min(max(1e-3 * size, 0.1 * self.gradient_tol / size), 0.01)

    def _report(self, at: _SquaredDistances) -> Report:
        return self._judged(Report(at.point, at.cost, at.lower_bound, residual=norm(at.gradient)))


def _sums(part: ChunkLogs) -> tuple[float, float, Vector]:
    weights = part.chunk.weights
    squares = weighted_sum(weights, part.logs.distances**2)
    return squares, weighted_sum(weights, part.errors**2), part.logs.combine(weights)


def _hessian(part: ChunkLogs, u: Vector) -> Vector:
    return part.logs.hessian(part.chunk.weights, u)
