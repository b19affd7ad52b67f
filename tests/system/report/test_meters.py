"""Statements of a device whose meter was replaced, mixed up with another, or taken out of the configuration."""
import urllib.error
from datetime import date, timedelta

import pytest

from aids.commanding import mid_hour_clock
from aids.history import (DECEMBER, HOT_WATER, assert_whole_december, counted, december, figures, findings, held,
                          hourly, lines, page, reconfigure, spec, statement, wait_published)
from aids.statements import HEATING, csv_rows, xlsx_rows
from harness import START, free_port, wait_until
from harness.payloads import validator

TOPIC = "house/statement/heating"
MONTHS_END = "2026-01-30T12:00:30"  # two daily records close January


class House:
    """The device "house" behind one converter, to which the simulator's meters are connected in turn."""

    def __init__(self, lab, mqtt, *specs, start=START, gateway=None, env=None, **keys):
        self.lab, self.mqtt = lab, mqtt
        words = [word for n, meter in enumerate(specs) for word in ("--tcp", 0, f"{meter},serial={1027 + 100 * n}")]
        self.meters = lab.sim("--freeze", *words, start=start).meters
        for meter in self.meters:
            meter.id = "house"
        self.converter = lab.proxy(self.meters[0].line.tcp_port)
        self.gateway = lab.gateway(self._bus(self.meters[0], keys), gateway=gateway or {}, web={"port": free_port()},
                                   env=env)
        self._wait_read(self.meters[0], 0)

    def _bus(self, meter, keys):
        system = {**HEATING, "energy": 4 if meter.model == "tsrv034" else 1}
        device = meter.device(**{"interval": 1, "settings_interval": 1, "systems": [system], **keys})
        return {"port": self.converter.url, "devices": [device], "adds_ninth_bit": meter.model == "im2300" or None}

    def _wait_read(self, meter, since):
        was_read = hasattr(meter, "number")
        known = [getattr(other, "number", None) for other in self.meters if other is not meter] + [""]
        meter.number = self.mqtt.wait_for("house/meta", lambda m: m.json["serial"] not in known, since).json["serial"]
        wait_published(self.mqtt, meter, 0 if was_read else since)

    def install(self, meter, **keys):
        """Reloads only if the configuration has to change, which for the same model it need not."""
        since = self.mqtt.mark()
        self.converter.target_port = meter.line.tcp_port
        self.converter.cut()
        if self.gateway.config["buses"] != [self._bus(meter, keys)]:
            self.gateway.config["buses"] = [self._bus(meter, keys)]
            self.gateway.reload()
        self._wait_read(meter, since)

    def run(self, meter, days):
        since = self.mqtt.mark()
        meter.append("daily", days)
        newest = {archive: meter.records(archive)[-1]["time"] for archive in ("daily", hourly(meter.model))}
        wait_published(self.mqtt, meter)
        for archive, time in newest.items():
            self.mqtt.wait_for(f"house/archive/{archive}", lambda m: m.json["time"] == time, since)

    def december(self):
        return december(self.lab, self.gateway, "house")

    def days(self, first, last):
        return statement(self.lab, self.gateway, "house", "--from", first, "--to", last, "--json").json

    def wait_closed(self, month):
        """The month as it is published once all its records have come."""
        final = figures(statement(self.lab, self.gateway, "house", "--month", month, "--json").json)
        return self.mqtt.wait_for(TOPIC, lambda m: m.payload and figures(m.json) == final).json

    def decembers_published(self, since):
        return self.mqtt.messages(TOPIC, lambda m: m.payload and m.json["start"] < "2025-12-15", since)


def last_month(clock):
    return f"{date.fromisoformat(clock[:10]).replace(day=1) - timedelta(1):%Y-%m}"


def assert_rows_are_from(meter, rows):
    """Each meter has its own weather."""
    temperatures = {record["start"]: record["values"]["temperature_1"] for record in meter.records("daily")}
    assert rows and [row["supply_temperature"] for row in rows] == pytest.approx(
        [temperatures[row["start"]] for row in rows], abs=0.006)


@pytest.mark.parametrize("old, new", [("tsrv043", "tsrv034"), ("tvk", "im2300"), ("im2300", "tv7")])
def test_a_meter_of_another_model_leaves_an_earlier_month_alone(lab, mqtt, old, new):
    house = House(lab, mqtt, spec(old, days=61), spec(new, days=0, months=0), start=MONTHS_END)
    billed = house.wait_closed("2025-12")
    assert_whole_december(billed, house.meters[0])
    since = mqtt.mark()
    house.install(house.meters[1])
    house.run(house.meters[1], 2)
    assert_whole_december(house.december(), house.meters[0])
    assert house.december() == billed and (billed["model"], billed["serial"]) == (old, house.meters[0].number)

    # In January, each day is read in the way of the meter that recorded it.
    january = house.wait_closed("2026-01")
    energies = [row["energy"] for row in january["rows"]]
    old_days, new_days = (counted(meter, "energy", "2026-01") for meter in house.meters)
    assert energies[:29] + energies[30:] == pytest.approx(old_days[:29] + new_days[-1:], rel=1e-3)
    assert [meter["model"] for meter in january["meters"]] == [old, new] and not january["complete"]
    assert not house.decembers_published(since)


@pytest.mark.parametrize("model", ["tsrv043", "tvk", "im2300"])
def test_a_spare_with_its_own_history_and_billing_day_moves_no_month(lab, mqtt, model):
    option = {} if model == "tsrv043" else {"billing_day": 25}
    house = House(lab, mqtt, spec(model, days=61), spec(model, days=69, months=3, **option), start=MONTHS_END)
    spare = house.meters[1]
    if model == "tsrv043":
        spare.poke("holding", 151, [25])
        spare.call("billing", day=25)
        spare.fill("monthly", 3)
    billed = house.wait_closed("2025-12")
    since = mqtt.mark()
    house.install(spare)
    assert_whole_december(house.december(), house.meters[0])
    assert figures(house.december()) == figures(billed)
    assert ["installed" in finding["message"] for finding in findings(house.december(), "meter_replaced")] == [True]

    house.run(spare, 2)
    january = mqtt.wait_for(TOPIC, lambda m: m.json["start"] > "2025-12-15").json
    assert (january["start"], january["end"]) == (billed["end"], "2026-02-01T00:00:00+03:00")
    assert not house.decembers_published(since)

    reconfigure(house.gateway, installed="2026-01-30 12:00")
    wait_until(lambda: house.december() == billed, "December to lose the finding")


def test_a_spare_that_comes_while_the_settings_are_read_gives_the_old_meter_no_billing_day(lab, mqtt):
    house = House(lab, mqtt, spec("tvk", days=61), start=MONTHS_END, interval=60, archive_interval=60)
    meter = house.meters[0]
    mqtt.wait_for("house/settings")
    asking_for_the_serial = meter.request_log()[1]["hex"]
    meter.line.fault("delay", ms=150)
    meter.call("clear_requests")
    wait_until(lambda: [request["hex"] for request in meter.request_log()[-1:]] == [asking_for_the_serial])
    meter.poke("holding", 0xB5, [25])
    meter.replace(serial=2027, fill=0)
    meter.line.fault("delay", count=0)
    mqtt.wait_for("house/meta", lambda m: m.json["serial"] == "2027")
    january = statement(lab, house.gateway, "house", "--month", "2026-01", "--json").json
    assert january["end"] == "2026-02-01T00:00:00+03:00"


@pytest.mark.parametrize("model", ["tsrv043", "tvk"])
def test_installed_gives_each_of_two_swapped_addresses_its_own_past(lab, mqtt, model):
    sim = lab.sim("--freeze", spec(model).replace(",", ":1-2,", 1))
    ours, theirs = sim.meters
    gateway = lab.gateway(sim.bus(ours.device(address=2, systems=[HEATING]), theirs.device(address=1)))
    for meter in sim.meters:
        wait_published(mqtt, meter)
    topic = f"{ours.id}/statement/heating"
    assert_rows_are_from(theirs, mqtt.wait_for(topic, lambda m: m.json["complete"]).json["rows"])

    since = mqtt.mark()
    devices = gateway.config["buses"][0]["devices"]
    devices[0]["address"], devices[1]["address"] = 1, 2
    gateway.reload()
    for meter, neighbour in (ours, theirs), (theirs, ours):
        wait_published(mqtt, meter, since)
        document = december(lab, gateway, meter.id)
        assert_rows_are_from(neighbour, document["rows"])
        assert ["installed" in finding["message"] for finding in findings(document, "meter_replaced")] == [True]

    for device in devices:
        device["installed"] = "2025-11-01"
    gateway.reload()
    mended = mqtt.wait_for(topic, lambda m: int(m.json["serial"]) == ours.serial).json
    assert mended["replaces"]["revision"] == mended["revision"] - 1
    for meter in sim.meters:
        document = december(lab, gateway, meter.id)
        assert_whole_december(document, meter)
        assert_rows_are_from(meter, document["rows"])
        assert int(document["serial"]) == meter.serial and not findings(document, "meter_replaced")


def test_installed_divides_the_time_that_two_meters_both_recorded(lab, mqtt):
    house = House(lab, mqtt, spec("tsrv043", days=12), spec("tsrv043", days=12))
    old, new = house.meters
    house.install(new, installed="2026-01-10")
    rows = house.days("2026-01-05", "2026-01-14")["rows"]
    assert_rows_are_from(old, rows[:5])
    assert_rows_are_from(new, rows[5:])


@pytest.mark.parametrize("installed", ["2026-01-15 12:00", None, "2025-11-01"], ids=["changed", "removed", "left"])
def test_installed_stays_with_its_meter_when_a_third_one_comes(lab, mqtt, installed):
    house = House(lab, mqtt, spec("tsrv043"), spec("tsrv043"), spec("tsrv043", days=0, months=0))
    house.install(house.meters[1], installed="2025-11-01")
    billed = house.wait_closed("2025-12")
    assert_rows_are_from(house.meters[1], billed["rows"])
    house.install(house.meters[2], installed=installed)
    house.run(house.meters[2], 1)
    assert figures(house.december()) == figures(billed)


@pytest.mark.parametrize("host_is_right", [True, False])
def test_a_meter_that_fails_within_days_keeps_its_installed(lab, mqtt, host_is_right):
    host, clock = mid_hour_clock(lab)
    clock = clock if host_is_right else START
    house = House(lab, mqtt, spec("tsrv043", days=0, months=0), spec("tsrv043", days=70), spec("tsrv043", days=0),
                  start=clock, env=host.env)
    house.install(house.meters[1], installed=clock[:10])
    house.run(house.meters[1], 4)
    house.meters[2].append("daily", 4)
    house.install(house.meters[2], installed=house.meters[1].clock()["time"][:10])
    assert "no data" in statement(lab, house.gateway, "house", "--month", last_month(clock), status=1).stderr


def test_a_meter_that_is_put_back_with_other_systems_leaves_its_first_stay_alone(lab, mqtt):
    house = House(lab, mqtt, spec("tsrv043"), spec("tsrv043", days=0, months=0))
    first, spare = house.meters
    billed = house.wait_closed("2025-12")
    house.install(spare)
    house.run(spare, 3)
    first.append("daily", 4)
    house.install(first, installed="2026-01-18", systems=[HOT_WATER])
    assert figures(house.december()) == figures(billed)


def test_keys_for_a_meter_that_has_yet_to_answer_leave_the_old_ones_months_alone(lab, mqtt):
    house = House(lab, mqtt, spec("tsrv043"))
    billed = house.wait_closed("2025-12")
    house.meters[0].mute()
    reconfigure(house.gateway, systems=[HOT_WATER])
    assert "has not answered since" in statement(lab, house.gateway, "house", *DECEMBER).stderr
    reconfigure(house.gateway, installed="2026-01-15")
    assert house.december() == billed


def test_a_published_month_is_cleared_when_installed_leaves_all_of_it_out(lab, mqtt):
    house = House(lab, mqtt, spec("tsrv043"))
    billed = house.wait_closed("2025-12")
    reconfigure(house.gateway, installed="2026-01-10")
    mqtt.wait_for(TOPIC, lambda m: not m.payload)
    assert f"--revision {billed['revision']}" in statement(lab, house.gateway, "house", *DECEMBER, status=1).stderr


@pytest.mark.parametrize("installed", ["2026-13-01", "2026-01-15 25:00", "yesterday", 20260115])
def test_installed_must_be_a_date_or_a_time(lab, installed):
    device = {"id": "house", "model": "tsrv043", "address": 1, "installed": installed}
    gateway = lab.gateway({"port": str(lab.folder / "tty"), "devices": [device]}, start=False)
    message = lab.cli("check", "-c", gateway.config_path, status=2).stderr
    assert "installed" in message and "unknown key" not in message


def replaced_at_noon(lab, mqtt, old, new, **options):
    house = House(lab, mqtt, spec(old, days=4, hours=40), spec(new, days=0, months=0), **options)
    house.install(house.meters[1])
    house.run(house.meters[1], 2)
    return house


def assert_known_hours_count(house):
    document = house.days("2026-01-14", "2026-01-16")
    tonnes, heat = (sum(sum(counted(meter, name, "2026-01-15", "hourly")) for meter in house.meters)
                    for name in ("mass_1", "energy"))
    row = document["rows"][1]
    assert (row["supply_mass"], row["energy"]) == pytest.approx((tonnes, heat), rel=1e-3)
    old, new = house.meters
    whole_days = sum(counted(old, "energy", "2026-01-14") + counted(new, "energy", "2026-01-16"))
    assert document["total"]["energy"] == pytest.approx(heat + whole_days, rel=1e-3)
    assert not document["complete"] and findings(document, "meter_replaced")
    return document


@pytest.mark.parametrize("old, new", [("tv7", "tv7"), ("tsrv034", "tv7"), ("tv7", "tsrv043")])
def test_the_day_of_a_replacement_is_the_known_hours_of_both_meters(lab, mqtt, old, new):
    assert_known_hours_count(replaced_at_noon(lab, mqtt, old, new))


def test_every_format_shows_both_meters_counters(lab, mqtt, tmp_path):
    house = replaced_at_noon(lab, mqtt, "tsrv043", "tsrv043")
    document = assert_known_hours_count(house)
    validator("statement").validate(document)
    old, new = house.meters
    ends = [(old, old.records("daily")[-2], old.records("hourly")[-1]),
            (new, new.records("hourly")[0], new.records("daily")[-1])]
    assert len(document["meters"]) == 2
    for shown, (meter, opening, closing) in zip(document["meters"], ends):
        assert (shown["serial"], shown["model"]) == (meter.number, "tsrv043")
        assert [shown[end]["supply_mass"] for end in ("opening", "closing")] == pytest.approx(
            [opening["values"]["mass_1"], closing["values"]["mass_1"]], abs=1e-3)
    first, second = document["meters"]
    assert (first["start"], first["end"]) == (document["start"], "2026-01-15T12:00:00+03:00")
    assert second["start"][:13] in ("2026-01-15T12", "2026-01-15T13") and second["end"] == document["end"]

    counters = [shown[end]["energy"] for shown in document["meters"] for end in ("opening", "closing")]
    for ending in ("txt", "html", "csv", "xlsx"):
        path = tmp_path / f"days.{ending}"
        statement(lab, house.gateway, "house", "--from", "2026-01-14", "--to", "2026-01-16", "-o", path)
        data = path.read_bytes()
        if ending in ("txt", "html"):
            text = data.decode()
            assert all(f"{counter:.3f}" in text for counter in counters), text
        else:
            cells = [str(cell) for row in (csv_rows if ending == "csv" else xlsx_rows)(data) for cell in row]
            numbers = [float(cell) for cell in cells if cell.replace(".", "", 1).isdigit()]
            assert all(pytest.approx(counter, abs=1e-3) in numbers for counter in counters), cells
            text = " ".join(cells)
        assert old.number in text and new.number in text


def test_the_hours_of_a_replacement_outlast_other_hours(lab, mqtt):
    house = replaced_at_noon(lab, mqtt, "tsrv034", "tsrv034", gateway={"diagnostics_interval": 0.2},
                             env=mid_hour_clock(lab)[0].env)  # years after the records
    house.run(house.meters[1], 3)
    house.gateway.config["gateway"]["keep_hourly_days"] = 1
    house.gateway.reload()
    wait_until(lambda: not any(record["start"].startswith("2026-01-18T00") for record in
                               held(house.gateway, "house", "hourly")), "old hours to be dropped")
    assert_known_hours_count(house)


def test_a_mended_systems_corrects_the_past_of_the_present_meter_alone(lab, mqtt):
    house = House(lab, mqtt, spec("tsrv043"), spec("tsrv043", days=0, months=0), systems=[HOT_WATER])
    old, new = house.meters
    assert house.wait_closed("2025-12")["total"]["supply_mass"] == pytest.approx(
        sum(counted(old, "mass_3", "2025-12")), rel=1e-4)
    reconfigure(house.gateway, systems=[HEATING])
    billed = mqtt.wait_for(TOPIC, lambda m: m.json["scheme"]["supply"] == 1).json
    assert_whole_december(billed, old)

    house.install(house.meters[1])
    house.run(house.meters[1], 2)
    since = mqtt.mark()
    reconfigure(house.gateway, systems=[HOT_WATER])
    mqtt.wait_for("house/settings", since=since)
    rows = house.days("2026-01-14", "2026-01-16")["rows"]
    assert [rows[0]["supply_mass"], rows[2]["supply_mass"]] == pytest.approx(
        counted(old, "mass_1", "2026-01-14") + counted(new, "mass_3", "2026-01-16"), rel=1e-3)
    assert house.december() == billed


def test_a_device_that_left_the_configuration_keeps_its_statements(lab, mqtt):
    sim = lab.sim("--freeze", *lines(spec("tsrv043"), spec("tvk"), spec("im2300")))
    keys = {"interval": 30, "systems": [HEATING], "timezone": "Europe/Moscow"}
    gateway = lab.gateway(*(m.line.bus(m.device(**keys)) for m in sim.meters), web={"port": free_port()},
                          gateway={"diagnostics_interval": 0.2, "timezone": "Asia/Omsk"})
    for meter in sim.meters:
        wait_published(mqtt, meter)
    billed = {meter.id: december(lab, gateway, meter.id) for meter in sim.meters}
    del gateway.config["buses"][1:]
    gateway.reload()
    mqtt.wait_next("diagnostics", lambda m: list(m.json["devices"]) == ["tsrv043"])
    assert "/device/tvk" not in page(gateway, "/")
    with pytest.raises(urllib.error.HTTPError, match="404"):
        page(gateway, "/device/tvk")

    gateway.restart()
    for device in ("tvk", "im2300"):
        document = december(lab, gateway, device)
        assert_whole_december(document, sim[device])
        assert figures(document) == figures(billed[device]) and document["system"] == "heating"
    assert [s["device"] for s in statement(lab, gateway, "--all", *DECEMBER, "--json").json_lines] == ["tsrv043"]
    assert 'no device "nobody"' in statement(lab, gateway, "nobody", *DECEMBER, status=2).stderr
