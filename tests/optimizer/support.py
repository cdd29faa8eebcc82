"""Shorthands for the optimizer's tests."""

from contextlib import contextmanager

import autograd.numpy as anp
import numpy as np
import pytest

from benchmarks.trust_regions import autograd_problem
from ipm_ext import ConvergenceWarning, InteriorPointSolver


def log_det(x):
    return anp.linalg.slogdet(x)[1]


def trace_sum(x):
    return anp.trace(x) + anp.trace(anp.linalg.inv(x))


@contextmanager
def seeded(seed):
    """Seed the generator that pymanopt draws its random points from."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def run(problem, constraints=(), start=None, **options):
    return InteriorPointSolver(verbosity=0, **options).run(problem, start, constraints)


def minimize(manifold, cost, constraints=(), start=None, **options):
    return run(autograd_problem(manifold, cost), constraints, start, **options)


def failing(status, *args, **options):
    with pytest.warns(ConvergenceWarning, match=f"^{status}"):
        result = minimize(*args, **options)
    assert result.status == status
    return result
