"""Modems that dial in: every type, links that drop, and callers that must get nothing."""
import socket
import urllib.request
from contextlib import suppress

import pytest

from harness import free_port, wait_until

IMEI = "860000000000017"
HOURLY = {"interval": 3600, "archive_interval": 3600}


def dial(lab, modem, *words, port=None):
    return lab.sim("--dial", port or free_port(), "--modem", modem + ",redial_ms=100", *words)


def call(sim, greeting=b"", source="127.0.0.1"):
    caller = socket.create_connection(("127.0.0.1", sim.line.tcp_port), 30, (source, 0))
    caller.sendall(greeting)
    return caller


def irz_greeting(imei=IMEI, password="sesame"):
    return f"AT$IMEI={imei},PSW={password},TYP=ATM,DEV=ATM21,CSQ=9,ATP=1,INT=485,".encode()


def assert_all_records(mqtt, meter):
    written = [record["time"] for record in meter.records("hourly")]
    assert [m.json["time"] for m in mqtt.wait_count(f"{meter.id}/archive/hourly", len(written))] == written


def diagnostics(mqtt, condition):
    return mqtt.wait_for("diagnostics", lambda m: condition(m.json), since=mqtt.mark()).json


@pytest.mark.parametrize("modem, keys, signal", [
    ("plain,heartbeat=PING,heartbeat_in_replies", {"heartbeat": "PING"}, None),
    ("text,password=sesame,id_in_packets,heartbeat_in_replies,heartbeat_ms=100", {"password": "sesame"}, None),
    ("irz,password=sesame,heartbeat_in_replies,heartbeat_ms=50", {"password": "sesame"}, 21),
    ("teleofis,password=sesame", {"password": "sesame", "allow": ["127.0.0.0/8"]}, None),
    ("bars,id=8_марта_15,signal=25", {}, 25),
])
def test_readings_and_records_cross_every_type(lab, mqtt, modem, keys, signal):
    sim = dial(lab, modem + ",greeting_pieces=4", "tsrv043,fill=2")
    gateway = lab.gateway(sim.bus(sim.meter.device(**HOURLY), modem=keys), args=["--trace"],
                          gateway={"diagnostics_interval": 1})
    assert 20 < mqtt.wait_for("tsrv043/state").json["values"]["temperature_1"] < 150
    assert_all_records(mqtt, sim.meter)
    bus = diagnostics(mqtt, lambda d: True)["buses"][0]
    assert (bus["modem"]["signal"], bus["modem"]["connected"], bus["bad_frames"]) == (signal, True, 0)
    assert "sesame" not in gateway.log and b"sesame".hex(" ").upper() not in gateway.log
    if modem.startswith("bars"):
        assert sim.line.stats()["port_settings"] == "#W;P2;4800\t0\t0$"


def test_an_etr_reply_with_a_heartbeat_in_it_is_read(lab, mqtt):
    sim = dial(lab, "irz,heartbeat_in_replies", "etr02m")
    lab.gateway(sim.bus(sim.meter.device(backfill_days=0, **HOURLY), baud=19200))
    assert mqtt.wait_for("etr02m/meta").json["serial"].lstrip("0") == str(sim.meter.serial)


def test_modems_share_a_port_and_ids_that_begin_alike_are_told_apart(lab, mqtt):
    port = free_port()
    sim = lab.sim("--dial", port, "--modem", "text,id=house,redial_ms=100", "tsrv043,fill=0",
                  "--dial", port, "--modem", "text,id=house-b,greeting_pieces=7,redial_ms=100", "tsrv043,fill=0")
    lab.gateway(*[line.bus(line.meters[0].device(**HOURLY)) for line in sim.lines])
    for meter in sim.meters:
        assert mqtt.wait_for(f"{meter.id}/meta").json["serial"] == str(meter.serial)


def test_a_backfill_ends_although_every_call_is_short_and_loses_its_first_request(lab, mqtt):
    sim = dial(lab, "teleofis,call_requests=12,loses_first", "tsrv043,fill=0,hourly=20")
    lab.gateway(sim.bus(sim.meter.device(**HOURLY), timeout_ms=300))
    assert_all_records(mqtt, sim.meter)
    assert sim.line.stats()["connections"] > 5


def test_a_new_call_brings_a_reading_and_then_the_new_records(lab, mqtt):
    sim = dial(lab, "irz", "tsrv043,fill=2")
    lab.gateway(sim.bus(sim.meter.device(settings_interval=1, **HOURLY)))
    assert_all_records(mqtt, sim.meter)
    sim.line.unplug()
    mqtt.wait_value("tsrv043/availability", "offline")
    sim.meter.append("hourly", 2)
    sim.meter.clear_requests()
    mark = mqtt.mark()
    sim.line.replug()
    mqtt.wait_for("tsrv043/state", since=mark)
    assert_all_records(mqtt, sim.meter)
    assert sim.meter.request_log()[0]["function"] == 17


def test_calls_with_little_room_after_the_reading_take_turns_with_the_records(lab, mqtt):
    sim = dial(lab, "teleofis,call_requests=12", "tsrv043,fill=0,hourly=40")
    lab.gateway(sim.bus(sim.meter.device(**HOURLY)))
    assert_all_records(mqtt, sim.meter)
    functions = [request["function"] for request in sim.meter.request_log()]
    # After the identity and a reading, a call has room for only four reads of a record.
    assert bytes([65] * 6) in bytes(functions)


@pytest.mark.parametrize("dies_later", [False, True])
def test_a_dead_meter_does_not_take_the_calls_from_its_neighbours(lab, mqtt, dies_later):
    sim = dial(lab, "teleofis", "tsrv043:1,fill=0", "tsrv043:2,fill=0")
    dead, live = sim.meters
    if not dies_later:
        dead.mute()
    lab.gateway(sim.bus(dead.device(**HOURLY), live.device(**HOURLY)))
    if dies_later:
        mqtt.wait_count("+/state", 2)
        dead.mute()

    def call_again():
        """A call ends long before a request to the dead meter would time out."""
        mark = mqtt.mark()
        sim.call("redial")
        with suppress(AssertionError):
            return mqtt.wait_for(f"{live.id}/state", since=mark, timeout=0.7)
    assert any(call_again() for _ in range(7))
    wait_until(lambda: call_again() and call_again())
    dead.unmute()
    mark = mqtt.mark()
    sim.call("redial")
    mqtt.wait_for(f"{dead.id}/state", since=mark)


def test_a_modem_that_calls_again_replaces_its_dead_connection(lab, mqtt):
    sim = dial(lab, "irz", "tsrv043,fill=0")
    lab.gateway(sim.bus())
    mqtt.wait_for("tsrv043/state")
    sim.line.unplug("half_open")
    mark = mqtt.mark()
    sim.line.replug()
    mqtt.wait_count("tsrv043/state", 3, since=mark)
    assert sim.line.stats()["connections"] == 2


def test_a_reload_keeps_the_call(lab, mqtt):
    sim = dial(lab, "teleofis", "tsrv043,fill=0")
    gateway = lab.gateway(sim.bus(sim.meter.device(**HOURLY), timeout_ms=1000))
    mqtt.wait_for("tsrv043/state")
    gateway.config["buses"][0]["devices"][0]["name"] = "Renamed"
    gateway.reload()
    mqtt.wait_for("tsrv043/meta", lambda m: m.json["name"] == "Renamed")
    assert sim.line.stats()["connections"] == 1


def test_a_write_whose_acknowledgement_is_lost_with_the_call_is_read_back(lab, mqtt):
    sim = dial(lab, "teleofis", "generic")
    models = lab.folder / "models"
    models.mkdir()
    (models / "one.cfg").write_text('name = "one"; protocol = "modbus"; points = ('
                                    '{ name = "a"; table = "input"; address = 0; type = "u16"; },'
                                    '{ name = "b"; table = "holding"; address = 0; type = "u16";'
                                    '  level = "operate"; });')
    lab.gateway(sim.bus(sim.meter.device(model="one", **HOURLY)), models_dir=str(models),
                access={"anonymous": "operate"})
    mqtt.wait_for("generic/state")
    sim.line.fault("drop", function=16)
    mqtt.publish(f"{mqtt.base}/generic/cmd/set", {"id": "w", "point": "b", "value": 7})
    wait_until(sim.meter.writes, "the write")
    sim.call("redial")
    assert mqtt.wait_for("generic/result").json["status"] == "ok"
    assert len(sim.meter.writes()) == 1


def test_another_meter_behind_the_same_id_gets_no_password_and_is_not_published(lab, mqtt):
    sim = dial(lab, "teleofis", "etr02m")
    device = sim.meter.device(serial=str(sim.meter.serial), password="1234", backfill_days=0, **HOURLY)
    gateway = lab.gateway(sim.bus(device), access={"anonymous": "operate"})
    mqtt.wait_for("etr02m/state")
    sim.line.unplug()
    mqtt.wait_value("etr02m/availability", "offline")
    sim.meter.replace(fill=3)
    sim.meter.clear_requests()
    mark = mqtt.mark()
    sim.line.replug()
    gateway.wait_log("wrong meter")
    assert mqtt.command("etr02m", "sync_time")["status"] != "ok"
    assert set(sim.meter.requests()) == {ord("R")}
    assert not mqtt.messages("etr02m/state", since=mark)


def test_strangers_get_nothing_displace_nobody_and_are_listed(lab, mqtt):
    sim = dial(lab, "irz,password=sesame", "tsrv043,fill=0")
    gateway = lab.gateway(sim.bus(modem={"password": "sesame", "allow": ["127.0.0.1"]}),
                          gateway={"diagnostics_interval": 1})
    mqtt.wait_for("tsrv043/state")
    for greeting, source in [(irz_greeting("860000000000099"), "127.0.0.1"), (irz_greeting(), "127.0.0.2"),
                             (irz_greeting(password="sesam"), "127.0.0.1"), (b"GET / HTTP/1.1", "127.0.0.1")]:
        with call(sim, greeting, source) as caller:
            assert caller.recv(100) == b""
    listed = diagnostics(mqtt, lambda d: len(d["unknown_modems"]) == 4)["unknown_modems"]
    assert [(entry["id"], entry["reason"]) for entry in listed] == [
        ("", "bad_greeting"), (IMEI, "wrong_password"), (IMEI, "not_allowed"), ("860000000000099", "unknown_id")]
    assert "860000000000099" in gateway.log and "sesam" not in gateway.log
    assert sim.line.stats()["connections"] == 1


def test_a_crowd_of_callers_is_limited_and_keeps_no_modem_out(lab, mqtt):
    sim = dial(lab, "irz", "tsrv043,fill=0")
    sim.line.unplug()
    gateway = lab.gateway(sim.bus(), gateway={"diagnostics_interval": 1})
    gateway.wait_log("waiting for calls")
    idle = [lab.enter_context(call(sim)) for _ in range(300)]
    assert idle[0].recv(1) == b""
    for number in range(50):
        with call(sim, irz_greeting(f"{number:015}") + b"\n") as caller:
            assert caller.recv(1) == b""
    sim.line.replug()
    mqtt.wait_for("tsrv043/state")
    assert len(diagnostics(mqtt, lambda d: True)["unknown_modems"]) == 32
    assert gateway.log.count("turned away modem") == 32


def text_gateway(lab, modem, **sections):
    """Returns a function that calls it."""
    port = free_port()
    listening = {"port": f"listen://127.0.0.1:{port}", "modem": {"type": "text", **modem},
                 "devices": [{"id": "a", "model": "tsrv043", "address": 1}]}
    lab.gateway(listening, **sections).wait_log("waiting for calls")

    def call_with(greeting):
        caller = lab.enter_context(socket.create_connection(("127.0.0.1", port), 30))
        caller.sendall(greeting)
        return caller
    return call_with


@pytest.mark.parametrize("key", ["password", "heartbeat"])
def test_digits_may_follow_an_id_that_is_a_number(lab, key):
    assert text_gateway(lab, {"id": "0458", key: "1234"})(b"04581234").recv(1) == b"\x01"


def test_a_password_counts_only_as_a_whole_word(lab):
    call_with = text_gateway(lab, {"id": "house", "password": "1234"})
    for caller in [call_with(b"house,91234"), call_with(b"house,12345")]:
        assert caller.recv(1) == b""
    assert call_with(b"house,PSW=1234www.usr.cn").recv(1) == b"\x01"


def test_an_old_bars_that_ignores_port_settings_is_soon_asked(lab):
    modem = text_gateway(lab, {"type": "bars", "id": "123456"})(b"123456")
    modem.settimeout(12)
    while (heard := modem.recv(100)) and b"#S$" not in heard:
        if b"~~~^^^~~~" in heard:
            modem.sendall(b"#Y$")
    assert heard


def test_a_lost_first_request_is_repeated_within_a_call_as_brief_as_the_last(lab):
    call_with = text_gateway(lab, {"id": "house"})

    def is_asked_twice():
        with call_with(b"house") as modem, suppress(TimeoutError):
            request = modem.recv(100)
            modem.settimeout(4)
            return request and modem.recv(100) == request
    wait_until(is_asked_twice)


def test_a_modem_that_has_yet_to_speak_outlasts_older_strangers(lab):
    call_with = text_gateway(lab, {"id": "house"})
    strangers = [call_with(b"h") for _ in range(128)]
    modem = call_with(b"")
    call_with(b"h")
    with suppress(ConnectionResetError):  # if its byte was still unread
        assert strangers[0].recv(1) == b""
    modem.sendall(b"house")
    assert modem.recv(1) == b"\x01"


def test_the_page_lists_unknown_modems_by_ids_that_can_be_copied(lab):
    port = free_port()
    call_with = text_gateway(lab, {"id": "house"}, web={"port": port}, gateway={"diagnostics_interval": 1})
    shown = {b"\xD8\xB0\x4C\x00\x01\x02": "hex:D8B04C000102", b"USR-7www.usr.cn": "USR-7",
             b"0459\r\nCSQ: 2,0\r\n": "0459", b"<b>": "&#60;b&#62;"}
    for caller in [call_with(greeting) for greeting in shown]:
        assert caller.recv(1) == b""

    def all_are_listed():
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/") as response:
            page = response.read().decode()
        return all(f"modem text {name} " in page for name in shown.values())
    wait_until(all_are_listed)


def test_a_console_command_waits_for_the_call(lab, cli):
    sim = dial(lab, "bars", "tsrv043")
    path = lab.gateway(sim.bus(), start=False).config_path
    assert cli("read", "-c", path, "tsrv043", "--json").json["values"]["temperature_1"] > 20


def bus(port="listen://127.0.0.1:5020", **modem):
    return {"port": port, "modem": modem or None}


@pytest.mark.parametrize("buses, complaint", [
    ([bus()], "modem"),
    ([bus("tcp://127.0.0.1:1", type="plain")], "listen://"),
    ([bus("listen://localhost:5020", type="plain")], "IP address"),
    ([bus(type="irz", id="8600")], "15 digits"),
    ([bus(type="plain"), bus(type="plain")], "its own port"),
    ([bus(type="text", id="a"), bus(type="text", id="hex:61")], "duplicate id"),
    ([bus(type="text", id="a"), bus(type="bars", id="b")], "same `port` and `type`"),
    ([bus(type="bars", id="a", password="b")], "no use for this"),
    ([bus(type="plain", allow=["10.8.0.0/33"])], "no address or network"),
    ([{**bus(type="plain"), "devices": [{"id": "a", "model": "im2300", "address": 1}]}], "ninth bit"),
])
def test_a_modem_that_cannot_work_is_refused(lab, cli, buses, complaint):
    result = cli("check", "-c", lab.gateway(*buses, start=False).config_path, status=None)
    assert result.returncode != 0 and complaint in result.stderr
