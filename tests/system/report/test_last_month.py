"""Which month `--month last` gives, for one device and for all."""
import time
from datetime import datetime

from aids.commanding import HostClock
from aids.history import statement
from aids.statements import start


def test_with_all_the_last_month_goes_by_the_date(lab, mqtt, tmp_path):
    """The records stop on 15 January 2026."""
    _, gateway = start(lab, mqtt, ["tsrv034,fill=0,daily=46,monthly=2"])
    gateway.stop()

    def last(now, *words, **options):
        host = HostClock(lab, datetime.fromisoformat(f"{now}+03:00").timestamp() - time.time())
        return statement(lab, gateway, *words, "--month", "last", env=host.env, **options)

    def month(now, whose):
        document = last(now, whose, "--json").json
        return document["start"][:7], document["complete"]

    assert month("2026-01-31T23:50", "--all") == ("2025-12", True)
    assert month("2026-02-01T00:10", "--all") == ("2026-01", False)
    assert month("2026-02-01T00:10", "tsrv034") == ("2025-12", True)

    last("2026-02-02T12:00", "--all", "-o", tmp_path / "month.csv")
    january = tmp_path / "month.tsrv034.system_1.csv"
    written = january.read_bytes()
    refusal = last("2026-03-02T12:00", "--all", "-o", tmp_path / "month.csv", status=1).stderr
    assert "no data from 2026-02-01 to 2026-02-28" in refusal and f"{january} was not written" in refusal
    assert january.read_bytes() == written
    assert "clock is not set" in last("2000-01-01T12:00", "--all", status=1).stderr
