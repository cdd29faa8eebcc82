"""The scaling functions against alternating scaling and POT, at residual 1e-8."""

import tracemalloc
import warnings

import numpy as np
import ot
from scipy import sparse
from scipy.spatial.distance import cdist

import ipm_ext
from benchmarks.timing import best_time, peer_time, print_table
from tests.scaling import judge, peers

TOL = 1e-8
POT_METHODS = ("sinkhorn", "sinkhorn_stabilized", "sinkhorn_log", "sinkhorn_epsilon_scaling")


def tensor_row(name, tensor, axes, solve, target):
    ours, result = best_time(lambda: solve(tensor))
    theirs, (scaled, sweeps) = peer_time(lambda: peers.alternating_scaling(tensor, axes, TOL))
    residuals = [peers.marginal_residual(own, axes) for own in (result.scaled, scaled)]
    assert result.status == "optimal"
    assert max(residuals) <= TOL
    peer = f"alternating, {sweeps} sweeps"
    return [name, result.iterations, 1e3 * ours, peer, 1e3 * theirs, theirs / ours, target]


def transport_residual(plan, masses):
    errors = np.concatenate([plan.sum(axis=1) - masses, plan.sum(axis=0) - masses])
    return np.linalg.norm(errors) / masses.mean()


def transport_row(name, costs, share, target):
    masses, regularisation = np.full(len(costs), 1 / len(costs)), share * costs.max()

    def solve():
        return ipm_ext.matrix_scaling(costs / -regularisation, masses, masses, log_input=True)

    def pot(method, iterations):
        threshold = TOL * masses.mean()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ot.sinkhorn(masses, masses, costs, regularisation, method, iterations, threshold)

    ours, result = best_time(solve)
    assert transport_residual(result.scaled, masses) <= TOL
    times = {}
    for method in POT_METHODS:
        # A method gets more iterations until it converges or can no longer be the fastest.
        for iterations in (10**power for power in range(2, 6)):
            seconds, plan = peer_time(lambda m=method, i=iterations: pot(m, i), budget=0.5)
            if transport_residual(plan, masses) <= TOL:
                times[method] = seconds
            if method in times or seconds > min(times.values(), default=10) / 2:
                break
    best = min(times, key=times.get)
    theirs = times[best]
    return [name, result.iterations, 1e3 * ours, f"POT {best}", 1e3 * theirs, theirs / ours, target]


def memory_row(name, solve):
    seconds, _ = best_time(solve, most=1)
    tracemalloc.start()
    result = solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [name, str(result.status), result.iterations, seconds, peak / 1e6, "<= 1000"]


def sparse_matrix(rng, n, per_row):
    """Random entries, with the diagonal among them so that a scaling exists in the limit."""
    columns = np.column_stack([np.arange(n), rng.integers(n, size=(n, per_row - 1))])
    starts = np.arange(0, n * per_row + 1, per_row)
    return sparse.csr_array((rng.uniform(size=n * per_row), columns.ravel(), starts), (n, n))


def main():
    rng = np.random.default_rng(0)
    triangular = rng.normal(size=(4, 20, 20))
    triangular[:, 10:, :10] *= 1e-4
    costs = cdist(rng.uniform(size=(500, 2)), rng.uniform(size=(500, 2)), "sqeuclidean")
    operator, tensor, easy = ipm_ext.operator_scaling, ipm_ext.tensor_scaling, ">= 0.67"
    rows = [
        tensor_row("nearly triangular 4 x 20 x 20", triangular, [1, 2], operator, ">= 30"),
        transport_row("transport, 500 points, 1e-3", costs, 1e-3, ">= 10"),
        tensor_row("random 4 x 20 x 20", rng.normal(size=(4, 20, 20)), [1, 2], operator, easy),
        tensor_row(
            "random 10 x 100 x 100", rng.normal(size=(10, 100, 100)), [1, 2], operator, easy
        ),
        tensor_row("random tensor 20^3", rng.normal(size=(20,) * 3), [0, 1, 2], tensor, easy),
        tensor_row("random tensor 64^3", rng.normal(size=(64,) * 3), [0, 1, 2], tensor, easy),
        transport_row("transport, 500 points, 1e-1", costs, 1e-1, easy),
        transport_row("random costs 500 x 500, 1e-1", rng.uniform(size=(500, 500)), 1e-1, easy),
    ]
    header = ["input", "Newton steps", "ms", "peer", "peer's ms", "speed-up", "target"]
    print_table("Scaling to residual 1e-8", header, rows)

    bases = [rng.normal(size=(64, 64)) for _ in range(3)]
    ghz = judge.apply(bases, np.eye(64)[:, None] * np.eye(64))
    matrix = sparse_matrix(rng, 100_000, 10)
    rows = [
        memory_row("GHZ tensor 64^3 in a random basis", lambda: tensor(ghz)),
        memory_row("sparse 100,000 x 100,000", lambda: ipm_ext.matrix_scaling(matrix)),
    ]
    print_table("Peak memory", ["input", "status", "Newton steps", "s", "MB", "target"], rows)


if __name__ == "__main__":
    main()
