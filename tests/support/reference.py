"""Distances and centres in 60 digits, written without any of the library's code."""

import mpmath
import numpy as np
from mpmath import mp

DIGITS = 60


class Matrices:
    """Real positive definite matrices. Tangents are whitened by the Cholesky factor."""

    @staticmethod
    def read(point):
        return mp.matrix(np.asarray(point, float).tolist())

    @staticmethod
    def _function(function, matrix):
        values, vectors = mp.eigsy((matrix + matrix.T) / 2)
        return vectors * mp.diag([function(value) for value in values]) * vectors.T

    def log(self, point, other):
        if point == other:
            return mp.zeros(point.rows**2, 1)
        inverse = mp.cholesky(point, tol=mp.mpf(10) ** -300) ** -1
        logarithm = self._function(mp.log, inverse * other * inverse.T)
        return mp.matrix([entry for row in logarithm.tolist() for entry in row])

    def exp(self, point, tangent):
        n, factor = point.rows, mp.cholesky(point, tol=mp.mpf(10) ** -300)
        square = mp.matrix([[tangent[i * n + j] for j in range(n)] for i in range(n)])
        return factor * self._function(mp.exp, square) * factor.T


class Hyperboloid:
    """The unit hyperboloid, by spatial parts. Tangents are taken after a boost to the origin."""

    @staticmethod
    def read(point):
        return mp.matrix(np.asarray(point, float)[1:].tolist())

    @staticmethod
    def _boost(by, x):
        by_height, height = (mp.sqrt(1 + mp.norm(v) ** 2) for v in (by, x))
        return x + by * (mpmath.fdot(by, x) / (1 + by_height) + height)

    def log(self, point, other):
        seen = self._boost(-point, other)
        size = mp.norm(seen)
        return 0 * seen if point == other else seen * (mp.asinh(size) / size)

    def exp(self, point, tangent):
        size = mp.norm(tangent)
        return self._boost(point, tangent * (mp.sinh(size) / size)) if size else point


class Disk(Hyperboloid):
    """The Poincare ball."""

    @staticmethod
    def read(point):
        z = mp.matrix(np.asarray(point, float).tolist())
        return 2 * z / (1 - mp.norm(z) ** 2)


class HalfSpace(Hyperboloid):
    """The upper half-space."""

    @staticmethod
    def read(point):
        *side, level = exact = [mp.mpf(float(entry)) for entry in point]
        return mp.matrix([*side, (mpmath.fdot(exact, exact) - 1) / 2]) / level


def _weights(weights, count):
    exact = [mp.mpf(float(w)) for w in (np.ones(count) if weights is None else weights)]
    return [w / mp.fsum(exact) for w in exact]


@mp.workdps(DIGITS)
def distances(geometry, point, points):
    return [mp.norm(geometry.log(geometry.read(point), geometry.read(x))) for x in points]


@mp.workdps(DIGITS)
def cost(geometry, kind, point, points, weights=None):
    """The exact cost of a float64 point."""
    lengths = distances(geometry, point, points)
    if kind == "ball":
        return max(lengths)
    return mpmath.fdot(
        _weights(weights, len(points)), [d ** (1 + (kind == "mean")) for d in lengths]
    )


@mp.workdps(DIGITS)
def flat_bound(geometry, kind, point, points, weights=None):
    """The exact value of a lower bound on the optimum; for the ball ``weights`` are multipliers.

    A claimed lower bound under this one is true.
    """
    weights = _weights(weights, len(points))
    logs = [geometry.log(geometry.read(point), geometry.read(x)) for x in points]
    lengths = [mp.norm(v) for v in logs]

    def total(coefficients):
        return sum((c * v for c, v in zip(coefficients, logs, strict=True)), 0 * logs[0])

    if kind != "median":
        variance = mpmath.fdot(weights, [d**2 for d in lengths]) - mp.norm(total(weights)) ** 2
        return variance if kind == "mean" else mp.sqrt(max(variance, 0))
    bounds = [0]
    for radius in [0, *lengths]:
        # Points within the radius oppose the others' pull; what is left is shared by all.
        free = mp.fsum(w for w, d in zip(weights, lengths, strict=True) if d <= radius)
        pull = total([w / d if d > radius else 0 for w, d in zip(weights, lengths, strict=True)])
        opposed = -pull / max(free, mp.norm(pull), mp.mpf(10) ** -300)
        left = pull + free * opposed
        duals = [(v / mp.norm(v) if mp.norm(v) > radius else opposed) - left for v in logs]
        value = mpmath.fdot(weights, list(map(mpmath.fdot, duals, logs)))
        bounds.append(value / max(1, *map(mp.norm, duals)))
    return max(bounds)


@mp.workdps(DIGITS)
def mean_gradient_norm(geometry, point, points, weights=None):
    logs = [geometry.log(geometry.read(point), geometry.read(x)) for x in points]
    terms = zip(_weights(weights, len(points)), logs, strict=True)
    return 2 * mp.norm(sum((w * v for w, v in terms), 0 * logs[0]))


@mp.workdps(DIGITS)
def least_mean_cost(geometry, start, points, weights=None):
    """The mean's optimum to 25 digits, by gradient descent."""
    weights = _weights(weights, len(points))
    point, points = geometry.read(start), [geometry.read(x) for x in points]
    for _ in range(2000):
        logs = [geometry.log(point, x) for x in points]
        pull = sum((w * v for w, v in zip(weights, logs, strict=True)), 0 * logs[0])
        value = mpmath.fdot(weights, [mp.norm(v) ** 2 for v in logs])
        if mp.norm(pull) ** 2 <= value * mp.mpf(10) ** -25:
            return value
        point = geometry.exp(point, pull / (1 + mp.sqrt(value) / 2))
    raise AssertionError("the reference did not converge")
