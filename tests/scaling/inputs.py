"""Inputs that several test files share."""

import numpy as np
import pytest

import ipm_ext
from tests.scaling import judge

GHZ = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]]])
W = np.array([[[0, 1], [1, 0]], [[1, 0], [0, 0]]])
YOUNG = [[1, 0], [0, 1], [1, -1]]


def normal(rng, *shape, field=float):
    real = rng.normal(size=shape)
    return real + 1j * rng.normal(size=shape) if field is complex else real


def unitary(rng, n, field=float):
    return np.linalg.qr(normal(rng, n, n, field=field))[0]


def rotated(rng, tensor, field=float):
    return judge.apply([unitary(rng, n, field) for n in tensor.shape], tensor)


def failing(status, function, *args, **kwargs):
    """Call a function that must warn and end with a status."""
    with pytest.warns(ipm_ext.ConvergenceWarning, match=f"^{status}: "):
        result = function(*args, **kwargs)
    assert result.status == status
    return result
