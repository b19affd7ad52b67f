"""A damaged record or page, a read-only disk and a full one: each costs as little as it can, and says so."""
import contextlib
import os
import re
import resource
import sqlite3
import subprocess
from datetime import datetime

import pytest

from aids.commanding import REMOTE, audit
from aids.history import (DECEMBER, assert_whole_december, december, figures, files, findings, held, lines, published,
                          spec, statement, wait_acknowledged, wait_event, wait_held, wait_published)
from harness import free_port, wait_until
from harness.gateway import PROGRAM, run, with_files_up_to

RECORD = "stream = (SELECT id FROM streams WHERE device = ? AND archive = ?) AND utc = ?"


def start(lab, mqtt, meter_spec, prepare=None, **keys):
    sim = lab.sim("--freeze", meter_spec)
    if prepare:
        prepare(sim.meter)
    gateway = lab.gateway(sim.bus(sim.meter.device(interval=1, baud=57600, **keys)), web={"port": free_port()},
                          gateway={"diagnostics_interval": 0.2}, access={"anonymous": "operate"})
    wait_published(mqtt, sim.meter)
    wait_acknowledged(mqtt)
    return sim.meter, gateway


def open_store(gateway):
    return contextlib.closing(sqlite3.connect(gateway.state_dir / "store.db", isolation_level=None, timeout=60))


def key_of(meter, archive, record):
    return meter.id, archive, int(datetime.fromisoformat(record["time"]).timestamp())


def flip_a_bit(gateway, meter, archive, record):
    """A second call mends the record."""
    with open_store(gateway) as store:
        [(row, body)] = store.execute(f"SELECT id, body FROM records WHERE {RECORD}", key_of(meter, archive, record))
        body = bytearray(body)
        body[len(body) // 2] ^= 1
        store.execute("UPDATE records SET body = ? WHERE id = ?", (body, row))


def destroy_page(gateway, number):
    with (gateway.state_dir / "store.db").open("r+b") as file:
        size = int.from_bytes(file.read(18)[16:], "big")
        file.seek((number - 1) * size)
        file.write(b"\x5a" * size)


def page_of(gateway, meter, archive, record):
    with open_store(gateway) as store:
        store.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        [(body,)] = store.execute(f"SELECT body FROM records WHERE {RECORD}", key_of(meter, archive, record))
        [(size,)] = store.execute("PRAGMA page_size")
    return (gateway.state_dir / "store.db").read_bytes().rindex(body) // size + 1


def root_pages(gateway):
    with open_store(gateway) as store:
        store.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return dict(store.execute("SELECT name, rootpage FROM sqlite_schema WHERE rootpage > 0"))


def tenth_of_december(meter):
    return next(record for record in meter.records("daily") if record["start"].startswith("2025-12-10"))


def set_aside(gateway):
    return list(gateway.state_dir.glob("store.db.damaged-*[0-9]"))


@pytest.mark.parametrize("model", ["tsrv043", "im2300", "tv7"])
def test_a_damaged_record_is_named_and_fetched_again(lab, mqtt, model):
    # Each look at an IM2300's archives takes seconds, so frequent ones would leave the line no time to fetch.
    meter, gateway = start(lab, mqtt, spec(model), archive_interval=8 if model == "im2300" else 0.3)
    sound = december(lab, gateway, model)
    records = published(mqtt, model, "daily")
    day = tenth_of_december(meter)
    flip_a_bit(gateway, meter, "daily", day)
    document = december(lab, gateway, model)
    [finding] = findings(document, "record_damaged")
    assert "daily" in finding["message"] and day["time"][:10] in finding["message"] and not document["complete"]
    assert document["rows"][:9] + document["rows"][11:] == sound["rows"][:9] + sound["rows"][11:]
    assert wait_event(mqtt, model, "record_damaged")["archive"] == "daily"
    gateway.wait_log(f"{model}.*damaged")

    assert wait_held(gateway, model, "daily", len(records)) == records
    assert december(lab, gateway, model) == sound
    wait_acknowledged(mqtt)
    assert published(mqtt, model, "daily") == records and not set_aside(gateway)


def test_resend_passes_over_a_damaged_record_and_sets_nothing_aside(lab, mqtt):
    meter, gateway = start(lab, mqtt, spec("tsrv043"))
    assert mqtt.command("tsrv043", "set", point=REMOTE, value=7.5)["status"] == "ok"
    trail = audit(lab, gateway)
    records = published(mqtt, "tsrv043", "daily")
    day = tenth_of_december(meter)
    meter.mute()  # or the record might be back before its turn
    flip_a_bit(gateway, meter, "daily", day)
    since = mqtt.mark()
    result = mqtt.command("tsrv043", "resend", {"archive": "daily", "from": "2025-11-01", "to": "2026-01-31"})
    assert result["status"] == "ok"
    wait_until(lambda: set_aside(gateway) or records[-1] in published(mqtt, "tsrv043", "daily", since), "the records")
    assert not set_aside(gateway) and audit(lab, gateway)[:len(trail)] == trail
    assert published(mqtt, "tsrv043", "daily", since) == [r for r in records if r["time"] != day["time"]]
    meter.unmute()
    wait_event(mqtt, "tsrv043", "record_damaged")
    assert wait_held(gateway, "tsrv043", "daily", len(records)) == records


def test_a_damaged_record_that_was_never_sent_goes_out_once_it_is_fetched(lab, mqtt):
    sim = lab.sim("--freeze", spec("tvk", days=0, hours=5, months=0))
    proxy = lab.proxy(free_port())
    gateway = lab.gateway(sim.bus(), mqtt={"url": proxy.url}, web={"port": free_port()})
    records = wait_held(gateway, "tvk", "hourly", 5)
    gateway.stop()
    flip_a_bit(gateway, sim.meter, "hourly", records[1])
    sim.meter.mute()
    proxy.target_port = lab.broker.port
    gateway.start()
    assert [m.json for m in mqtt.wait_count("tvk/archive/hourly", 4)] == records[:1] + records[2:]
    sim.meter.unmute()
    last = mqtt.wait_count("tvk/archive/hourly", 5)[4].json
    assert {key: last[key] for key in records[1]} == records[1] and not set_aside(gateway)


def test_a_destroyed_page_costs_only_its_records_and_they_are_fetched_again(lab, mqtt):
    meter, gateway = start(lab, mqtt, spec("tsrv043", hours=60))
    assert mqtt.command("tsrv043", "set", point=REMOTE, value=7.5)["status"] == "ok"
    issued, trail = december(lab, gateway, "tsrv043", "--issue"), audit(lab, gateway)
    days, hours = (published(mqtt, "tsrv043", archive) for archive in ("daily", "hourly"))
    gateway.stop()
    destroy_page(gateway, page_of(gateway, meter, "daily", tenth_of_december(meter)))
    meter.mute()  # so that what the new store holds can only have been copied
    since = mqtt.mark()
    gateway.start()
    gateway.wait_log("is damaged.*set aside")
    mqtt.wait_for("status", lambda m: m.text == "online", since)
    assert len(set_aside(gateway)) == 1
    assert audit(lab, gateway) == trail and december(lab, gateway, "tsrv043", "--revision", 1) == issued
    copied = held(gateway, "tsrv043", "daily") + held(gateway, "tsrv043", "hourly")
    assert all(record in days + hours for record in copied) and 0 < len(days + hours) - len(copied) <= 20

    meter.unmute()
    for archive, records in ("daily", days), ("hourly", hours):
        again = wait_held(gateway, "tsrv043", archive, len(records))
        assert [(r["id"], r["values"]) for r in again] == [(r["id"], r["values"]) for r in records]
    assert december(lab, gateway, "tsrv043") == issued


def bill_on_the_25th(meter):
    """Only the monthly records tell it, as when the setting has been changed since."""
    meter.call("billing", day=25)
    meter.fill("monthly", 3)


@pytest.mark.parametrize("model", ["tsrv043", "tsrv034"])
def test_a_damaged_monthly_record_never_gives_a_complete_statement_of_another_period(lab, mqtt, model):
    meter, gateway = start(lab, mqtt, spec(model, days=55), bill_on_the_25th)
    gateway.stop()
    sound = december(lab, gateway, model)
    assert (sound["start"][:10], sound["end"][:10], sound["complete"]) == ("2025-11-25", "2025-12-25", True)
    months = meter.records("monthly", present=True)
    for damaged in [*([month] for month in months), months]:
        for month in damaged:
            flip_a_bit(gateway, meter, "monthly", month)
        result = statement(lab, gateway, model, *DECEMBER, "--json", status=None)
        if result.returncode == 0:  # the month did not need that record
            assert figures(result.json) == figures(sound), (result.json["start"], result.json["end"])
        else:
            assert result.returncode == 1 and re.search('"monthly" from 2025-.* is damaged', result.stderr)
        for month in damaged:
            flip_a_bit(gateway, meter, "monthly", month)


def test_no_table_that_cannot_be_read_is_taken_for_an_empty_one(lab, mqtt):
    """Each would change the statement: the meters' serials, their billing days, the issued revisions."""
    meter, gateway = start(lab, mqtt, spec("tsrv043", days=55), bill_on_the_25th)
    issued = december(lab, gateway, "tsrv043", "--issue")
    gateway.stop()
    roots = root_pages(gateway)
    path = gateway.state_dir / "store.db"
    sound = path.read_bytes()
    for name, root in roots.items():
        path.write_bytes(sound)
        destroy_page(gateway, root)
        result = statement(lab, gateway, "tsrv043", *DECEMBER, "--json", status=None)
        if result.returncode == 0:
            assert result.json == issued or findings(result.json, "record_damaged"), name
        else:
            assert result.returncode == 1 and "store" in result.stderr and "no data" not in result.stderr, name


@pytest.mark.parametrize("table", ["seen", "serials", "meters", "stays", "shared"])
def test_a_gateway_that_lost_what_it_knew_of_a_meter_keeps_each_record_once(lab, mqtt, table):
    meter, gateway = start(lab, mqtt, spec("tvk"))
    sound, days = december(lab, gateway, "tvk"), published(mqtt, "tvk", "daily")
    gateway.stop()
    destroy_page(gateway, root_pages(gateway)[table])
    meter.append("daily")
    gateway.start()
    wait_published(mqtt, meter)
    for archive in ("daily", "daily_totals", "monthly"):
        assert mqtt.command("tvk", "reread", archive=archive)["status"] == "ok"
    assert [record["id"] for record in held(gateway, "tvk", "daily")[:-1]] == [record["id"] for record in days]
    assert december(lab, gateway, "tvk") == sound
    assert not mqtt.messages("tvk/event", lambda m: m.json["type"] == "meter_replaced")


@pytest.mark.parametrize("tables", [["meters", "stays", "serials"], ["streams", "sqlite_autoindex_streams_1"]])
def test_no_device_gets_the_records_of_another_whose_name_is_lost(lab, mqtt, tables):
    sim = lab.sim("--freeze", *lines(spec("tsrv043"), spec("tsrv034")))
    buses = [meter.line.bus(meter.device(interval=1)) for meter in sim.meters]
    gateway = lab.gateway(buses[0])
    wait_published(mqtt, sim.meters[0])
    sound = figures(december(lab, gateway, "tsrv043"))
    gateway.stop()
    roots = root_pages(gateway)
    for table in tables:
        destroy_page(gateway, roots[table])
    for bus, meter in zip(buses[::-1], sim.meters[::-1]):
        gateway.config["buses"], since = [bus], mqtt.mark()
        gateway.write_config()
        gateway.start()
        meter.append("daily")
        newest = meter.records("daily")[-1]["time"]
        mqtt.wait_for(f"{meter.id}/archive/daily", lambda m: m.json["time"] == newest, since)
        assert_whole_december(december(lab, gateway, meter.id), meter)
        gateway.stop()
    assert figures(december(lab, gateway, "tsrv043")) == sound


def test_a_damaged_record_without_its_fingerprint_is_replaced_when_it_comes_again(lab, mqtt):
    meter, gateway = start(lab, mqtt, spec("tvk"))
    gateway.stop()
    flip_a_bit(gateway, meter, "daily", tenth_of_december(meter))
    with open_store(gateway) as store:
        store.execute(f"DELETE FROM seen WHERE record = (SELECT id FROM records WHERE {RECORD})",
                      key_of(meter, "daily", tenth_of_december(meter)))
    assert findings(december(lab, gateway, "tvk"), "record_damaged")
    gateway.start()
    mqtt.wait_for("tvk/archive/daily", lambda m: m.json.get("late"))
    assert_whole_december(december(lab, gateway, "tvk"), meter)


def test_a_month_whose_issued_statement_is_destroyed_can_be_issued_again(lab, mqtt):
    _, gateway = start(lab, mqtt, spec("tvk"))
    december(lab, gateway, "tvk", "--issue")
    with open_store(gateway) as store:
        store.execute("UPDATE issued SET statement = zeroblob(length(statement))")
    assert "damaged" in findings(december(lab, gateway, "tvk"), "differs_from_issued")[0]["message"]
    assert "restore a backup" in statement(lab, gateway, "tvk", *DECEMBER, "--revision", 1, status=1).stderr
    assert december(lab, gateway, "tvk", "--issue")["revision"] == 2


def test_a_backup_names_a_damaged_record(lab, mqtt, tmp_path):
    meter, gateway = start(lab, mqtt, spec("tvk"))
    gateway.stop()
    assert "warning" not in lab.cli("backup", "-c", gateway.config_path, "-o", tmp_path / "b").stderr
    flip_a_bit(gateway, meter, "daily", tenth_of_december(meter))
    message = lab.cli("backup", "-c", gateway.config_path, "-o", tmp_path / "b").stderr
    assert re.search(r"damaged records: 1, first the record of 2025-12-\S+ in archive daily of tvk", message)


@pytest.fixture
def unprivileged():
    """The words that make a command obey file modes, which root does only without its capabilities."""
    words = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    if subprocess.run([*words, "true"], capture_output=True).returncode != 0:
        pytest.skip("root cannot give up its capabilities here")
    return words


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_reading_needs_no_write(lab, mqtt, tmp_path, unprivileged, ending):
    """After a kill, the newest records are in the journal alone."""
    meter, gateway = start(lab, mqtt, spec("tsrv043"))
    assert mqtt.command("tsrv043", "set", point=REMOTE, value=7.5)["status"] == "ok"
    getattr(gateway, ending)()
    for path in gateway.state_dir.iterdir():
        path.chmod(0o400)
    gateway.state_dir.chmod(0o500)
    lab.callback(gateway.state_dir.chmod, 0o700)
    run([*unprivileged, "touch", gateway.state_dir / "probe"], status=1)

    def command(name, *words, **options):
        return run([*unprivileged, PROGRAM, name, "-c", gateway.config_path, *words], **options)

    assert_whole_december(command("statement", "tsrv043", *DECEMBER, "--json").json, meter)
    assert [row["value"] for row in command("audit", "--json").json_lines] == [7.5]
    assert not command("statement", "tsrv043", *DECEMBER, "--issue", "--json", status=1).stdout
    command("backup", "-o", tmp_path / "rescued")
    moved = lab.gateway(*gateway.config["buses"], start=False)
    lab.cli("restore", "-c", moved.config_path, tmp_path / "rescued")
    assert_whole_december(december(lab, moved, "tsrv043"), meter)


def on_a_full_disk(gateway, name, *words, **options):
    """No file may grow past 1 KiB. A real disk sends no signal when it is full."""
    limited = ["env", "--ignore-signal=XFSZ", *with_files_up_to(1024)]
    return run([*limited, PROGRAM, name, "-c", gateway.config_path, *words], **options)


@pytest.mark.parametrize("running", [False, True], ids=["alone", "through the gateway"])
@pytest.mark.parametrize("words", [("set", "tsrv043", REMOTE, 7.5), ("sync-time", "tsrv043")], ids=lambda w: w[0])
def test_a_console_write_that_cannot_be_audited_needs_confirm(lab, mqtt, running, words):
    sim = lab.sim("tsrv043,fill=0,hourly=20,drift=-100", start="now")
    gateway = lab.gateway(sim.bus(), gateway={"trust_clock": True})
    mqtt.wait_count("tsrv043/archive/hourly", 20)
    mqtt.wait_for("tsrv043/settings")
    if running:
        resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (16384, resource.RLIM_INFINITY))  # room for the log
    else:
        gateway.stop()
    refused = on_a_full_disk(gateway, *words, status=None)
    assert sim.meter.writes() == []
    assert refused.returncode == 1 and "--confirm" in refused.stderr
    on_a_full_disk(gateway, *words, "--confirm")
    assert sim.meter.writes()


@pytest.mark.parametrize("command", ["statement", "archive", "backup"])
def test_a_full_disk_leaves_an_earlier_file_whole(lab, mqtt, tmp_path, command):
    _, gateway = start(lab, mqtt, spec("tsrv043"))
    words, names = {"statement": (("tsrv043", *DECEMBER), ["s.html", "s.xlsx", "s.csv", "s.json", "s.txt"]),
                    "archive": (("tsrv043", "daily"), ["daily.csv"]), "backup": ((), ["site.backup"])}[command]
    folder = tmp_path / "out"
    folder.mkdir()
    for name in names:
        lab.cli(command, "-c", gateway.config_path, *words, "-o", folder / name)
        before = files(folder)
        assert on_a_full_disk(gateway, command, *words, "-o", folder / name, status=1).stderr
        assert files(folder) == before
