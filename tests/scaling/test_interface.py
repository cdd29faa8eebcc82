"""What all six scaling functions promise: options, forms of input and refusals."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import ipm_ext
from benchmarks.stress_scaling import trial
from ipm_ext import (
    brascamp_lieb_constant,
    frame_scaling,
    matrix_scaling,
    minimal_canonical_form,
    operator_scaling,
    tensor_scaling,
)
from tests.scaling import judge
from tests.scaling.inputs import GHZ, YOUNG, W, failing, rotated

# Whole numbers, and scalable only in the limit, so that each needs Newton steps.
TRIANGLES = np.array([[[1, 2], [0, 3]], [[2, -1], [0, 1]], [[1, 1], [0, 1]]])
PROBLEMS = {
    "tensor": (tensor_scaling, judge.tensor, TRIANGLES, {"axes": [1, 2]}),
    "marginals": (
        tensor_scaling,
        judge.tensor,
        GHZ,
        {"marginals": [[0.9, 0.1], [0.9, 0.1], [0.8, 0.2]]},
    ),
    "operator": (operator_scaling, judge.operator, TRIANGLES, {}),
    "canonical": (minimal_canonical_form, judge.canonical, TRIANGLES, {}),
    "matrix": (matrix_scaling, judge.matrix, TRIANGLES[0], {}),
    "frame": (frame_scaling, judge.frame, np.array([[1, 0], [2, 0], [1, 1], [1, 3]]), {}),
    "Brascamp-Lieb": (
        brascamp_lieb_constant,
        judge.brascamp_lieb,
        np.array(YOUNG),
        {"exponents": [1, 0.5, 0.5]},
    ),
}


@pytest.fixture(params=PROBLEMS)
def problem(request):
    function, check, array, arguments = PROBLEMS[request.param]
    return partial(function, **arguments), partial(check, **arguments), array


@pytest.mark.parametrize(
    ("method", "tol"), [("primal-dual", 1e-8), ("long-step", 1e-8), ("short-step", 3e-2)]
)
def test_every_method_scales(problem, method, tol):
    solve, check, array = problem
    result = solve(array, method=method, tol=tol)
    assert check(result, array, tol=tol) is None
    assert result.iterations >= (30 if method == "short-step" else 5)


@pytest.mark.parametrize("method", ["primal-dual", "long-step", "short-step"])
def test_every_method_finds_a_witness(method, rng):
    state = rotated(rng, W)
    assert judge.tensor(failing("infeasible", tensor_scaling, state, method=method), state) is None


def test_the_ball_grows_as_far_as_needed():
    logs = np.array([[0, 0, 0], [0, -300, -300], [0, -300, -300]])
    assert (
        judge.matrix(matrix_scaling(logs, log_input=True, method="long-step"), logs, log_input=True)
        is None
    )


def test_forms_of_input(problem):
    solve, _, array = problem
    expected = solve(array.astype(float)).factors
    frozen = array.astype(float)
    frozen.flags.writeable = False
    strided = np.repeat(frozen, 2, axis=-1)[..., ::2]
    for form in (
        array,
        array.tolist(),
        array.astype("f4"),
        frozen,
        np.asfortranarray(frozen),
        strided,
    ):
        for factor, wanted in zip(solve(form).factors, expected, strict=True):
            np.testing.assert_array_equal(factor, wanted)


@pytest.mark.parametrize(
    ("status", "options", "iterations"),
    [
        ("max_iterations", {"max_iterations": 2}, 2),
        ("max_iterations", {"max_cost_evaluations": 1}, 0),
        ("max_time", {"max_time": 0}, 0),
        ("stopped", {"callback": lambda progress: progress.iteration == 3}, 3),
    ],
)
def test_limits_return_the_best_factors(problem, status, options, iterations):
    solve, check, array = problem
    result = failing(status, solve, array, **options)
    assert result.iterations == iterations
    # The stated residual is the true one: it passes as a tol, and a slightly smaller one fails.
    claimed = replace(result, status="optimal")
    assert check(claimed, array, tol=1.001 * result.residual) is None
    assert check(claimed, array, tol=0.999 * result.residual).startswith("false optimal")


def test_tol_beyond_float64(problem):
    solve, _, array = problem
    result = failing("inaccurate", solve, array, tol=1e-30)
    assert result.iterations < 100
    assert result.residual < 1e-8


def test_log_summary_and_pickle(problem):
    solve, _, array = problem
    result = pickle.loads(pickle.dumps(solve(array, log_verbosity=1)))
    assert isinstance(result, ipm_ext.ScalingResult)
    assert len(result.log["iterations"]["gradient_norm"]) == result.iterations + 1
    assert repr(result).startswith(f"ScalingResult: optimal after {result.iterations} iterations")
    assert len(repr(result)) < 200


def test_threads_and_global_state(problem):
    solve, _, array = problem
    state, errors = np.random.get_state()[1].copy(), np.geterr()  # noqa: NPY002
    with np.errstate(all="raise"):
        alone = solve(array).residual
    with ThreadPoolExecutor(3) as pool:
        assert {result.residual for result in pool.map(solve, [array] * 3)} == {alone}
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    assert np.geterr() == errors


@pytest.mark.parametrize(("entry", "message"), [(np.nan, "NaN"), (np.inf, "infinity")])
def test_entries_that_are_not_finite(problem, entry, message):
    solve, _, array = problem
    array = array.astype(float)
    array.flat[1] = entry
    with pytest.raises(ValueError, match=message):
        solve(array)


SQUARE = np.ones((2, 2))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (tensor_scaling, [[]], "empty"),
        (tensor_scaling, [3.0], "no axis"),
        (tensor_scaling, [W, None, [0, 3]], "integers from -3 to 2"),
        (tensor_scaling, [W, None, [0, -3]], "not repeat"),
        (tensor_scaling, [W, [[0.5, 0.5]]], "one vector a scaled axis"),
        (tensor_scaling, [W, [[1, 1]] * 3], r"marginals\[0\] must sum to 1"),
        (tensor_scaling, [W, [[2, -1]] * 3], "non-negative"),
        (tensor_scaling, [W, [[1, 0, 0]] * 3], r"shape \(2,\)"),
        (tensor_scaling, [np.ones(10**6)], "GB"),
        (tensor_scaling, [[1e-320]], "beyond the range of float64"),
        (operator_scaling, [SQUARE], r"pass \[matrix\]"),
        (minimal_canonical_form, [np.ones((3, 2, 3))], "physical axis"),
        (matrix_scaling, [-SQUARE], "negative"),
        (matrix_scaling, [sparse.csr_array(-SQUARE)], "negative"),
        (matrix_scaling, [1j * SQUARE], "complex"),
        (matrix_scaling, [W], r"shape \(m, n\)"),
        (matrix_scaling, [SQUARE, [1, 1], [1, 2]], "same total"),
        (matrix_scaling, [SQUARE, [0, 0]], "all zero"),
        (frame_scaling, [[1, 2]], "one vector a row"),
        (frame_scaling, [SQUARE, [1, 2, 3]], r"shape \(2,\)"),
        (brascamp_lieb_constant, [[], []], "at least one"),
        (brascamp_lieb_constant, [[[1, 0], [1, 0, 0]], [1, 1]], r"maps\[1\].*2 columns"),
        (brascamp_lieb_constant, [[[1j]], [1]], "must be real"),
        (brascamp_lieb_constant, [YOUNG, [2, 1, -1]], "non-negative"),
    ],
)
def test_refusals(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)


def test_random_problems():
    for outcome in map(trial, [*range(250), 10515]):
        assert outcome["fault"] is None
        assert outcome["status"] == "optimal" or not outcome["well_posed"]
        assert (
            outcome["status"] in ("infeasible", "unbounded") or outcome["truth"] != "not scalable"
        )
