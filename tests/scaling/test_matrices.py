"""Matrix scaling: dense, sparse and in logarithms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import structural_rank
from scipy.spatial.distance import cdist

from ipm_ext import matrix_scaling, operator_scaling
from tests.scaling import judge, peers
from tests.scaling.inputs import failing


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 9))
def test_agrees_with_sinkhorn(seed, m, n):
    rng = np.random.default_rng(seed)
    matrix, rows = rng.uniform(0.01, 1, (m, n)) ** 2, rng.uniform(0.1, 1, m)
    columns = rng.dirichlet(np.ones(n)) * rows.sum()
    expected = peers.sinkhorn(matrix, rows, columns)
    units = 10 ** rng.uniform(-100, 100, (m, 1)) * 10 ** rng.uniform(-100, 100, n)
    for given_as, log_input in ((matrix, False), (matrix * units, False), (np.log(matrix), True)):
        result = matrix_scaling(given_as, rows, columns, log_input)
        assert judge.matrix(result, given_as, rows, columns, log_input) is None
        np.testing.assert_allclose(result.scaled, expected, atol=1e-7)


def test_default_sums(rng):
    matrix = rng.uniform(size=(3, 6))
    np.testing.assert_allclose(matrix_scaling(matrix).scaled.sum(axis=0), 1 / 2, rtol=1e-7)
    scaled = matrix_scaling(matrix, col_sums=np.arange(1, 7)).scaled
    np.testing.assert_allclose(scaled.sum(axis=1), 7, rtol=1e-7)


def test_capacity_is_that_of_the_matching_operator(rng):
    matrix = rng.uniform(size=(2, 3))
    operator = (np.sqrt(matrix).ravel() * np.eye(6)).reshape(6, 2, 3)
    assert matrix_scaling(matrix).capacity == pytest.approx(operator_scaling(operator).capacity)


@pytest.mark.parametrize("matrix", [[[1, 1], [1, 0]], np.tri(40)])
def test_scaling_in_the_limit(matrix):
    assert judge.matrix(matrix_scaling(matrix), np.asarray(matrix)) is None


def test_factors_beyond_float64_need_logarithms():
    matrix = np.tri(150)
    result = failing("inaccurate", matrix_scaling, matrix)
    assert np.isfinite(result.scaled).all()
    logs = np.where(matrix, 0, -np.inf)
    assert judge.matrix(matrix_scaling(logs, log_input=True), logs, log_input=True) is None


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_witness_names_the_rows_and_columns(form):
    witness = failing("infeasible", matrix_scaling, form([[0, 1, 1], [1, 0, 0], [1, 0, 0]])).witness
    assert witness.rows.tolist() == witness.columns.tolist() == [1, 2]


@given(st.integers(0, 10**6), st.integers(1, 25))
def test_scalable_exactly_when_there_is_a_perfect_matching(seed, n):
    rng = np.random.default_rng(seed)
    matrix = sparse.csr_array(rng.uniform(size=(n, n)) * (rng.uniform(size=(n, n)) < 3.5 / (n + 3)))
    if structural_rank(matrix) == n:
        result = matrix_scaling(matrix)
    else:
        result = failing("infeasible", matrix_scaling, matrix)
    assert judge.matrix(result, matrix) is None


def test_an_empty_line_among_huge_logarithms():
    logs = np.array([[2000, -np.inf], [0, -np.inf]])
    result = failing("infeasible", matrix_scaling, logs, log_input=True)
    assert judge.matrix(result, logs, log_input=True) is None


def test_a_tiny_entry_is_not_a_zero():
    matrix = np.array([[0, 1, 1], [1, 0, 1e-200], [1, 0, 0]])
    assert judge.matrix(matrix_scaling(matrix), matrix) is None


def test_logarithms_do_not_overflow():
    logs = -1000 * np.array([[1, 2], [2, 1]])
    np.testing.assert_allclose(matrix_scaling(logs, log_input=True).scaled, np.eye(2), atol=1e-12)
    assert matrix_scaling(-logs, log_input=True).capacity == np.inf


@pytest.mark.parametrize("log_input", [False, True])
@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_a_zero_target_gives_a_zero_line(log_input, form):
    result = matrix_scaling(form(np.ones((3, 3))), [2, 0, 2], [0, 1, 3], log_input)
    scaled = sparse.csr_array(result.scaled).toarray()
    np.testing.assert_allclose(scaled, np.outer([2, 0, 2], [0, 1, 3]) / 4, rtol=1e-9)


def test_cold_transport_finds_the_assignment(rng):
    costs = cdist(*rng.uniform(size=(2, 60, 2)), "sqeuclidean")
    result = matrix_scaling(-1e6 * costs, log_input=True)
    assert judge.matrix(result, -1e6 * costs, log_input=True) is None
    assert result.iterations < 60
    assert result.scaled.argmax(axis=1).tolist() == linear_sum_assignment(costs)[1].tolist()


@pytest.mark.parametrize("form", [sparse.csc_matrix, sparse.coo_array, sparse.lil_array])
def test_sparse_input_keeps_its_form(form, rng):
    dense = np.eye(8, dtype=int) + np.roll(np.diag(rng.integers(1, 9, 8)), 1, axis=0)
    result = matrix_scaling(form(dense))
    assert type(result.scaled) is form
    np.testing.assert_allclose(result.scaled.toarray(), matrix_scaling(dense).scaled, atol=1e-7)


def test_sparse_duplicates_add_up_and_stay_in_the_input():
    matrix = sparse.csr_array(([1.0, 2, 0, 4], [0, 0, 1, 1], [0, 3, 4]))
    np.testing.assert_allclose(matrix_scaling(matrix).scaled.toarray(), np.eye(2))
    assert matrix.data.tolist() == [1, 2, 0, 4]


def test_long_band(rng):
    n = 5000
    matrix = sparse.diags_array(
        [rng.uniform(0.5, 1, n - abs(k)) for k in (-1, 0, 1)], offsets=(-1, 0, 1)
    )
    scaled = matrix_scaling(matrix).scaled
    assert np.linalg.norm([scaled.sum(axis=0) - 1, scaled.sum(axis=1) - 1]) <= 1e-8
