"""Real Kafka and InfluxDB: those of `make services` if they run, or else a private pair."""

import contextlib

import pytest

from deploy.services.services import DATA, InfluxDB, Kafka, ServiceError
from tests.integration.rig import Rig
from tests.integration.story import Story
from tests.support import lacking


@pytest.fixture(scope="session")
def start_service(tmp_path_factory):
    """Start a private server, given its class and settings."""
    with contextlib.ExitStack() as stack:

        def start(kind, **options):
            service = kind(tmp_path_factory.mktemp(kind.__name__), **options)
            stack.callback(service.stop)
            try:
                service.start()
            except ServiceError as error:
                lacking(str(error))
            return service

        yield start


@pytest.fixture(scope="session")
def kafka(start_service):
    running = Kafka(DATA / "kafka", 9092)
    return running if running.pid() else start_service(Kafka)


@pytest.fixture(scope="session")
def influxdb(start_service):
    running = InfluxDB(DATA / "influxdb", 8086)
    return running if running.pid() else start_service(InfluxDB)


@pytest.fixture(scope="session")
def make_rig(kafka, influxdb, tmp_path_factory):
    """Make a Rig that lasts for the session, for fixtures that several tests share."""
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(
            contextlib.closing(Rig(kafka, influxdb, tmp_path_factory.mktemp("rig")))
        )


@pytest.fixture
def rig(kafka, influxdb, tmp_path):
    with contextlib.closing(Rig(kafka, influxdb, tmp_path)) as rig:
        yield rig


@pytest.fixture(scope="session")
def story(tmp_path_factory):
    return Story(tmp_path_factory.mktemp("story"), days=24)
