"""Which month `--month last` gives, for one device and for all."""
import re
import time
from datetime import datetime

from aids.commanding import HostClock
from aids.history import statement
from aids.old_stores import copy_fixture
from aids.statements import HEATING, TSRV, start, wait_stored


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


def test_a_summary_keeps_months_apart_and_names_its_filter(lab, mqtt):
    sim = lab.sim("--freeze", "--tcp", 0, "tv7,fill=0,daily=52,billing_day=25", "--tcp", 0, TSRV)
    early, usual = sim.meters
    gateway = lab.gateway(early.line.bus(early.device(systems=[HEATING | {"name": "flats"}])),
                          usual.line.bus(usual.device(systems=[HEATING])))
    for meter in sim.meters:
        wait_stored(mqtt, meter)
    host = HostClock(lab, datetime.fromisoformat("2026-01-27T12:00+03:00").timestamp() - time.time())

    def summary(*words):
        return statement(lab, gateway, "--all", "--month", "last", "--summary", *words, env=host.env)

    mixed = summary("--json").json
    assert [(total["month"], total["energy"]) for total in mixed["totals"]] == [
        ("2025-12", mixed["rows"][1]["energy"]), ("2026-01", mixed["rows"][0]["energy"])]
    assert re.search("Months.*differ", summary().stdout)
    filtered = summary("--system", "heating", "--json").json
    assert (filtered["system"], filtered["left_out"], len(filtered["rows"])) == ("heating", 1, 1)
    assert re.search("(?s)for December 2025.*without that system: 1", summary("--system", "heating").stdout)


def test_an_old_store_refuses_to_issue_before_a_file_is_written(lab, tmp_path):
    sim = lab.sim("--tcp", 0, "tsrv043,fill=0")
    gateway = lab.gateway(sim.bus(sim.meter.device()), start=False)
    gateway.state_dir.mkdir(exist_ok=True)
    copy_fixture(gateway.state_dir / "store.db")
    book = tmp_path / "all.xlsx"
    book.write_text("last month's")
    for outcome in ("--one-file", "--summary"):
        refusal = statement(lab, gateway, "--all", "--month", "2025-12", "--issue", outcome, "-o", book, status=1)
        assert "start the gateway once" in refusal.stderr and book.read_text() == "last month's"
