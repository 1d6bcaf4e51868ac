import pytest

from tests.firmware.station import ground_station


@pytest.fixture
def pilot():
    with ground_station() as station:
        yield station
