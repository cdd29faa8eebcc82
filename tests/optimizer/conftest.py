import pytest

from tests.optimizer.support import seeded


@pytest.fixture(autouse=True)
def seeded_starts():
    with seeded(0):
        yield
