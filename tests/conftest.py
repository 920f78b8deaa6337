import gc

import pytest
from hypothesis import HealthCheck, settings

from tests.support.broker import Mosquitto, Subscriber

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_collection():
    gc.disable()


def pytest_collection_finish():
    """Or each full collection would search every library and test that has been loaded."""
    gc.freeze()
    gc.enable()


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as mosquitto:
        yield mosquitto


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port) as client:
        yield client
