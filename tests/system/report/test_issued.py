"""Issued statements: kept as they were, printed again, and never changed in silence."""
import json
import re
import sqlite3
import urllib.error
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from datetime import datetime

import pytest

from aids.commanding import mid_hour_clock, restart
from aids.history import (DECEMBER, HOT_WATER, assert_whole_december, counted, december, figures, findings, lines,
                          page, reconfigure, spec, statement, wait_published)
from aids.statements import HEATING, csv_rows, row_of, xlsx_rows
from harness import free_port, wait_until
from harness.payloads import validator

TENTH = 35  # the age of the record of 10 December


def start_without_a_day(lab, mqtt, model):
    sim = lab.sim("--freeze", spec(model))
    sim.meter.corrupt("daily", TENTH)
    gateway = lab.gateway(sim.bus(sim.meter.device(interval=30)), web={"port": free_port()})
    wait_published(mqtt, sim.meter)
    mqtt.wait_for(f"{model}/settings")
    return sim.meter, gateway


def fetch_the_day(lab, gateway, meter):
    meter.corrupt("daily", TENTH, reads=0)
    assert lab.cli("reread", "-c", gateway.config_path, meter.id, "daily", "--json").json["late"] == 1


def test_a_late_record_shows_as_a_difference_until_the_next_revision_is_issued(lab, mqtt):
    meter, gateway = start_without_a_day(lab, mqtt, "tvk")
    draft = december(lab, gateway, "tvk")
    days = counted(meter, "energy", "2025-12")
    assert "revision" not in draft and draft["total"]["energy"] == pytest.approx(sum(days) - days[9], rel=1e-4)
    statement(lab, gateway, "tvk", *DECEMBER, "--revision", 1, status=1)

    first = december(lab, gateway, "tvk", "--issue")
    assert first["revision"] == 1 and "replaces" not in first and figures(first) == figures(draft)
    assert december(lab, gateway, "tvk", "--issue") == first
    assert december(lab, gateway, "tvk")["revision"] == 1

    fetch_the_day(lab, gateway, meter)
    changed = december(lab, gateway, "tvk")
    assert_whole_december(changed, meter)
    [difference] = findings(changed, "differs_from_issued")
    assert "revision" not in changed and "revision 1" in difference["message"]
    assert difference["message"] in " ".join(statement(lab, gateway, "tvk", *DECEMBER).stdout.split())

    gateway.stop()
    second = december(lab, gateway, "tvk", "--issue")
    assert (second["revision"], second["replaces"]["revision"]) == (2, 1) and second["replaces"]["message"]
    assert figures(second) == figures(changed) and not findings(second, "differs_from_issued")
    assert [december(lab, gateway, "tvk", "--revision", n) for n in (1, 2)] == [first, second]
    assert december(lab, gateway, "tvk")["revision"] == 2
    missing = statement(lab, gateway, "tvk", *DECEMBER, "--revision", 3, status=1)
    assert "revision" in missing.stderr and not missing.stdout
    for document in (first, changed, second):
        validator("statement").validate(document)


def test_those_who_issue_one_statement_at_once_all_get_the_same_revision(lab, mqtt):
    meter, gateway = start_without_a_day(lab, mqtt, "tvk")
    for revision in (1, 2):
        if revision == 2:
            fetch_the_day(lab, gateway, meter)
        with ThreadPoolExecutor(4) as pool, closing(sqlite3.connect(gateway.state_dir / "store.db")) as writer:
            writer.execute("BEGIN IMMEDIATE")  # so that each has chosen its number before any can take it
            jobs = [pool.submit(december, lab, gateway, "tvk", "--issue") for _ in range(4)]
            wait(jobs, timeout=0.7)
            writer.rollback()
        first, *others = (job.result() for job in jobs)
        assert first["revision"] == revision and others == [first] * 3


def test_a_revision_is_printed_as_it_was_in_every_format(lab, mqtt, tmp_path):
    sim = lab.sim("--freeze", spec("tsrv043"))
    device = sim.meter.device(interval=30, systems=[HEATING], statement={"consumer": "Лесная, 12"})
    gateway = lab.gateway(sim.bus(device), web={"port": free_port()})
    wait_published(mqtt, sim.meter)
    mqtt.wait_for("tsrv043/settings")
    issued = december(lab, gateway, "tsrv043", "--issue")
    assert_whole_december(issued, sim.meter)
    number = issued["revision"]  # the gateway may have issued the month before the meter's settings had come

    def printed(*words):
        texts = {}
        for ending in ("txt", "html", "csv", "xlsx", "json"):
            path = tmp_path / f"december.{ending}"
            statement(lab, gateway, "tsrv043", *DECEMBER, "-o", path, *words)
            texts[ending] = xlsx_rows(path.read_bytes()) if ending == "xlsx" else path.read_bytes()
        return texts

    before = printed()
    total = issued["total"]["energy"]
    assert f"{total:.3f}".encode() in before["txt"] and f"{total:.3f}".encode() in before["html"]
    assert float(row_of(csv_rows(before["csv"]), "Total")[1]) == pytest.approx(total)

    reconfigure(gateway, systems=[HOT_WATER], statement={"consumer": "Полевая, 3", "energy_unit": "GJ"})
    mqtt.wait_for("tsrv043/statement/heating", lambda m: m.json["scheme"]["supply"] == 3)
    assert printed("--revision", number) == before
    route = f"/device/tsrv043/statement.%s?month=2025-12&revision={number}"
    assert json.loads(page(gateway, route % "json")) == issued
    assert f"{total:.3f}" in page(gateway, route % "html") and "Лесная, 12" in page(gateway, route % "txt")
    for revision, status in ("99", "404"), ("first", "400"):
        with pytest.raises(urllib.error.HTTPError, match=status):
            page(gateway, f"/device/tsrv043/statement.json?month=2025-12&revision={revision}")

    gateway.config["buses"] = []
    gateway.reload()
    assert december(lab, gateway, "tsrv043", "--revision", number) == issued


@pytest.mark.parametrize("model", ["tsrv043", "tv7"])
def test_the_gateway_issues_what_it_publishes_and_a_change_as_the_next_revision(lab, mqtt, model):
    meter, gateway = start_without_a_day(lab, mqtt, model)
    topic = f"{model}/statement/heating"
    draft = december(lab, gateway, model)
    reconfigure(gateway, systems=[HEATING])
    first = mqtt.wait_for(topic).json
    assert (first["revision"], first["complete"], first["rows"]) == (1, False, draft["rows"])

    fetch_the_day(lab, gateway, meter)
    second = mqtt.wait_for(topic, lambda m: m.json["complete"]).json
    assert_whole_december(second, meter)
    assert (second["revision"], second["replaces"]["revision"]) == (2, 1)
    assert [december(lab, gateway, model, "--revision", n) for n in (1, 2)] == [first, second]

    since = mqtt.mark()
    restart(gateway, mqtt, model, kill=True)
    assert mqtt.wait_for(topic, since=since).json == second
    statement(lab, gateway, model, *DECEMBER, "--revision", 3, status=1)


def test_a_first_start_on_a_slow_line_issues_a_month_once(lab, mqtt):
    """A TV7's counters are in an archive of their own, which is read before or after its days."""
    sim = lab.sim("--freeze", "--pty", "--reply-delay", 50, spec("tv7", days=110))
    gateway = lab.gateway(sim.bus(sim.meter.device(interval=30, archive_interval=1, systems=[HEATING])))
    wait_published(mqtt, sim.meter)
    final = figures(december(lab, gateway, "tv7"))
    mqtt.wait_for("tv7/statement/heating", lambda m: figures(m.json) == final)
    months = [m.json for m in mqtt.messages("tv7/statement/heating")]
    assert [(month["start"][:7], month["revision"]) for month in months] == [("2025-12", 1)]


def test_each_device_system_and_month_counts_its_own_revisions(lab, mqtt):
    host, clock = mid_hour_clock(lab)
    sim = lab.sim("--freeze", *lines(spec("tsrv043", days=76, months=3), spec("im2300")), start=clock)
    gateway = lab.gateway(*(m.line.bus(m.device(interval=30)) for m in sim.meters), env=host.env)
    for meter in sim.meters:
        wait_published(mqtt, meter)
    wait_until(lambda: mqtt.messages("tsrv043/settings"), "the meter's scheme")
    issued = statement(lab, gateway, "--all", "--month", "last", "--issue", "--json", env=host.env).json_lines
    issued += [statement(lab, gateway, "tsrv043", "--month", "2029-11", "--issue", "--json", env=host.env).json]
    assert [(s["device"], s["system"], s["start"][:7], s["revision"]) for s in issued] == [
        ("tsrv043", "system_1", "2029-12", 1), ("tsrv043", "system_2", "2029-12", 1),
        ("im2300", "system_1", "2029-12", 1), ("tsrv043", "system_1", "2029-11", 1)]
    for document in issued:
        assert abs(datetime.fromisoformat(document["issued"]) - datetime.fromisoformat(f"{clock}+03:00")).days == 0
        words = (document["device"], "--system", document["system"], "--month", document["start"][:7])
        assert statement(lab, gateway, *words, "--revision", 1, "--json").json == document


@pytest.mark.parametrize("words, named", [
    (("--from", "2025-12-01", "--to", "2025-12-31", "--issue"), "--month"),
    ((*DECEMBER, "--issue", "--hourly"), "--hourly"),
    ((*DECEMBER, "--issue", "--revision", 1), "--revision"),
    ((*DECEMBER, "--revision", 0), "--revision"),
    ((*DECEMBER, "--revision", "last-but-one"), "--revision")])
def test_bad_usage_is_refused(lab, words, named):
    device = {"id": "house", "model": "tsrv043", "address": 1}
    gateway = lab.gateway({"port": str(lab.folder / "tty"), "devices": [device]}, start=False)
    message = statement(lab, gateway, "house", *words, status=2).stderr
    assert named in message and not re.search("unknown option|has no option", message)
