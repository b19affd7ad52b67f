"""The IM2300 against its simulator. Raw bytes and their meanings are from the vendor's document."""
import struct

import pytest

from harness import BUILD, ZONE, free_port, port_is_open, wait_until

READ_CURRENT, READ_CODES, READ_PASSPORT, READ_SETPOINTS, READ_EVENTS = 0xC1, 0xC3, 0xC8, 0xC7, 0xCF
QUIET = {"archive_interval": 3600}


def values(cli, sim, *options):
    return cli("read", *sim.target(), "--json", *options).json["values"]


def export(cli, sim, archive, *options, **run):
    return cli("archive", *sim.target(), archive, "--json", "--timezone", ZONE, *options, **run).json_lines


def assert_same_records(records, written):
    assert [r["time"] for r in records] == [w["time"] for w in written]
    for record, expected in zip(records, written):
        assert expected["values"]
        decoded = {name: record["values"][name] for name in expected["values"]}
        assert decoded == pytest.approx(expected["values"])


def start(lab, mqtt, sim, baud=57600, **device):
    lab.gateway(sim.bus(sim.meter.device(**QUIET | device), baud=baud), access={"anonymous": "setup"},
                gateway={"trust_clock": True})
    mqtt.wait_for("im2300/settings")


def test_channels_and_settings_come_from_the_blocks(lab, cli):
    sim = lab.sim("im2300,fill=0")
    sim.meter.poke("passport", 1994, [9, 25, 0])
    sim.meter.poke("setpoints", 2 * 32 + 4, bytes([3, 2, 1]) + struct.pack("<ff", 10, 2.5))
    sim.meter.poke("constants", 0, bytes([1]) + struct.pack("<Hf", 0x1002, 7.5))
    sim.meter.poke("inputs", 2, bytes([0x33, 0x11]) + struct.pack("<f", 2.5))
    sim.meter.poke("descriptions", 66, "Подача <b>".encode("cp1251").ljust(64))
    expected = {"billing_hour": 9, "billing_day": 25, "daylight_saving": False, "archive_period": 3600,
                "pressure_1_alarm_mode": "out_of_range", "pressure_1_setpoint_mode": "hysteresis",
                "pressure_1_max_setpoint": 0.980665, "pressure_1_min_setpoint": 0.24516625,
                "system_1_contract_cold_water_temperature": 7.5, "input_f3_pulse_weight": 2.5,
                "input_f3_sensor": "linear", "temperature_1_description": "Подача <b>", "network_address": 1}
    settings = values(cli, sim, "--settings")
    assert {name: settings.get(name) for name in expected} == pytest.approx(expected)
    state = cli("read", *sim.target(), "--json").json
    assert state["energy_unit"] == "Gcal"
    assert len(state["values"]) == 18 and None not in state["values"].values()


def test_archives_are_followed_and_read_only_as_far_back_as_needed(lab, mqtt):
    sim = lab.sim("im2300,fill=30,energy_unit=gj")
    start(lab, mqtt, sim, archive_interval=1)
    for name in "full", "daily", "monthly":
        records = [m.json for m in mqtt.wait_count(f"im2300/archive/{name}", 30)]
        written = sim.meter.records(name)
        assert_same_records(records, written)
        assert [(r["start"], r["end"]) for r in records] == [(w["start"], w["end"]) for w in written]
    for name, field in ("events", "event"), ("errors", "error"):
        written = sim.meter.records(name)
        records = [m.json for m in mqtt.wait_count(f"im2300/archive/{name}", len(written))]
        assert [r["time"] for r in records] == [w["time"] for w in written]
        assert not any(r["values"][field].startswith("unknown") for r in records)

    before = sim.meter.call("inspect")
    sim.meter.clear_requests()
    sim.meter.append("full", 2)
    records = [m.json for m in mqtt.wait_count("im2300/archive/full", 32)]
    assert_same_records(records, sim.meter.records("full"))
    after = sim.meter.call("inspect")
    assert after["blocks_sent"] - before["blocks_sent"] == after["streams"] - before["streams"]
    assert after["streams_interrupted"] == 0 and READ_PASSPORT not in sim.meter.requests()


@pytest.mark.parametrize("options", ["archived=31,first_block=0,empty=0,full=1600", "archived=3,full=100"])
def test_record_sizes_and_block_numbers(lab, cli, options):
    sim = lab.sim(f"im2300,fill=0,ack_ms=20000,{options}")
    written = sim.meter.records("full")
    records = export(cli, sim, "full")
    assert [r["time"] for r in records] == [w["time"] for w in written]
    assert [r["values"]["temperature_1"] for r in records] == pytest.approx(
        [w["values"]["temperature_1"] for w in written])


@pytest.mark.parametrize("times, repeats", [(1, 1), (3, 5)])
def test_a_damaged_block_is_repeated(lab, cli, times, repeats):
    """After the third damaged frame, the second and third blocks are each asked for once more."""
    sim = lab.sim("im2300,fill=30,ack_ms=20000")
    sim.meter.call("damage_block", block=2, times=times)
    assert_same_records(export(cli, sim, "daily"), sim.meter.records("daily"))
    assert sim.meter.call("inspect")["repeats"] == repeats


def test_acknowledgements_are_in_time_at_9600_baud(lab, cli):
    """A block takes 885 ms of the 1000. A loaded machine may miss one, so the transfer is tried again."""
    sim = lab.sim("--pty", "--baud", 9600, "im2300,fill=30")

    def exported():
        result = cli("archive", *sim.target(), "daily", "--json", "--timezone", ZONE, status=None)
        return result.json_lines if result.returncode == 0 else None

    assert_same_records(next(filter(None, (exported() for _ in range(3)))), sim.meter.records("daily"))
    assert 880 < min(sim.meter.call("inspect")["ack_ms"]) < 1000


def test_a_changed_passport_is_noticed_before_its_values_are_published(lab, mqtt):
    sim = lab.sim("im2300,fill=0")
    start(lab, mqtt, sim, interval=0.05)
    sim.meter.clear_requests()
    sim.meter.call("passport", channel=1, kind="P", number=5, unit=3)
    mqtt.wait_for("im2300/state", lambda m: "pressure_5" in m.json["values"])
    points = mqtt.messages("im2300/meta")[-1].json["points"]
    assert points["pressure_5"]["unit"] == "MPa" and "temperature_1" not in points
    for state in (m.json["values"] for m in mqtt.messages("im2300/state")):
        assert 40 < state["temperature_1"] < 150 if "temperature_1" in state else state["pressure_5"] < 2.5
    assert sim.meter.requests()[READ_PASSPORT] == 2 and 0xC6 not in sim.meter.requests()


def test_damage_that_keeps_the_sum_is_outvoted(lab, cli):
    sim = lab.sim("im2300,fill=5")
    state, events = values(cli, sim), export(cli, sim, "events")
    sim.meter.call("garble_read", command=READ_PASSPORT, offset=0)
    assert values(cli, sim).keys() == state.keys()
    sim.meter.call("garble_read", command=READ_EVENTS, offset=0)
    assert export(cli, sim, "events") == events


@pytest.mark.parametrize("fault, options", [("echo", {}), ("noise_before", {"hex": "00"}),
                                            ("noise_after", {"hex": "FF"})])
def test_line_faults_change_nothing(lab, cli, fault, options):
    sim = lab.sim("--freeze", "--seed", 1, "im2300,fill=30,ack_ms=20000")
    clean = values(cli, sim, "--settings")
    sim.line.fault(fault, **options)
    assert values(cli, sim, "--settings") == clean
    assert_same_records(export(cli, sim, "daily"), sim.meter.records("daily"))


def test_a_late_block_is_not_searched_for_another(lab, cli):
    sim = lab.sim("im2300,fill=0")
    clean = values(cli, sim, "--settings")
    sim.line.fault("late", function=0xC4, count=1)
    assert values(cli, sim, "--settings") == clean


@pytest.mark.parametrize("fault, cause", [("bad_crc", "checksum"), ("short", "short reply")])
def test_a_damaged_reply_gives_no_value(lab, cli, fault, cause):
    sim = lab.sim("im2300,fill=0")
    sim.line.fault(fault, function=READ_CURRENT)
    result = cli("read", *sim.target(), "--json", "--baud", 57600, "--timeout-ms", 700, status=1)
    assert cause in result.stderr and not result.stdout


def test_a_block_that_never_comes_costs_only_its_settings(lab, cli):
    sim = lab.sim("im2300,fill=0")
    sim.line.fault("bad_crc", function=0xC6)
    settings = values(cli, sim, "--settings")
    assert settings["task_description"] is None and "temperature_1_max_setpoint" in settings


def test_a_write_changes_one_value_of_a_fresh_block(lab, mqtt):
    sim = lab.sim("im2300,fill=0,password=513")
    start(lab, mqtt, sim, password="513")
    sim.meter.poke("setpoints", 32 + 7, struct.pack("<f", 77))  # behind the gateway's copy
    before = sim.meter.peek("setpoints", 0, 1021)
    sim.meter.call("garble_read", command=READ_SETPOINTS, offset=200)
    result = mqtt.command("im2300", "set", point="pressure_1_max_setpoint", value=0.980665)
    assert (result["status"], result["value"]) == ("ok", 0.980665)
    assert sim.meter.peek("setpoints", 0, 1021) == before[:71] + list(struct.pack("<f", 10)) + before[75:]
    assert mqtt.command("im2300", "set", point="temperature_2_max_setpoint", value=77)["previous"] == 77

    assert mqtt.command("im2300", "set", point="system_1_contract_temperature", value=65)["status"] == "ok"
    sim.meter.poke("constants", 1, [0x06, 0x00])  # the first row is now another constant
    result = mqtt.command("im2300", "set", point="contract_barometric_pressure", value=750)
    assert result["status"] != "ok"
    for point, value in ("billing_day", 2), ("reset_totals", True), ("network_address", 9):
        assert mqtt.command("im2300", "set", point=point, value=value)["status"] == "denied"
    assert len(sim.meter.writes()) == 2


def test_a_wrong_password_and_a_slow_line_are_refused(lab, mqtt):
    sim = lab.sim("im2300,fill=0,password=513")
    start(lab, mqtt, sim, baud=19200, password="514")
    result = mqtt.command("im2300", "set", point="system_1_contract_temperature", value=9)
    assert result["status"] == "invalid" and "57600" in result["error"] and not sim.meter.writes()
    for value in 91, 92:
        result = mqtt.command("im2300", "set", point="temperature_1_max_setpoint", value=value)
        assert result["status"] == "locked"
    assert sim.meter.call("inspect")["wrong_passwords"] == 1


def test_console_writes_and_their_trace(lab, cli, tmp_path):
    sim = lab.sim("im2300,fill=3,drift=-90,password=43981", start="now")
    secret = tmp_path / "password"
    secret.touch(0o600)
    secret.write_text("43981")
    target = [*sim.target(), "--password-file", secret, "--timezone", ZONE, "--baud", 57600]
    assert "00 00 ** ** **" in cli("sync-time", *target, "--trust-clock", "--trace").stderr
    assert abs(sim.meter.clock()["drift"]) < 2
    cli("set", *target, "erase_daily_archive", "true", "--confirm")
    assert not sim.meter.records("daily", present=True) and sim.meter.records("monthly", present=True)
    cli("set", *target, "network_address", 9, "--confirm")
    assert sim.meter.peek("link", 0) == [9]


@pytest.mark.parametrize("path", ["libserialport", "ser2net"])
def test_only_the_address_has_mark_parity(lab, cli, tmp_path, path):
    sim = lab.sim("--pty", "--ninth-bit", "im2300:77,fill=13,ack_ms=20000")
    log = tmp_path / "bytes"
    shim = {"LD_PRELOAD": BUILD / "tests/libserial_shim.so", "SERIAL_SHIM_LOG": log,
            "SERIAL_SHIM_NINTH_BIT": 1}
    port = sim.port
    if path == "ser2net":
        number = free_port()
        config = tmp_path / "ser2net.yaml"
        config.write_text(f"connection: &meter\n  accepter: telnet(rfc2217),tcp,127.0.0.1,{number}\n"
                          f"  connector: serialdev,{sim.port},9600n81,local\n  options:\n    kickolduser: true\n")
        lab.spawn("/usr/sbin/ser2net", "-n", "-u", "-c", config, env=shim)
        wait_until(lambda: port_is_open(number), "ser2net to listen")
        port = f"rfc2217://127.0.0.1:{number}"
    records = cli("archive", "--port", port, "--model", "im2300", "--address", 77, "daily", "--json",
                  "--timezone", ZONE, env=shim if path == "libserialport" else None).json_lines
    assert_same_records(records, sim.meter.records("daily"))
    sent = [(int(words[1], 16), words[2]) for words in map(str.split, log.read_text().splitlines())]
    assert (1, "space") in sent and (0xD4, "space") in sent
    assert all(parity == ("mark" if byte == 77 else "space") for byte, parity in sent)


def test_three_protocols_share_a_bus(lab, mqtt):
    sim = lab.sim("--pty", "--strict-baud", "silence",
                  "tsrv043:1,fill=2", "etr02m:2,fill=2", "im2300:200,fill=2")
    lab.gateway(sim.bus(*[meter.device(interval=60, **QUIET) for meter in sim.meters]))
    for meter, archive in zip(sim.meters, ["hourly", "temperatures", "full"]):
        records = mqtt.wait_count(f"{meter.id}/archive/{archive}", 2)
        assert [m.json["time"] for m in records] == [w["time"] for w in meter.records(archive)]
        assert [m.text for m in mqtt.messages(f"{meter.id}/availability")][-1] == "online"


def test_readings_do_not_wait_for_a_block_that_never_comes(lab, mqtt):
    sim = lab.sim("im2300,fill=0")
    sim.line.fault("drop", function=0xC4)
    start(lab, mqtt, sim)
    topics = [m.topic.rsplit("/", 1)[1] for m in mqtt.messages()]
    assert topics.index("state") < topics.index("settings")
    assert "temperature_1_max_setpoint" in mqtt.wait_for("im2300/settings").json["values"]
