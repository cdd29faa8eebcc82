"""Check scaling results from their definitions, with no code of the library.

Each function returns ``None``, or a string that names what is false. Residuals are recomputed
in extended precision from the factors and the input.
"""

import math
from fractions import Fraction

import numpy as np

ZERO = 1e-12  # What a witness may leave of entries that it calls zero.


def wide(array):
    return np.asarray(array).astype(np.clongdouble if np.iscomplexobj(array) else np.longdouble)


def norm(array):
    return np.sqrt((np.abs(wide(array)) ** 2).sum())


def apply(matrices, tensor, axes=None):
    for axis, matrix in zip(axes or range(len(matrices)), matrices, strict=True):
        tensor = np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)
    return tensor


def marginal(tensor, axis):
    rows = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
    return rows @ rows.conj().T


def inverse(matrix):
    """Invert in extended precision, by Newton's correction."""
    guess = wide(np.linalg.inv(matrix))
    for _ in range(2):
        guess = guess + guess @ (np.eye(len(matrix)) - wide(matrix) @ guess)
    return guess


def _verdict(result, residual, tol, check_witness):
    if not np.isfinite(result.residual) or any(np.isnan(own).any() for own in result.factors):
        return "not finite"
    if result.status == "optimal" and not residual <= tol:
        return f"false optimal: the residual is {residual:.3g}"
    if (result.witness is not None) != (result.status in ("infeasible", "unbounded")):
        return "invalid witness: it does not go with the status"
    if result.witness is not None and (cause := check_witness(result.witness)):
        return f"invalid witness: {cause}"
    return None


def _ray_fault(moved, axes, weights):
    totals = np.zeros(moved.shape)
    for axis, own in zip(axes, weights, strict=True):
        totals += own.reshape(-1, *[1] * (moved.ndim - axis - 1))
    if norm(moved[totals > -1 + 1e-6]) > ZERO * norm(moved):
        return "an entry does not decay"
    return None


def _is_invertible(basis):
    return np.linalg.cond(basis / np.abs(basis).max(axis=0)) < 1e7


def tensor(result, array, marginals=None, axes=None, tol=1e-8):
    array = np.asarray(array)
    axes = list(range(array.ndim) if axes is None else axes)
    if marginals is None:
        marginals = [np.full(array.shape[axis], 1 / array.shape[axis]) for axis in axes]
    marginals = [np.asarray(own) for own in marginals]
    scaled = apply([wide(own) for own in result.factors], wide(array), axes)
    errors = [norm(marginal(scaled, a) - np.diag(p)) for a, p in zip(axes, marginals, strict=True)]

    def check(ray):
        flags = ray.flags or [None] * len(axes)
        for basis, weights, flag, p in zip(ray.bases, ray.weights, flags, marginals, strict=True):
            if abs(weights @ p) > 1e-3 / len(axes):
                return "the weights do not average to zero"
            if not _is_invertible(basis):
                return "a basis is singular"
            if np.ptp(p) > 1e-15 and norm((basis @ flag)[p[:, None] > p]) > ZERO * norm(
                basis @ flag
            ):
                return "a basis is not triangular in its flag"
        return _ray_fault(apply(ray.bases, wide(array), axes), axes, ray.weights)

    return _verdict(result, math.hypot(*errors), tol, check)


def operator(result, matrices, tol=1e-8):
    matrices = wide(matrices)
    _, m, n = matrices.shape
    left, right = map(wide, result.factors)
    scaled = left @ matrices @ right.conj().T
    errors = [norm(marginal(scaled, a) - np.eye(size) / size) for a, size in ((1, m), (2, n))]

    def check(block):
        if not _is_orthonormal(block.rows) or not _is_orthonormal(block.columns):
            return "the bases are not orthonormal"
        if block.rows.shape[1] * n + block.columns.shape[1] * m <= m * n:
            return "the block is too small"
        if norm(block.rows.conj().T @ matrices @ block.columns) > ZERO * norm(matrices):
            return "the block is not zero"
        return None

    return _verdict(result, math.hypot(*errors), tol, check)


def _is_orthonormal(columns):
    return norm(columns.conj().T @ columns - np.eye(columns.shape[1])) < 1e-12


def canonical(result, array, tol=1e-8):
    axes = list(range(1, np.ndim(array)))

    def gauge(factors):
        return apply([m for g in factors for m in (wide(g), inverse(g).T)], wide(array), axes)

    state = gauge(result.factors)
    state /= norm(state) or 1
    errors = [norm(marginal(state, a) - marginal(state, a + 1).T) for a in axes[::2]]

    def check(ray):
        if not all(map(_is_invertible, ray.bases)):
            return "a basis is singular"
        return _ray_fault(gauge(ray.bases), axes, [s * own for own in ray.weights for s in (1, -1)])

    return _verdict(result, math.hypot(*errors), tol, check)


def matrix(result, array, row_sums=None, col_sums=None, log_input=False, tol=1e-8):
    array = wide(array.toarray() if hasattr(array, "toarray") else array)
    m, n = array.shape
    rows = np.ones(m) if row_sums is None else np.asarray(row_sums, float)
    columns = np.full(n, rows.sum() / n) if col_sums is None else np.asarray(col_sums, float)
    r, c = map(wide, result.factors)
    scaled = np.exp(r[:, None] + array + c) if log_input else r[:, None] * array * c
    errors = np.concatenate([scaled.sum(axis=1) - rows, scaled.sum(axis=0) - columns])

    def check(block):
        if (array[np.ix_(block.rows, block.columns)] != (-np.inf if log_input else 0)).any():
            return "the block is not zero"

        def share(targets, chosen):
            return sum(map(Fraction, targets[np.unique(chosen)])) / sum(map(Fraction, targets))

        small = share(rows, block.rows) + share(columns, block.columns) <= 1
        return "the block is too small" if small else None

    return _verdict(result, norm(errors) * (m + n) / (2 * rows.sum()), tol, check)


def frame(result, vectors, weights=None, tol=1e-8):
    vectors = wide(vectors)
    m, n = vectors.shape
    weights = np.full(m, 1 / m) if weights is None else np.divide(weights, np.sum(weights))
    r, transform = map(wide, result.factors)
    scaled = r[:, None] * vectors @ transform.T
    residual = norm((scaled.T * weights) @ scaled.conj() - np.eye(n) / n)
    off_sphere = np.abs((np.abs(scaled) ** 2).sum(axis=1) - 1) @ weights

    def check(subspace):
        basis = subspace.basis
        if not _is_orthonormal(basis):
            return "the basis is not orthonormal"
        outside = np.abs(vectors - vectors @ basis.conj() @ basis.T).max(axis=1)
        inside = outside <= ZERO * np.abs(vectors).max(axis=1)
        return None if weights[inside].sum() > basis.shape[1] / n else "the subspace is too light"

    return _verdict(result, max(residual, off_sphere), tol, check)


def brascamp_lieb(result, maps, exponents, tol=1e-8):
    maps = [np.atleast_2d(own).astype(float) for own in maps]
    n = maps[0].shape[1]
    right, *lefts = map(wide, result.factors)
    used = [(p, c @ b @ right) for p, c, b in zip(exponents, lefts, maps, strict=True) if p]
    residual = norm(sum(p * own.T @ own for p, own in used) - np.eye(n))
    defect = max(p * norm(own @ own.T - np.eye(len(own))) for p, own in used)

    def check(subspace):
        basis, dim = subspace.basis, subspace.basis.shape[1]
        if not _is_orthonormal(basis):
            return "the basis is not orthonormal"
        if dim == n and abs(np.dot(exponents, [len(own) for own in maps]) - n) > 1e-14:
            return None
        rows = [own / np.maximum(np.abs(own).max(axis=1, keepdims=True), 1e-300) for own in maps]
        ranks = [np.linalg.matrix_rank(own @ basis, tol=ZERO) for own in rows]
        return None if np.dot(exponents, ranks) < dim else "the images are large enough"

    if (result.constant == math.inf) < (result.status == "unbounded"):
        return "false bound: unbounded with a finite constant"
    return _verdict(result, max(residual, defect), tol, check)
