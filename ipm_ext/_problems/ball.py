"""The minimum enclosing ball: the primal-dual method on a working set of far points."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipm_ext._core.linear import norm
from ipm_ext._core.types import Indices, Vector
from ipm_ext._problems.center import CenterProblem
from ipm_ext._problems.cloud import SUM_ROUNDING, Chunk, Site, take_logs, weighted_sum
from ipm_ext._problems.mean import variance_bound
from ipm_ext._solvers.loop import Report
from ipm_ext.spaces import Frame


class _Scan(NamedTuple):
    """A radius that surely holds all the points, and the farthest of them with their distances."""

    radius: float
    farthest: Chunk
    distances: Vector


class EnclosingBall(CenterProblem):
    """Minimise the largest distance."""

    def certify(self, frame: Frame, multipliers: Vector) -> Report:
        """Report what non-negative multipliers, one for each of `prepared`, prove at a frame."""
        site = self._site_near(frame)
        return self._certificate(site, self._scan(site, 1).radius, self.cloud.whole, multipliers)

    def exact_report(self, site: Site) -> Report:
        return replace(
            super().exact_report(site), multipliers=self._spread(np.array([0]), np.ones(1))
        )

    def _reports(self) -> Iterator[Report]:
        raise NotImplementedError

    def _scan(self, site: Site, count: int) -> _Scan:
        scans = self.cloud.chunks.collect(_scan_chunk, site, self.cloud.accuracy, count)
        radii, chunks, distances = zip(*scans, strict=True)
        return _keep_farthest(
            max(radii), Chunk.join(list(chunks)), np.concatenate(distances), count
        )

    def _certificate(
        self, site: Site, radius: float, support: Chunk, multipliers: Vector
    ) -> Report:
        weights = multipliers / multipliers.sum()
        _, logs, errors = take_logs(support, site, self.cloud.accuracy)
        pull = logs.combine(weights)
        second_moment = weighted_sum(weights, logs.distances**2)
        bound = math.sqrt(variance_bound(second_moment, pull, weighted_sum(weights, errors**2)))
        spread = self._spread(support.indices, weights)
        report = Report(site.point, radius, bound, spread, residual=norm(pull) / radius)
        return self._judged(report, needs_gradient=False)

    def _spread(self, indices: Indices, weights: Vector) -> Vector:
        multipliers = np.zeros(self.cloud.size)
        multipliers[indices] = weights
        return multipliers


def _scan_chunk(chunk: Chunk, site: Site, accuracy: float, count: int) -> _Scan:
    distances = chunk.space.distances(site.frame, chunk.prepared, accuracy)
    radius = float((distances.values + chunk.errors(site, distances)).max()) * (1 + SUM_ROUNDING)
    return _keep_farthest(radius, chunk, distances.values, count)


def _keep_farthest(radius: float, chunk: Chunk, distances: Vector, count: int) -> _Scan:
    if count >= len(distances):
        return _Scan(radius, chunk, distances)
    rows = np.argpartition(distances, -count)[-count:]
    return _Scan(radius, chunk.take(rows), distances[rows])
