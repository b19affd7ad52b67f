"""The gateway over every kind of line, and under the faults that lines have."""
import os
import re
import shutil
import signal

import pytest

from harness import BUILD, free_port, port_is_open, wait_until

# Two reads whose replies have one shape.
PAIR_MODEL = """name = "pair"; protocol = "modbus";
points = ( { name = "first"; table = "holding"; address = 0; type = "u16"; },
           { name = "second"; table = "holding"; address = 0x10; type = "u16"; } );
"""
PAIR = {"first": 100, "second": 200}
ROW_MODEL = """name = "row"; protocol = "modbus";
points = ( { name = "a"; table = "holding"; address = 0; type = "u16"; },
           { name = "b"; table = "holding"; address = 1; type = "u32"; },
           { name = "c"; table = "holding"; address = 3; type = "u16"; level = "operate"; } );
"""


def shim(lab, **switches):
    return {"LD_PRELOAD": BUILD / "tests/libserial_shim.so", "SERIAL_SHIM_LOG": lab.folder / "bytes.log",
            **{f"SERIAL_SHIM_{name.upper()}": 1 for name, on in switches.items() if on}}


def bytes_sent(lab):
    """(byte, parity, baud), as the shim saw them."""
    rows = [line.split() for line in (lab.folder / "bytes.log").read_text().split("\n")[:-1]]
    return [(int(byte, 16), parity, int(baud)) for _, byte, parity, baud in rows]


def ser2net(lab, pty, env):
    port = free_port()
    config = lab.folder / "ser2net.yaml"
    config.write_text(f"connection: &meter\n  accepter: telnet(rfc2217),tcp,127.0.0.1,{port}\n"
                      f"  connector: serialdev,{os.path.realpath(pty)},1200n81,local\n"
                      "  options:\n    chardelay: false\n    kickolduser: true\n")
    lab.spawn(shutil.which("ser2net") or "/usr/sbin/ser2net", "-n", "-u", "-c", config, env=env)
    wait_until(lambda: port_is_open(port), "ser2net to listen")
    return f"rfc2217://127.0.0.1:{port}"


def start_generic(lab, *words):
    sim = lab.sim(*words)
    for meter in sim.meters:
        meter.poke("holding", 0, [100])
        meter.poke("holding", 0x10, [200])
    return sim


def start_gateway(lab, sim, *devices, **bus):
    models = lab.folder / "models"
    models.mkdir()
    (models / "pair.cfg").write_text(PAIR_MODEL)
    (models / "row.cfg").write_text(ROW_MODEL)
    devices = devices or [meter.device(model="pair", interval=0.1) for meter in sim.meters]
    return lab.gateway(sim.bus(*devices, **bus), models_dir=str(models), access={"anonymous": "operate"},
                       gateway={"diagnostics_interval": 1})


def assert_only_right_values(mqtt, further=3):
    mqtt.wait_count("generic/state", further, since=mqtt.mark())
    for message in mqtt.messages("+/state"):
        assert message.json["values"] == PAIR


def wait_counter(mqtt, name, least=1):
    return mqtt.wait_for("diagnostics", lambda m: m.json["buses"][0][name] >= least).json["buses"][0]


@pytest.mark.parametrize("kind", ["serial", "pty", "tcp", "modbus-tcp", "rfc2217"])
def test_readings_and_records_cross_every_kind_of_line(lab, mqtt, kind):
    line = [f"--{kind}", 0] if "tcp" in kind else ["--pty", "--strict-baud", "silence"]
    sim = lab.sim(*line, "tsrv043,fill=2")
    port = ser2net(lab, sim.port, shim(lab)) if kind == "rfc2217" else sim.port
    lab.gateway(sim.bus(port=port, parity="even"), env=shim(lab) if kind == "serial" else None)
    assert 20 < mqtt.wait_for("tsrv043/state").json["values"]["temperature_1"] < 150
    mqtt.wait_count("tsrv043/archive/hourly", 2)
    sim.meter.append("hourly")
    records = mqtt.wait_count("tsrv043/archive/hourly", 3)
    assert [r.json["time"] for r in records] == [r["time"] for r in sim.meter.records("hourly")]
    if kind in ("serial", "rfc2217"):  # termios alone sets no parity on a pty
        assert {row[1:] for row in bytes_sent(lab)} == {("even", 4800)}


@pytest.mark.parametrize("kind", ["serial", "pty", "rfc2217"])
def test_ascii_with_seven_bits_and_rtu_share_a_port(lab, mqtt, kind):
    sim = lab.sim("--pty", "tsrv043:1,fill=2,framing=ascii", "tsrv043:2,fill=0")
    port = ser2net(lab, sim.port, shim(lab)) if kind == "rfc2217" else sim.port
    devices = sim.meters[0].device(), sim.meters[1].device(framing="rtu", parity="none")
    lab.gateway(sim.bus(*devices, port=port, framing="ascii", data_bits=7, parity="even", baud=115200),
                env=shim(lab) if kind == "serial" else None)
    for meter in sim.meters:
        assert 20 < mqtt.wait_for(f"{meter.id}/state").json["values"]["temperature_1"] < 150
    mqtt.wait_count("tsrv043/archive/hourly", 2)
    if kind != "pty":
        assert {byte for byte, parity, _ in bytes_sent(lab) if parity == "even"} <= set(b":0123456789ABCDEF\r\n")


@pytest.mark.parametrize("kind, has_mark", [("serial", True), ("serial", False), ("rfc2217", True)])
def test_only_an_im2300s_address_has_the_ninth_bit(lab, cli, kind, has_mark):
    sim = lab.sim("--pty", "--ninth-bit", "--fault", "echo", "im2300:7")
    env = shim(lab, ninth_bit=True, no_mark_space=not has_mark)
    port = ser2net(lab, sim.port, env) if kind == "rfc2217" else sim.port
    reading = cli("read", "--port", port, "--model", "im2300", "--address", 7, "--json",
                  env=env if kind == "serial" else None).json
    assert reading["values"]["temperature_1"] > 20
    sent = bytes_sent(lab)
    assert {parity for _, parity, _ in sent} <= ({"mark", "space"} if has_mark else {"even", "odd"})
    for byte, parity, _ in sent:
        odd_ones = bin(byte).count("1") % 2 == 1
        ninth_bit = {"mark": True, "space": False, "even": odd_ones, "odd": not odd_ones}[parity]
        assert ninth_bit == (byte == 7)


def test_meters_of_different_settings_share_a_bus(lab, mqtt):
    sim = lab.sim("--pty", "--strict-baud", "silence", "tsrv043:1,baud=2400,fill=0", "etr02m:2,baud=19200")
    lab.gateway(sim.bus(sim["tsrv043"].device(baud=2400, interval=2, archive_interval=60),
                        sim["etr02m"].device(baud=19200, interval=2, archive_interval=60, backfill_days=0)))
    mqtt.wait_for("tsrv043/state")
    mqtt.wait_for("etr02m/state")


@pytest.mark.parametrize("line, fault, counter", [
    ("--pty", "echo", "echoes"),
    ("--pty", "noise_before,hex=00FF01", "noise_bytes"),
    ("--pty", "noise_after,hex=00FF", "noise_bytes"),
    ("--tcp=0", "heartbeat,hex=50494E47,ms=70", "noise_bytes"),
    ("--tcp=0", "pieces,size=3,ms=60", "exchanges"),
    ("--pty", "foreign", "foreign_frames"),
    ("--pty", "garble,count=2", "exchanges"),
    ("--modbus-tcp=0", "behind", "foreign_frames"),
    ("--modbus-tcp=0", "noise_before,hex=0000FF", "noise_bytes"),
])
def test_a_faulty_line_gives_right_values(lab, mqtt, line, fault, counter):
    sim = start_generic(lab, *line.split("="), "--fault", fault, "generic")
    gateway = start_gateway(lab, sim)
    wait_counter(mqtt, counter)
    assert_only_right_values(mqtt)
    assert sim.line.stats()["faults"]
    assert gateway.log.count("second master") == (fault == "foreign")


@pytest.mark.parametrize("retries", [0, 2])
def test_a_late_reply_is_never_another_registers_value(lab, mqtt, retries):
    sim = start_generic(lab, "--pty", "generic")
    start_gateway(lab, sim, timeout_ms=200, retries=retries)
    for skip in range(3):
        assert_only_right_values(mqtt)
        sim.line.fault("late", count=1, skip=skip)
    wait_counter(mqtt, "foreign_frames")
    assert_only_right_values(mqtt)


def test_echo_alone_is_no_success(lab, mqtt):
    sim = start_generic(lab, "--pty", "--fault", "echo", "generic")
    sim.line.fault("exception", function=16, code=1)  # which leaves function 6
    start_gateway(lab, sim, sim.meter.device(model="row"), timeout_ms=500)
    mqtt.wait_value("generic/availability", "online")
    assert mqtt.command("generic", "set", point="c", value=5)["status"] == "ok"
    assert sim.meter.writes()[-1]["function"] == 6
    sim.meter.mute()
    result = mqtt.command("generic", "set", point="c", value=6)
    assert result["status"] == "unreachable"


@pytest.mark.parametrize("line, mode", [
    ("--pty", "refused"), ("--tcp=0", "refused"), ("--tcp=0", "closed"), ("--tcp=0", "half_open"),
    ("--modbus-tcp=0", "half_open")])
def test_a_lost_line_comes_back(lab, mqtt, line, mode):
    sim = start_generic(lab, *line.split("="), "generic")
    start_gateway(lab, sim, timeout_ms=200)
    mqtt.wait_value("generic/availability", "online")
    sim.line.unplug(mode)
    mqtt.wait_value("generic/availability", "offline")
    sim.line.replug()
    assert_only_right_values(mqtt)
    assert wait_counter(mqtt, "opens", 2)["opens"] < 30


def test_a_dead_meter_gets_single_probes_and_returns(lab, mqtt):
    sim = start_generic(lab, "--tcp", 0, "generic:1-2")
    dead = sim.meters[1]
    dead.mute()
    start_gateway(lab, sim, timeout_ms=300)
    mqtt.wait_value("generic-2/availability", "offline")
    assert_only_right_values(mqtt, further=20)
    counters = mqtt.wait_next("diagnostics").json
    assert counters["buses"][0]["timeouts"] < counters["devices"]["generic"]["readings"] / 2
    dead.unmute()
    assert mqtt.wait_for("generic-2/state").json["values"] == PAIR


def test_an_overrun_line_is_shared_fairly_and_keeps_its_gaps(lab, mqtt):
    sim = start_generic(lab, "--pty", "--baud", 4800, "generic:1-4")
    gateway = start_gateway(lab, sim, baud=4800)
    gateway.wait_log("overrun")
    report = mqtt.wait_for("diagnostics", lambda m: m.json["devices"]["generic"]["readings"] >= 4)
    devices = report.json["devices"]
    readings = [device["readings"] for device in devices.values()]
    assert max(readings) - min(readings) <= 2
    assert devices["generic"]["overruns"] > 0
    assert sim.line.stats()["shortest_gap_ms"] >= 3.5 * 10 / 4.8


def test_a_missing_register_leaves_only_its_value_null(lab, mqtt):
    sim = start_generic(lab, "--pty", "--fault", "missing_register,address=2", "generic")
    start_gateway(lab, sim, sim.meter.device(model="row", interval=0.1))
    assert mqtt.wait_for("generic/state").json["values"]["a"] == 100
    for message in mqtt.wait_count("generic/state", 30):
        assert message.json["values"]["b"] is None
    assert sim.line.stats()["faults"] < len(mqtt.messages("generic/state"))  # it is asked for ever more rarely


def test_sigterm_does_not_wait_for_a_time_out(lab):
    sim = start_generic(lab, "--tcp", 0, "generic")
    sim.meter.mute()
    gateway = start_gateway(lab, sim, timeout_ms=60000)
    wait_until(lambda: sim.line.stats()["bytes_in"], "a request")
    gateway.signal(signal.SIGTERM)
    assert gateway.wait(timeout=30) == 0


@pytest.mark.parametrize("words, diagnosis", [
    ("--fault echo tsrv043:2", "only the echo"),
    ("--strict-baud garbage tsrv043,baud=1200", "another baud rate"),
    ("--fault bad_crc tsrv043", "checksum"),
])
def test_a_failed_read_is_diagnosed(lab, cli, words, diagnosis):
    sim = lab.sim("--pty", *words.split())
    target = ["--port", sim.port, "--model", "tsrv043", "--address", 1]
    result = cli("read", *target, "--timeout-ms", 500, status=1)
    assert diagnosis in result.stderr


def test_a_port_that_cannot_be_opened_is_diagnosed(lab, mqtt, cli):
    def error_for(port):
        return cli("read", "--port", port, "--model", "tsrv043", "--address", 1, status=1).stderr

    assert "no such port" in error_for(lab.folder / "ttyUSB9")
    assert "connection refused" in error_for(f"tcp://127.0.0.1:{free_port()}")
    sim = start_generic(lab, "--pty", "generic")
    start_gateway(lab, sim)
    mqtt.wait_value("generic/availability", "online")
    assert "probably the running gateway" in error_for(sim.port)
    assert_only_right_values(mqtt)


def test_a_forbidden_port_names_the_dialout_group(lab):
    sim = lab.sim()
    os.chmod(sim.port, 0)
    as_plain_user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    lab.spawn(*as_plain_user, BUILD / "heat2mqtt", "read", *sim.target()).wait_log("dialout group")


def test_a_page_lost_in_a_modbus_tcp_converter_is_explained(lab, cli):
    sim = lab.sim("--modbus-tcp", 0, "--fault", "exception,function=65,code=11", "tvk,fill=2")
    assert "transparent mode" in cli("archive", *sim.target(), "hourly", status=1).stderr


@pytest.mark.parametrize("line", ["--pty", "--modbus-tcp=0"])
def test_the_simulator_replays_a_trace(lab, cli, line):
    sim = lab.sim(*line.split("="), "tsrv043")
    original = cli("read", *sim.target(), "--json", "--trace")
    frames = [text for text in original.stderr.splitlines() if text.startswith("TRACE")]
    assert frames and all(re.fullmatch(r"TRACE \d+\.\d+ \S+ [<>]( [0-9A-F]{2})+", text) for text in frames)
    trace = lab.folder / "trace.txt"
    trace.write_text(original.stderr)
    replay = lab.sim(*line.split("="), "--replay", trace)
    again = cli("read", "--port", replay.port, "--model", "tsrv043", "--address", 1, "--json")
    assert again.json["values"] == original.json["values"]
