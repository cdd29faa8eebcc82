"""Random scaling problems whose answer is known by construction, judged independently.

Each is built to be scalable, scalable only in the limit, or not scalable, and then disguised by
a change of basis and of units. Run alone, this prints the statuses of 2,000 of them.
"""

import math
import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

import ipm_ext
from benchmarks.timing import print_table
from tests.scaling import judge

EXACT, LIMIT, NEVER = "scalable", "limit", "not scalable"


class Case(NamedTuple):
    """A result, the judge's word on it, the truth, and whether float64 should reach tol."""

    result: object
    fault: str | None
    truth: str
    reachable: bool = True
    capacity: float | None = None  # The logarithm of the true one, where it is known.


class Draw:
    """Random arrays over one field, and random disguises of one severity."""

    def __init__(self, rng):
        self.rng = rng
        self.complex = rng.uniform() < 0.3
        self.style = rng.choice(["plain", "rotated", "skewed"])
        self.decades = rng.choice([1, 3, 5]) if self.style == "skewed" else 0
        self.units = rng.choice([0, 0, 4, 30])
        self.truth = str(rng.choice([EXACT, LIMIT, NEVER], p=[0.6, 0.2, 0.2]))

    def size(self, low, high):
        return int(low * ((high + 1) / low) ** self.rng.uniform())

    def normal(self, *shape):
        real = self.rng.normal(size=shape)
        return real + 1j * self.rng.normal(size=shape) if self.complex else real

    def unitary(self, n):
        return np.linalg.qr(self.normal(n, n))[0]

    def scales(self, n):
        return 10 ** self.rng.uniform(-self.units, self.units, n)

    def basis(self, n, among=1):
        """Return a change of basis. ``among`` of them share the condition number."""
        if self.style == "plain":
            return np.diag(self.scales(n))[self.rng.permutation(n)]
        stretches = 10 ** self.rng.uniform(-self.decades / among, 0, n)
        return self.scales(n)[:, None] * (self.unitary(n) * stretches) @ self.unitary(n)

    def disguise(self, tensor, axes):
        bases = [self.basis(tensor.shape[axis], len(axes)) for axis in axes]
        volume = sum(2 * np.linalg.slogdet(basis)[1] / len(basis) for basis in bases)
        return judge.apply(bases, tensor, axes), volume

    @property
    def reachable(self):
        # A limit takes factors of condition 1e4 or more, which leaves no digits for a bad basis.
        return self.truth == EXACT or (self.truth == LIMIT and self.decades <= 1)


def tensor_case(draw):
    capacity = None
    if draw.truth == EXACT and draw.rng.uniform() < 0.3:
        n, order = draw.size(1, 6), draw.size(2, 4)
        tensor = np.zeros((n,) * order)
        tensor[(np.arange(n),) * order] = 1
        axes, capacity = list(range(order)), math.log(n)
    elif draw.truth == EXACT:
        shape = [draw.size(2, 9) for _ in range(draw.size(1, 3))]
        tensor, axes = draw.normal(max(shape) + draw.size(1, 9), *shape), range(1, len(shape) + 1)
    else:
        # Entries whose indices sum to less than the mean decay along one direction.
        n, order = (2, 4) if draw.truth == LIMIT else (draw.size(2, 4), draw.size(3, 4))
        excess = 2 * np.indices((n,) * order).sum(axis=0) - order * (n - 1)
        kept = excess <= 0 if draw.truth == LIMIT else excess < 0
        tensor, axes = draw.normal(*kept.shape) * kept, range(order)
        if draw.truth == LIMIT:
            tensor[excess == -2] = 0
    tensor, volume = draw.disguise(tensor, list(axes))
    result = ipm_ext.tensor_scaling(tensor, axes=axes)
    fault = judge.tensor(result, tensor, axes=axes)
    capacity = None if capacity is None else capacity + volume
    return Case(result, fault, draw.truth, draw.reachable, capacity)


def marginals_case(draw):
    rng = draw.rng
    if draw.truth == NEVER:
        # One qubit's smaller eigenvalue is never above the sum of the other two.
        small = rng.uniform(0.02, 0.15, 3)
        small[rng.integers(3)] = rng.uniform(0.33, 0.5)
        tensor, marginals = draw.normal(2, 2, 2), [rng.permutation([p, 1 - p]) for p in small]
    else:
        tensor = draw.normal(*(draw.size(2, 5) for _ in range(draw.size(2, 4))))
        moved = judge.apply([draw.normal(n, n) for n in tensor.shape], tensor)
        if draw.truth == LIMIT:
            moved[0] = 0
        spectra = [np.linalg.eigvalsh(judge.marginal(moved, axis)) for axis in range(moved.ndim)]
        spectra = [np.where(own > 1e-14 * own[-1], own, 0) for own in spectra]
        marginals = [rng.permutation(own / own.sum()) for own in spectra]
    tensor = draw.disguise(tensor, range(tensor.ndim))[0]
    result = ipm_ext.tensor_scaling(tensor, marginals)
    return Case(result, judge.tensor(result, tensor, marginals), draw.truth, draw.reachable)


def operator_case(draw):
    m = draw.size(2, 14)
    n = draw.size(2, 14) if draw.truth != LIMIT and draw.rng.uniform() < 0.3 else m
    matrices = draw.normal(-(-max(m, n) // min(m, n)) + draw.size(1, 4), m, n)
    height = draw.rng.integers(1, m)
    width = (m - height) * n // m
    reachable = draw.reachable
    if draw.truth != EXACT:
        matrices[:, :height, : width + (draw.truth == NEVER)] = 0
    elif m == n and draw.rng.uniform() < 0.4:
        matrices[:, :height, :width] *= 10 ** draw.rng.uniform(-8, 0)
        reachable = draw.decades <= 1
    matrices = draw.disguise(matrices, [1, 2])[0]
    result = ipm_ext.operator_scaling(matrices)
    return Case(result, judge.operator(result, matrices), draw.truth, reachable)


def canonical_case(draw):
    sizes = [draw.size(2, 10)] if draw.rng.uniform() < 0.7 else [draw.size(2, 3), draw.size(1, 3)]
    tensor = draw.normal(draw.size(1, 4), *np.repeat(sizes, 2))
    cut, capacity = draw.rng.integers(1, sizes[0]), None
    if draw.truth != EXACT:
        tensor[:, cut:, :cut] = 0
    if draw.truth == NEVER:
        tensor[:, np.tri(sizes[0], dtype=bool)] = 0
    elif tensor.shape[:1] == (1,) and tensor.ndim == 3:
        capacity = math.log((np.abs(np.linalg.eigvals(tensor[0])) ** 2).sum())
    bases = [draw.basis(n, 2 * len(sizes)) for n in sizes]
    pairs = [own for basis in bases for own in (basis, _inverse(basis).T)]
    tensor = judge.apply(pairs, tensor, range(1, tensor.ndim))
    result = ipm_ext.minimal_canonical_form(tensor)
    return Case(result, judge.canonical(result, tensor), draw.truth, draw.reachable, capacity)


def _inverse(basis):
    scales = np.abs(basis).max(axis=1)
    return np.linalg.inv(basis / scales[:, None]) / scales


def matrix_case(draw):
    rng = draw.rng
    m, n = draw.size(2, 120), draw.size(2, 120)
    # The sums of a matrix with the same zeros are reached; with more zeros, in the limit.
    plan = 10 ** rng.uniform(-rng.choice([0.5, 3, 12]), 0, (m, n))
    plan *= rng.uniform(size=(m, n)) < rng.choice([1, 0.5, 3 / min(m, n)])
    height, width = rng.integers(1, m), rng.integers(1, n)
    if draw.truth != EXACT:
        plan[:height, :width] = 0
    plan[0, -1] = plan[-1, 0] = 1
    support = plan > 0
    if draw.truth != EXACT:
        plan[height:, width:] = 0
    if draw.truth == NEVER:
        plan[0, 0] = plan.sum() * 10 ** rng.uniform(-5, 0)
    sums = plan.sum(axis=1), plan.sum(axis=0)
    log_input = bool(rng.uniform() < 0.4)
    logs = rng.normal(size=(m, n)) * rng.choice([1, 30, 1000] if log_input else [0.3, 1, 10])
    logs += np.log(draw.scales(m))[:, None] + np.log(draw.scales(n))
    matrix = np.where(support, logs, -np.inf) if log_input else np.exp(logs) * support
    given = sparse.csr_array(matrix) if not log_input and rng.uniform() < 0.4 else matrix
    result = ipm_ext.matrix_scaling(given, *sums, log_input=log_input)
    return Case(result, judge.matrix(result, matrix, *sums, log_input), draw.truth)


def frame_case(draw):
    rng = draw.rng
    n, copies = draw.size(2, 12), draw.size(2, 30)
    dim = rng.integers(1, n)
    vectors, weights = draw.normal(n * copies, n), np.ones(n * copies)
    if draw.truth != EXACT:
        vectors[: dim * copies + (draw.truth == NEVER), dim:] = 0
    elif rng.uniform() < 0.5:
        weights = 10 ** rng.uniform(-12, 0, len(vectors))
        weights[: n + 1] = 1
        vectors[-1] = (
            vectors[-2] if len(vectors) > n + 2 and weights[-2:].sum() < 1 else vectors[-1]
        )
    vectors = draw.scales(len(vectors))[:, None] * draw.disguise(vectors, [1])[0]
    result = ipm_ext.frame_scaling(vectors, weights)
    return Case(result, judge.frame(result, vectors, weights), draw.truth, draw.reachable)


def brascamp_lieb_case(draw):
    """Mix orthogonal decompositions, which are geometric data with constant 1."""
    rng, draw.complex = draw.rng, False
    n = draw.size(2, 8)
    dim = rng.integers(1, n)
    maps, exponents = [], []
    for share in rng.dirichlet(np.full(draw.size(2, 5), 3.0)):
        rows = draw.unitary(n)
        if draw.truth != EXACT:
            rows = np.zeros((n, n))
            rows[:dim, :dim], rows[dim:, dim:] = draw.unitary(dim), draw.unitary(n - dim)
            rows[:dim, dim:] = draw.normal(dim, n - dim)
        if draw.truth == NEVER and not maps:
            rows[0, :dim] = 0
        cuts = np.unique(rng.integers(1, n, size=draw.size(1, 4)))
        maps += np.split(rows, cuts)
        exponents += [share] * (len(cuts) + 1)
    right, lefts = draw.basis(n, 2).T, [draw.basis(len(own), 2) for own in maps]
    volume = np.linalg.slogdet(right)[1] + np.dot(
        exponents, [np.linalg.slogdet(c)[1] for c in lefts]
    )
    maps = [left @ own @ right for left, own in zip(lefts, maps, strict=True)]
    result = ipm_ext.brascamp_lieb_constant(maps, exponents)
    fault = judge.brascamp_lieb(result, maps, exponents)
    return Case(result, fault, draw.truth, draw.reachable, 2 * volume / n)


CASES = {
    "tensor": tensor_case,
    "tensor with marginals": marginals_case,
    "operator": operator_case,
    "canonical form": canonical_case,
    "matrix": matrix_case,
    "frame": frame_case,
    "Brascamp-Lieb": brascamp_lieb_case,
}


def fault_of(case):
    refuted = case.result.status in ("infeasible", "unbounded")
    if case.fault:
        return case.fault
    if case.result.status == "optimal" and case.truth == NEVER:
        return "false optimal: the input cannot be scaled"
    if refuted and case.truth != NEVER:
        return "false infeasible"
    if case.result.status == "optimal" and case.capacity is not None:
        excess = case.result.log_capacity - case.capacity
        if abs(excess) > 1e-6:
            return f"false bound: the capacity is off by {excess:.2g}"
    return None


def trial(seed):
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(list(CASES)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ipm_ext.ConvergenceWarning)
        case = CASES[kind](Draw(rng))
    return {
        "kind": kind,
        "well_posed": bool(case.reachable and case.truth != NEVER),
        "status": str(case.result.status),
        "fault": fault_of(case),
        "truth": case.truth,
        "iterations": case.result.iterations,
    }


if __name__ == "__main__":
    trials = [trial(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 2000)]
    counts = Counter((t["kind"], t["truth"], t["status"], t["fault"] or "") for t in trials)
    rows = [[*key, count] for key, count in sorted(counts.items())]
    print_table("Scaling problems", ["problem", "truth", "status", "fault", "count"], rows)
