import pytest

from benchmarks.stress_centers import SOLVERS


@pytest.fixture(params=SOLVERS)
def kind(request):
    return request.param


@pytest.fixture
def solve(kind):
    return SOLVERS[kind]
