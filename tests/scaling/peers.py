"""The classical iterations, plainly written, for the tests and the benchmark."""

import numpy as np


def _marginal(tensor, axis):
    rows = np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1)
    return rows @ rows.conj().T


def marginal_residual(tensor, axes):
    errors = [_marginal(tensor, a) - np.eye(tensor.shape[a]) / tensor.shape[a] for a in axes]
    return np.linalg.norm([np.linalg.norm(error) for error in errors])


def alternating_scaling(tensor, axes, tol):
    """Whiten each axis in turn. Return the scaled tensor and the number of sweeps."""
    factors = {axis: np.eye(tensor.shape[axis]) for axis in axes}
    for sweeps in range(1, 10**6):
        error = 0
        for axis in axes:
            n = tensor.shape[axis]
            marginal = _marginal(tensor, axis)
            error += np.linalg.norm(marginal - np.eye(n) / n) ** 2
            step = np.linalg.inv(np.linalg.cholesky(n * marginal))
            tensor = np.moveaxis(np.tensordot(step, tensor, (1, axis)), 0, axis)
            factors[axis] = step @ factors[axis]
        if error <= len(axes) * tol**2 and marginal_residual(tensor, axes) <= tol:
            return tensor, sweeps
    raise AssertionError("alternating scaling did not converge")


def sinkhorn(matrix, row_sums, col_sums, sweeps=2000):
    for _ in range(sweeps):
        matrix = matrix * (row_sums / matrix.sum(axis=1))[:, None]
        matrix = matrix * (col_sums / matrix.sum(axis=0))
    return matrix


def tyler(samples, sweeps=500):
    n = samples.shape[1]
    scatter = np.eye(n)
    for _ in range(sweeps):
        distances = (samples.conj() * np.linalg.solve(scatter, samples.T).T).sum(axis=1).real
        scatter = (samples.T / distances) @ samples.conj()
        scatter *= n / np.trace(scatter).real
    return scatter


def flip_flop(samples, sweeps=300):
    """Return the Kronecker product that the matrix normal model's likelihood equations give."""
    count, m, n = samples.shape
    columns = np.eye(n)
    for _ in range(sweeps):
        rows = sum(x @ np.linalg.solve(columns.T, x.conj().T) for x in samples) / (count * n)
        columns = sum(x.T @ np.linalg.solve(rows.T, x.conj()) for x in samples) / (count * m)
    return np.kron(rows, columns)


def brascamp_lieb(maps, exponents, sweeps=2000):
    """Iterate the stationarity condition of Lieb's Gaussian formula."""
    pairs = list(zip(maps, exponents, strict=True))
    x = np.eye(maps[0].shape[1])
    for _ in range(sweeps):
        x = np.linalg.inv(sum(p * b.T @ np.linalg.solve(b @ x @ b.T, b) for b, p in pairs))
    return np.sqrt(np.linalg.det(x) / np.prod([np.linalg.det(b @ x @ b.T) ** p for b, p in pairs]))
