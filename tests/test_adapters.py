"""Each adapter against the host library's own geometry."""

import pytest
from numpy.testing import assert_allclose

from ipm_ext._adapters import adapt
from tests.support.spaces import HOSTED, Host, entries, random_points


@pytest.mark.parametrize("name", HOSTED)
def test_adapter_is_an_isometry(name, rng):
    space, host = adapt(HOSTED[name]), Host(HOSTED[name])
    a, b, c = random_points(space, rng, 3)
    u, v = host.log(a, b), host.log(a, c)
    assert space.dist(a, b) == pytest.approx(host.dist(a, b), rel=1e-10)
    assert_allclose(entries(space.log(a, b)), entries(u), atol=1e-9)
    assert_allclose(entries(space.exp(a, 0.5 * v)), entries(host.exp(a, 0.5 * v)), atol=1e-9)
    assert space.inner_product(a, u, v) == pytest.approx(host.inner(a, u, v), rel=1e-9)
