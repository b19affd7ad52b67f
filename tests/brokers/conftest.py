"""Runs each test against each broker in $HEAT2MQTT_BROKERS, with the system tests' fixtures."""
import os

import pytest

import real_brokers
from system.conftest import lab, pytest_runtest_makereport  # noqa: F401


def pytest_generate_tests(metafunc):
    chosen = os.environ.get("HEAT2MQTT_BROKERS", "").split() or real_brokers.KINDS
    only = metafunc.definition.get_closest_marker("only")
    metafunc.parametrize("name", [name for name in chosen if not only or name in only.args])


@pytest.fixture
def kind(name):
    return real_brokers.KINDS[name]


@pytest.fixture
def mqtt(lab, name, kind):  # noqa: F811
    """Starts the broker, and gives a collector that has subscribed to everything on it."""
    real_brokers.start(lab, name)
    return lab.collector(version=kind.version)
