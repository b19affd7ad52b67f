"""Fixtures for the system tests. harness/__init__.py shows how a test is written."""
import pytest

from harness import Lab


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    lab = getattr(item, "lab", None)
    if report.failed and lab:
        report.sections.extend(lab.logs())


@pytest.fixture
def lab(request, tmp_path):
    """Starts processes, and stops them after the test. A crash or sanitizer report fails it."""
    with Lab(tmp_path) as request.node.lab:
        yield request.node.lab


@pytest.fixture
def broker(lab):
    """The private Mosquitto that gateways and collectors use unless told otherwise."""
    return lab.broker


@pytest.fixture
def mqtt(lab):
    """A collector that has subscribed to everything on that broker."""
    return lab.collector()


@pytest.fixture
def cli(lab):
    """Runs heat2mqtt to its end: cli("read", *sim.target(), "--json").json"""
    return lab.cli
