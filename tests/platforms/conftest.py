"""The runs against real platforms use the system tests' fixtures. prepare.sh installs what they need."""
from system.conftest import broker, lab, mqtt, pytest_runtest_makereport  # noqa: F401
