import pytest

from tests.solver.learning.rig import Rig


@pytest.fixture(scope="session")
def surveyed():
    return Rig().survey()


@pytest.fixture
def rig(surveyed):
    return surveyed.copy()
