"""Tensor scaling, operator scaling and minimal canonical forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipm_ext import minimal_canonical_form, operator_scaling, tensor_scaling
from tests.scaling import judge, peers
from tests.scaling.inputs import GHZ, W, failing, normal, rotated, unitary

fields = pytest.mark.parametrize("field", [float, complex])
seeds = st.integers(0, 10**6)


def qubit_marginals(*largest):
    return [[p, 1 - p] for p in largest]


@fields
def test_ghz_in_any_basis(field, rng):
    bases = [normal(rng, 2, 2, field=field) for _ in range(3)]
    state = judge.apply(bases, GHZ)
    result = tensor_scaling(state)
    assert result.status == "optimal"
    assert judge.tensor(result, state) is None
    assert {own.dtype for own in (result.scaled, *result.factors)} == {np.dtype(field)}
    np.testing.assert_allclose(result.scaled, judge.apply(result.factors, state), atol=1e-12)
    assert result.capacity == pytest.approx(2 * abs(np.prod(np.linalg.det(bases))))


@fields
@pytest.mark.parametrize("seed", range(6))
def test_w_state_has_a_witness(seed, field):
    state = rotated(np.random.default_rng(seed), W, field) if seed else W
    result = failing("infeasible", tensor_scaling, state)
    assert judge.tensor(result, state) is None
    assert result.capacity == 0
    # The witness proves that no residual is less than the reciprocal of its weights' norm.
    assert result.residual == pytest.approx(1 / math.sqrt(6))
    assert 1 / np.linalg.norm(result.witness.weights) == pytest.approx(1 / math.sqrt(6))


def test_rounding_of_float32_is_not_scaled_up(rng):
    failing("infeasible", tensor_scaling, rotated(rng, W).astype(np.float32))


def test_near_the_w_state(rng):
    noise = rng.normal(size=W.shape)
    state = rotated(rng, W + 1e-6 * noise)
    result = tensor_scaling(state)
    assert result.status == "optimal"
    assert judge.tensor(result, state) is None
    failing("inaccurate", tensor_scaling, rotated(rng, W + 1e-12 * noise))


def test_tiny_entries_that_decide_the_answer_give_neither(rng):
    result = failing("inaccurate", tensor_scaling, W + 1e-17 * rng.normal(size=W.shape))
    assert "set them to zero" in result.stopping_criterion


@given(seeds, st.sampled_from([float, complex]), st.sampled_from([(0, 1, 2), (2, 0), (1,)]))
def test_agrees_with_alternating_scaling(seed, field, axes):
    tensor = normal(np.random.default_rng(seed), 4, 5, 4, field=field)
    result = tensor_scaling(tensor, axes=axes, tol=1e-11)
    assert judge.tensor(result, tensor, axes=axes, tol=1e-11) is None
    # The two differ by a unitary on each axis, which leaves this spectrum alone.
    spectra = [
        np.linalg.eigvalsh(np.einsum("abc,aBC->bCBc", own, own.conj()).reshape(20, 20))
        for own in (result.scaled, peers.alternating_scaling(tensor, axes, 1e-11)[0])
    ]
    np.testing.assert_allclose(*spectra, atol=1e-8)


@given(seeds, st.sampled_from([0, 8, 60]))
def test_capacity_follows_a_change_of_basis_and_units(seed, decades):
    rng = np.random.default_rng(seed)
    tensor = rng.normal(size=(3, 3, 4))
    bases = [10 ** rng.uniform(-decades, decades, (n, 1)) * unitary(rng, n) for n in tensor.shape]
    change = sum(2 * np.linalg.slogdet(basis)[1] / len(basis) for basis in bases)
    moved = tensor_scaling(judge.apply(bases, tensor))
    assert moved.log_capacity == pytest.approx(
        tensor_scaling(tensor).log_capacity + change, abs=1e-9
    )


@pytest.mark.parametrize("scale", [1e-310, 1e308])
def test_extreme_scale(scale):
    assert judge.tensor(tensor_scaling(scale * GHZ), scale * GHZ) is None


@pytest.mark.parametrize("shape", [(3,), (2, 3), (2, 2, 5), (2, 3, 5), (2, 5, 7)])
def test_shapes_that_no_tensor_can_scale(shape, rng):
    tensor = rng.normal(size=shape)
    assert judge.tensor(failing("infeasible", tensor_scaling, tensor), tensor) is None


@pytest.mark.parametrize(
    ("largest", "for_w", "for_ghz"),
    [
        ((0.7, 0.8, 0.7), True, True),
        ((0.3, 0.8, 0.2), True, True),
        ((2 / 3, 2 / 3, 2 / 3), True, True),
        ((0.7, 0.7, 0.6), True, True),
        ((1, 0.5, 0.5), True, True),
        ((0.7, 0.7, 0.5999), False, True),
        ((0.5, 0.5, 0.6), False, True),
        ((0.9, 0.9, 0.79), False, False),
        ((1, 1, 0.5), False, False),
    ],
)
def test_entanglement_polytopes(largest, for_w, for_ghz):
    marginals = qubit_marginals(*largest)
    for state, reachable in ((W, for_w), (GHZ, for_ghz)):
        if reachable:
            result = tensor_scaling(state, marginals)
        else:
            result = failing("infeasible", tensor_scaling, state, marginals)
        assert judge.tensor(result, state, marginals) is None
        assert result.capacity is None


@fields
def test_marginals_on_some_axes(field, rng):
    tensor, wanted = normal(rng, 3, 5, 4, field=field), [0.2, 0, 0.7, 0.1]
    result = tensor_scaling(tensor, [wanted, None], axes=[2, 0])
    assert judge.tensor(result, tensor, [wanted, np.full(3, 1 / 3)], [2, 0]) is None


def test_zero_tensor_with_marginals():
    marginals = qubit_marginals(0.7, 0.2, 0.5)
    result = failing("infeasible", tensor_scaling, 0 * W, marginals)
    assert judge.tensor(result, 0 * W, marginals) is None


def test_skew_symmetric_matrices():
    matrices = np.cross(np.eye(3)[:, None], np.eye(3))
    result = operator_scaling(matrices)
    assert judge.operator(result, matrices) is None
    assert result.capacity == pytest.approx(6)


@fields
@pytest.mark.parametrize(
    ("m", "n", "p", "q"), [(2, 2, 1, 2), (6, 6, 3, 4), (20, 20, 10, 11), (4, 6, 3, 2)]
)
def test_witness_shows_the_zero_block(m, n, p, q, field, rng):
    matrices = normal(rng, 4, m, n, field=field)
    matrices[:, :p, :q] = 0
    left, right = unitary(rng, m, field), unitary(rng, n, field)
    matrices = left @ matrices @ right.conj().T
    result = failing("infeasible", operator_scaling, matrices)
    assert judge.operator(result, matrices) is None
    for found, block in (
        (result.witness.rows, left[:, :p]),
        (result.witness.columns, right[:, :q]),
    ):
        np.testing.assert_allclose(found @ found.conj().T, block @ block.conj().T, atol=1e-10)


def test_nearly_triangular_operator(rng):
    matrices = rng.normal(size=(4, 20, 20))
    matrices[:, 10:, :10] *= 1e-4
    result = operator_scaling(matrices)
    assert judge.operator(result, matrices) is None
    assert result.iterations <= 15


@fields
def test_triangular_matrices_scale_in_the_limit(field, rng):
    matrices = np.triu(normal(rng, 3, 6, 6, field=field))
    result = operator_scaling(matrices)
    assert judge.operator(result, matrices) is None
    diagonals = (np.abs(matrices.diagonal(axis1=1, axis2=2)) ** 2).sum(axis=0)
    assert result.capacity == pytest.approx(6 * np.prod(diagonals) ** (1 / 6), rel=1e-6)
    # Hidden by a rotation, the same limit needs factors with more digits than float64 has.
    failing("inaccurate", operator_scaling, unitary(rng, 6) @ matrices @ unitary(rng, 6))


@fields
def test_canonical_form_of_one_matrix_is_normal(field, rng):
    matrix = normal(rng, 5, 5, field=field)
    result = minimal_canonical_form([matrix])
    (gauge,) = result.factors
    np.testing.assert_allclose(result.scaled[0] @ gauge, gauge @ matrix, atol=1e-12)
    assert result.capacity == pytest.approx((np.abs(np.linalg.eigvals(matrix)) ** 2).sum())
    assert result.capacity == pytest.approx(np.linalg.norm(result.scaled) ** 2)


def test_canonical_peps_is_the_same_state_from_any_gauge(rng):
    tensor = normal(rng, 2, 3, 3, 2, 2, field=complex)
    g, h = normal(rng, 3, 3, field=complex) * [[1e-9], [1], [1e9]], rng.normal(size=(2, 2))
    gauged = judge.apply([g, np.linalg.inv(g).T, h, np.linalg.inv(h).T], tensor, [1, 2, 3, 4])
    result = minimal_canonical_form(gauged)
    assert judge.canonical(result, gauged) is None
    assert result.capacity == pytest.approx(minimal_canonical_form(tensor).capacity)
    on_torus = [np.einsum("iabcc,jbadd->ij", own, own) for own in (tensor, result.scaled)]
    np.testing.assert_allclose(*on_torus, atol=1e-10)


def test_canonical_form_drops_what_the_state_does_not_see(rng):
    tensor = np.triu(rng.normal(size=(2, 4, 4)))
    result = minimal_canonical_form(tensor)
    assert judge.canonical(result, tensor) is None
    assert result.capacity == pytest.approx(
        (tensor.diagonal(axis1=1, axis2=2) ** 2).sum(), rel=1e-6
    )


@fields
def test_nilpotent_tensor_has_a_witness(field, rng):
    basis = unitary(rng, 6, field)
    tensor = basis @ np.triu(normal(rng, 2, 6, 6, field=field), 1) @ basis.conj().T
    assert judge.canonical(failing("infeasible", minimal_canonical_form, tensor), tensor) is None


@pytest.mark.parametrize(
    ("function", "check"),
    [
        (tensor_scaling, judge.tensor),
        (operator_scaling, judge.operator),
        (minimal_canonical_form, judge.canonical),
    ],
)
def test_zero_and_size_one(function, check):
    zero, one = np.zeros((2, 2, 2)), np.full((1, 1, 1), -3.0)
    assert check(failing("infeasible", function, zero), zero) is None
    assert check(function(one), one) is None
    assert function(one).capacity == pytest.approx(9)
