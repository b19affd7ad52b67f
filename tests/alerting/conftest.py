"""The run against Prometheus and Alertmanager uses the system tests' fixtures. prepare.sh starts it."""
from system.conftest import lab, mqtt, pytest_runtest_makereport  # noqa: F401
