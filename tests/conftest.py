import pytest
from hypothesis import HealthCheck, settings

from tests.support.broker import Mosquitto, Subscriber

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as mosquitto:
        yield mosquitto


@pytest.fixture
def subscriber(broker):
    with Subscriber(broker.port) as client:
        yield client
