import contextlib

import pytest

from deploy.services.services import Mosquitto, ServiceError
from tests.listen.rig import Command
from tests.support import lacking


@pytest.fixture
def start(tmp_path):
    """Start a pvwatch command, which is killed after the test."""
    with contextlib.ExitStack() as stack:

        def start(*arguments, **variables):
            command = Command(tmp_path, *arguments, **variables)
            stack.callback(command.process.kill)
            return command

        yield start


@pytest.fixture
def start_mosquitto(tmp_path):
    with contextlib.ExitStack() as stack:

        def start(**settings):
            broker = Mosquitto(tmp_path / "mosquitto", settings=settings)
            stack.callback(broker.stop)
            try:
                broker.start()
            except ServiceError as error:
                lacking(str(error))
            return broker

        yield start
